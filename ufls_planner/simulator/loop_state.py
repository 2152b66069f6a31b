"""What the time loop reads and writes. Frequencies are deviations, and with powers are per unit."""

from typing import NamedTuple

import numpy as np

from ufls_core.records.grid import Floats, Indices
from ufls_planner.simulator.governors import STATES
from ufls_planner.simulator.sparse_grid import Nodes, Units
from ufls_planner.simulator.threads import LANES


class Common(NamedTuple):
    """The numbers that all runs share."""

    step_s: float
    omega_base_rad_s: float
    load_damping: float
    legacy_share: float
    damper_s: float
    collapse_pu: float
    stride: int  # 0: relays watch continuously. Otherwise they read a sample every so many steps
    keeps_rotor: bool  # a lost machine keeps its inertia and governor, as in the paper
    stops_early: bool  # a group ends once its frequencies rise and no timer runs


class Relays(NamedTuple):
    """Every relay of every run. The arrays from `threshold_pu` on are (runs, relays)."""

    watched: Indices  # the nodes that have relays
    start: Indices  # where the relays of each begin in `order`
    order: Indices
    action: Indices
    threshold_pu: Floats  # above 0 for an over-frequency relay
    pickup_s: Floats
    breaker_s: Floats
    load_pu: Floats
    der_pu: Floats


class Events(NamedTuple):
    """What differs between runs, apart from the relays."""

    lost: Floats  # (runs, units): 1 if lost at t = 0
    factors: Floats  # (runs, 3): on inertia, governor response and damping
    island: Indices  # (runs,): whose centre of inertia is recorded


class Traces(NamedTuple):
    """The results. An array whose last axis is the lanes has a first axis for each group of `LANES` runs."""

    lowest: Floats  # (groups, samples, lanes)
    highest: Floats
    centre: Floats
    largest: Floats  # (groups, nodes, lanes): the largest absolute deviation; no nodes if it is not wanted
    final: Floats  # (groups, nodes, lanes)
    first_run: Floats  # (samples, at least the nodes), or no samples
    opens_at_s: Floats  # (runs, relays): infinite until it fires
    gained_pu: Floats  # (runs, relays): NaN until it acts
    collapsed_at_s: Floats  # (runs,)


class State(NamedTuple):
    """Room for one group of runs. The last axis is the lanes."""

    # The factors L D L' of the network with the machines' reactances.
    below: Floats
    inverse_pivot: Floats
    # (nodes,)
    frequency: Floats
    frequency_before: Floats
    arriving: Floats  # power that enters in this step
    arriving_next: Floats
    connected: Floats  # load
    der_shed: Floats
    der_tripped: Floats  # 1 once the node's legacy DER has gone
    # (watched nodes,): no relay there changes while frequency is inside this band, until this time.
    band_low: Floats
    band_high: Floats
    due_s: Floats
    # (units,)
    online: Floats
    # (machines,)
    speed: Floats
    electric: Floats
    mechanical: Floats
    step_loss: Floats
    admittance: Floats
    inverse_inertia: Floats
    damping: Floats
    weight: Floats  # in the centre of inertia
    governor: Floats  # STATES rows a machine
    # One row each.
    response: Floats
    damping_factor: Floats
    # (relays,)
    since_s: Floats


def new_state(nodes: Nodes, units: Units, relays: Relays) -> State:
    """Allocate a state whose rows each fill one cache line."""
    count, machines = len(nodes.diagonal), len(units.inertia_s)
    sizes = [len(nodes.row), *[count] * 8, *[len(relays.watched)] * 3, len(units.node), *[machines] * 8]
    sizes += [machines * STATES, 1, 1, len(relays.order)]
    memory = np.zeros((sum(sizes) + 1) * LANES)
    aligned = memory[-memory.ctypes.data // 8 % LANES :][: sum(sizes) * LANES].reshape(-1, LANES)
    return State(*np.split(aligned, np.cumsum(sizes[:-1])))
