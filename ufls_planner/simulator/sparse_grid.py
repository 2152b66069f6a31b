"""A grid as the arrays that the time loop reads. Powers are per unit on `base_mva`."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from ufls_core.errors import InputError
from ufls_core.physics.batch import SHORTEST_STEP_S
from ufls_core.physics.network import laplacian
from ufls_core.records.equipment import UnitTrip
from ufls_core.records.grid import Floats, Generator, Grid, Indices
from ufls_planner.simulator.governors import MODELS
from ufls_planner.simulator.turbines import CONSTANTS, governor_of, warn_of_edited_governors

WIDTH = max(len(constants._fields) for constants in CONSTANTS.values())
SWING_RAD_A_STEP, SHORTEST_SWING_STEP_S = 0.1, 0.002
COARSE_FROM_S = 0.03
# IEEE 1547-2003 on a 60 Hz grid, as distances from nominal. The time is not confirmed.
LEGACY_BELOW_HZ, LEGACY_ABOVE_HZ, LEGACY_DELAY_S = 0.7, 0.5, 0.16
SHEDS_LOAD, TRIPS_DER = -1, -2  # what a relay does, where it is not the number of the unit that it trips


class Nodes(NamedTuple):
    """The buses that have a frequency, in order of elimination, and the Laplacian's lower triangle with its fill."""

    # Unsigned, so that the loop need not look for negative indices.
    start: NDArray[np.uint32]  # where each column begins in `row` and `below`
    row: NDArray[np.uint32]
    below: Floats
    diagonal: Floats
    load_pu: Floats
    island: Indices


class Units(NamedTuple):
    """Every unit, the machines first. The arrays from `inertia_s` on are for the machines alone."""

    node: Indices
    output_pu: Floats
    inertia_s: Floats  # 2 H
    damping_pu: Floats
    reactance_pu: Floats
    network_pu: Floats  # a reactance that the network surely adds to it
    model: Indices  # its place in MODELS
    turbine_pu: Floats  # the base of `constants`
    constants: Floats  # (machines, WIDTH)


class OwnRelays(NamedTuple):
    """The relays that the grid has under any scheme: those of units, and of legacy DER."""

    node: Indices
    action: Indices
    threshold_hz: Floats
    pickup_s: Floats
    breaker_s: Floats
    der_mw: Floats


@dataclass(frozen=True, eq=False)
class SparseGrid:
    """All that the runs of one grid share. Its size grows in proportion to the grid's."""

    nodes: Nodes
    units: Units
    own_relays: OwnRelays
    node_of_bus: Indices
    unit_index: dict[str, int]
    nominal_hz: float
    base_mva: float
    load_damping: float
    legacy_share: float
    damper_s: float
    longest_step_s: float  # for damping and governors
    swing_step_s: float  # for the swings of machines without x'd, which are fast

    def step_s(self, asked_s: float) -> float:
        """Return the longest whole fraction of a step that suits the grid. A coarse one is cut only to stay stable."""
        longest_s = 3 * self.longest_step_s if asked_s >= COARSE_FROM_S else min(self.longest_step_s, self.swing_step_s)
        return asked_s / max(1, math.ceil(asked_s / longest_s))


def sparse_grid(grid: Grid) -> SparseGrid:
    """Return the grid's arrays. They are worked out once, and kept on the grid as its cached properties are."""
    if "sparse_grid" not in vars(grid):
        vars(grid)["sparse_grid"] = _built(grid)
    kept: SparseGrid = vars(grid)["sparse_grid"]
    return kept


def _built(grid: Grid) -> SparseGrid:
    warn_of_edited_governors(grid)
    network, bus_of_node = _network(grid)
    nodes = _nodes(grid, network, bus_of_node)
    # An isolated empty bus has no frequency of its own. It copies a machine's bus, which moves no extreme.
    node_of_bus = np.full(len(grid.buses), np.flatnonzero(bus_of_node == grid.bus_index[grid.machines[0].bus])[0])
    node_of_bus[bus_of_node] = np.arange(len(bus_of_node))
    # Sorted by model, so that the loop's branches are predictable.
    governed = sorted(((unit, *governor_of(unit)) for unit in grid.machines), key=lambda entry: entry[1])
    machines = [entry[0] for entry in governed]
    ordered = [*machines, *(unit for unit in grid.generators if not unit.h_s)]
    rating_pu = np.array([unit.mva for unit in machines], dtype=float) / grid.base_mva
    node = node_of_bus[[grid.bus_index[unit.bus] for unit in ordered]]
    at = node[: len(machines)]
    stiffest_pu = np.maximum(abs(network).sum(axis=0)[at], 1e-9)  # Gershgorin's bound
    units = Units(
        node=node,
        output_pu=np.array([unit.p_mw for unit in ordered], dtype=float) / grid.base_mva,
        inertia_s=rating_pu * [2 * unit.h_s for unit in machines],
        damping_pu=rating_pu * [unit.damping_pu for unit in machines],
        reactance_pu=[unit.xd_prime_pu or 0.0 for unit in machines] / rating_pu,
        # Machines that share a bus have nothing between them.
        network_pu=(np.bincount(at)[at] == 1) / stiffest_pu,
        model=np.array([list(MODELS).index(entry[1]) for entry in governed], dtype=np.intp),
        turbine_pu=np.array([entry[2] for entry in governed], dtype=float) / grid.base_mva,
        constants=np.array([(*entry[3], *[0.0] * (WIDTH - len(entry[3]))) for entry in governed], dtype=float),
    )
    fastest_rad_s = np.sqrt(2 * np.pi * grid.nominal_hz * stiffest_pu / units.inertia_s)[units.reactance_pu == 0]
    return SparseGrid(
        nodes=nodes,
        units=units,
        own_relays=_own_relays(grid, ordered, node_of_bus),
        node_of_bus=node_of_bus,
        unit_index={unit.name: index for index, unit in enumerate(ordered)},
        nominal_hz=float(grid.nominal_hz),
        base_mva=float(grid.base_mva),
        load_damping=float(grid.load_damping),
        legacy_share=grid.legacy_der_pct / 100,
        damper_s=float(grid.damper_s),
        longest_step_s=min(map(_longest_step_s, machines)),
        swing_step_s=max(SHORTEST_SWING_STEP_S, SWING_RAD_A_STEP / fastest_rad_s.max(initial=1e-9)),
    )


def require_stable(grid: Grid) -> None:
    """Refuse a network whose negative reactances cancel positive ones, or push machines apart."""
    _network(grid)


def _network(grid: Grid) -> tuple[sparse.csc_array, Indices]:
    """Return the Laplacian of the islands that have a machine, and its buses, in an order that fills in little."""
    at_buses = replace(grid, generators=tuple(replace(unit, xd_prime_pu=None) for unit in grid.generators))
    full, machine_buses = laplacian(at_buses)
    buses = np.flatnonzero(np.isin(grid.island, grid.island[machine_buses]))
    buses = buses[np.argsort(_factored(_dominant(full[buses][:, buses]), "MMD_AT_PLUS_A").perm_c)]
    network = sparse.csc_array(full[buses][:, buses])
    if negative := [branch for branch in grid.branches if branch.x_pu < 0]:
        # The stiffness between rotors is positive if and only if the count of negative pivots is the same
        # with each rotor held as with all of them free (Haynsworth's inertia formula).
        held_pu = [unit.mva / grid.base_mva / (unit.xd_prime_pu or 1e-6) for unit in grid.machines]
        held = np.bincount(machine_buses, held_pu, len(grid.buses))[buses].astype(float)
        if _negative_pivots(grid, network, held) != _negative_pivots(grid, network, 1e-6 * held.clip(max=1e3)):
            worst = min(negative, key=lambda branch: branch.x_pu)
            raise InputError(
                f"the model of {grid.name} is unstable: negative reactances push machines apart; check x_pu of the "
                f"branches, such as {worst.x_pu:g} from bus {worst.from_bus!r} to bus {worst.to_bus!r}"
            )
    return network, buses


def _dominant(network: sparse.csc_array) -> sparse.csc_array:
    """Return a matrix of the same pattern that needs no pivoting."""
    links = sparse.csc_array(network != 0, dtype=float)
    return sparse.csc_array(sparse.diags_array(links.sum(axis=0) + 1) - links)


def _factored(matrix: sparse.csc_array, order: str = "NATURAL") -> sparse.linalg.SuperLU:
    return splu(sparse.csc_array(matrix), order, diag_pivot_thresh=0, options={"SymmetricMode": True})


def _negative_pivots(grid: Grid, network: sparse.csc_array, to_ground_pu: Floats) -> int:
    try:
        factors = _factored(network + sparse.diags_array(to_ground_pu))
    except RuntimeError:
        factors = None
    if factors is None or (factors.perm_r != factors.perm_c).any():
        raise InputError(
            f"the network of {grid.name} is singular: negative reactances cancel positive ones; check x_pu"
        )
    return int((factors.U.diagonal() < 0).sum())


def _nodes(grid: Grid, network: sparse.csc_array, buses: Indices) -> Nodes:
    lower = sparse.csc_array(sparse.tril(network, -1))
    columns = [set(column.tolist()) for column in np.split(lower.indices, lower.indptr[1:-1])]
    for column in columns:  # eliminating a node joins its neighbours; the first of them passes that on
        if column:
            columns[min(column)] |= column - {min(column)}
    row = np.array([row for column in columns for row in sorted(column)], dtype=np.intp)
    counts = list(map(len, columns))
    column_of = np.repeat(np.arange(len(buses)), counts)
    return Nodes(
        start=np.cumsum([0, *counts], dtype=np.uint32),
        row=row.astype(np.uint32),
        below=np.ravel(lower[row, column_of]) if len(row) else np.zeros(0),
        diagonal=network.diagonal().astype(float),
        load_pu=np.array([max(grid.buses[bus].load_mw, 0.0) for bus in buses]) / grid.base_mva,
        island=grid.island[buses],
    )


def _own_relays(grid: Grid, units: list[Generator], node_of_bus: Indices) -> OwnRelays:
    found = []
    for index, unit in enumerate(units):
        own = [UnitTrip(unit.bus, unit.trip_hz, None, unit.trip_s)] if unit.trip_hz else []
        for trip in (*own, *unit.trips):
            bus = grid.bus_index[trip.bus]
            found += [(bus, index, hz, trip.pickup_s, trip.breaker_s, 0.0) for hz in (trip.low_hz, trip.high_hz) if hz]
    for bus, der_mw in enumerate(bus.der_mw for bus in grid.buses if grid.legacy_der_pct):
        limits_hz = (grid.nominal_hz - LEGACY_BELOW_HZ, grid.nominal_hz + LEGACY_ABOVE_HZ)
        found += [(bus, TRIPS_DER, hz, LEGACY_DELAY_S, 0.0, der_mw) for hz in limits_hz if der_mw]
    buses, action, *numbers = np.array(found, dtype=float).reshape(-1, 6).T
    return OwnRelays(node_of_bus[buses.astype(np.intp)], action.astype(np.intp), *numbers)


def _longest_step_s(unit: Generator) -> float:
    """Return a step that is short beside the time in which damping and governor alone would stop the rotor."""
    gain_pu = 1 / unit.droop_pu if unit.droop_pu else 0.0
    fast = unit.fast_fraction if unit.t_gov_s else 1.0
    prompt_pu, rising_pu_s = unit.damping_pu + fast * gain_pu, (1 - fast) * gain_pu / (unit.t_gov_s or 1.0)
    if not prompt_pu + rising_pu_s:
        return math.inf
    # The root of step x (prompt + rising x step) = H / 2.
    longest_s = unit.h_s / (prompt_pu + math.sqrt(prompt_pu**2 + 2 * rising_pu_s * unit.h_s))
    if longest_s < SHORTEST_STEP_S:
        raise InputError(
            f"unit {unit.name!r} has too little inertia (h_s = {unit.h_s:g}) for its damping and governor "
            "to be simulated; check them, or set h_s to 0 to make it an inverter"
        )
    return longest_s
