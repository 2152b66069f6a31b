"""Many runs of one grid in the compiled loop. Each has its own outage, relays and model errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ufls_core.physics.relays import TIME_TOLERANCE_S, RelayBank, in_whole_steps
from ufls_core.records.grid import Floats, Indices
from ufls_core.records.outage import Outage, OutageModel
from ufls_planner.simulator import loop_state
from ufls_planner.simulator.sparse_grid import SHEDS_LOAD, TRIPS_DER, SparseGrid
from ufls_planner.simulator.threads import LANES

STEP_S = 0.01
# No plant stays on this far from nominal, and the model means nothing there.
COLLAPSE_PU = 0.2


@dataclass(frozen=True, eq=False)
class Runs:
    """Results whose first axis is the runs. A run that collapses keeps its last frequencies from then on."""

    time_s: Floats  # (samples,)
    lowest_hz: Floats  # (runs, samples): over the buses
    highest_hz: Floats
    coi_hz: Floats  # the centre of inertia of the island that the outage hits hardest
    opens_at_s: Floats  # (runs, relays): infinite if the load is still on at the end
    relief_mw: Floats  # (runs, relays): what each opening gave the grid
    shed_mw: Floats  # (runs,)
    der_tripped_mw: Floats
    unit_trips: tuple[tuple[tuple[float, str], ...], ...]  # (time, unit) in each run, earliest first
    collapsed_at_s: Floats  # infinite if it did not
    bus_final_hz: Floats  # (runs, buses): the signed deviation at the horizon
    bus_deviation_hz: Floats | None = None  # (runs, buses): the largest absolute deviation, on request
    bus_hz: Floats | None = None  # (samples, buses) of the first run, on request


def run_trials(
    grid: SparseGrid,
    bank: RelayBank,
    outages: Sequence[Outage],
    *,
    horizon_s: float,
    step_s: float = STEP_S,
    outage_model: OutageModel = "removed",
    factors: Floats | None = None,
    sample_s: float | None = None,
    deviations: bool = False,
    traces: bool = False,
    shed_only: bool = False,
) -> Runs:
    """Simulate one run for each outage. The arrays of `bank` broadcast to (runs, relays).

    `factors` (runs, 3) multiply inertia, governor response and damping. With `sample_s`, the relays count samples
    that far apart, as in eq. 17, and only those samples are returned. Each outage must leave every island a machine.
    With `shed_only`, the runs stop once they recover: that estimates the load shed quickly, and gives no verdict.
    """
    # Only a run needs numba, which is slow to import.
    from ufls_planner.simulator.compiled import run_compiled

    stride = math.ceil((sample_s or step_s) / grid.step_s(step_s) - TIME_TOLERANCE_S)  # steps to a sample
    samples = max(1, round(horizon_s / sample_s) if sample_s else math.ceil(horizon_s / step_s - TIME_TOLERANCE_S))
    steps, horizon_s = samples * stride, samples * sample_s if sample_s else horizon_s
    time_s = np.linspace(0, horizon_s, steps + 1)

    count, groups, nodes = len(outages), -(-len(outages) // LANES), len(grid.nodes.diagonal)
    padded = np.minimum(np.arange(groups * LANES), count - 1)  # spare lanes repeat the last run
    lost = np.zeros((count, len(grid.unit_index)))
    for run, outage in enumerate(outages):
        lost[run, [grid.unit_index[name] for name in outage]] = 1
    factors = np.ones((count, 3)) if factors is None else factors
    events = loop_state.Events(lost[padded], factors[padded], _hardest_hit(grid, lost)[padded])
    columns, idle = _relay_columns(grid, bank, lost, sample_s)
    relays = loop_state.Relays(*_by_node(grid, bank), *(column[padded] for column in columns))
    out = loop_state.Traces(
        lowest=np.zeros((groups, steps + 1, LANES)),
        highest=np.zeros((groups, steps + 1, LANES)),
        centre=np.zeros((groups, steps + 1, LANES)),
        largest=np.zeros((groups, nodes * deviations, LANES)),
        final=np.zeros((groups, nodes, LANES)),
        first_run=np.zeros(((steps + 1) * traces, len(grid.node_of_bus))),
        # An idle relay starts as one that has acted already.
        opens_at_s=np.where(idle, -1.0, np.inf)[padded],
        gained_pu=np.where(idle, 0.0, np.nan)[padded],
        collapsed_at_s=np.full(len(padded), np.inf),
    )
    common = loop_state.Common(
        *(float(time_s[1]), 2 * np.pi * grid.nominal_hz, grid.load_damping, grid.legacy_share, grid.damper_s),
        *(COLLAPSE_PU, stride if sample_s else 0, outage_model == "paper", shed_only),
    )
    state = loop_state.new_state(grid.nodes, grid.units, relays)
    run_compiled(common, grid.nodes, grid.units, relays, events, state, out)

    def by_run_hz(values: Floats) -> Floats:
        return values.swapaxes(1, 2).reshape(len(padded), -1)[:count] * grid.nominal_hz

    collapsed_at_s = out.collapsed_at_s[:count]
    lowest_hz, highest_hz, coi_hz = (by_run_hz(values) + grid.nominal_hz for values in out[:3])
    final_hz = by_run_hz(out.final)[:, grid.node_of_bus]
    for run in np.flatnonzero(np.isfinite(collapsed_at_s)).tolist():
        last = round(collapsed_at_s[run] / time_s[1])
        for trace_hz in (lowest_hz[run], highest_hz[run], coi_hz[run]):
            last -= not np.isfinite(trace_hz[last])
            trace_hz[last:] = trace_hz[last]
        final_hz[run] = coi_hz[run, -1] - grid.nominal_hz

    # Eq. 14 averages the injections at both ends of a step, so on the paper's clock an opening acts half a step early.
    opens_at_s = out.opens_at_s[:count] + (sample_s or 0) / 2
    opened = ~np.isnan(out.gained_pu[:count]) & ~idle & (opens_at_s <= horizon_s + TIME_TOLERANCE_S)
    opens_at_s, gained_mw = np.where(opened, opens_at_s, np.inf), np.where(opened, out.gained_pu[:count], 0.0)
    gained_mw *= grid.base_mva
    own, bus_hz = len(bank.bus), out.first_run[::stride]
    for block in np.array_split(bus_hz, 16) if traces else ():  # in place, since it may fill gigabytes
        block[:] = (1 + block[:, grid.node_of_bus]) * grid.nominal_hz
    return Runs(
        time_s=time_s[::stride],
        lowest_hz=lowest_hz[:, ::stride],
        highest_hz=highest_hz[:, ::stride],
        coi_hz=coi_hz[:, ::stride],
        opens_at_s=opens_at_s[:, :own],
        relief_mw=gained_mw[:, :own],
        shed_mw=(opened[:, :own] * bank.shed_mw).sum(axis=1),
        der_tripped_mw=0.0 - gained_mw[:, own:].sum(axis=1),
        unit_trips=_unit_trips(grid, opens_at_s[:, own:]),
        collapsed_at_s=collapsed_at_s,
        bus_final_hz=final_hz,
        bus_deviation_hz=by_run_hz(out.largest)[:, grid.node_of_bus] if deviations else None,
        bus_hz=bus_hz if traces else None,
    )


def _hardest_hit(grid: SparseGrid, lost: Floats) -> Indices:
    """Return the island that loses the most power for its inertia, in each run."""
    island = grid.nodes.island[grid.units.node]
    labels = np.unique(island)
    members = island[:, None] == labels
    inertia_s = grid.units.inertia_s @ members[: len(grid.units.inertia_s)]
    return np.asarray(labels[((lost * np.abs(grid.units.output_pu)) @ members / inertia_s).argmax(axis=1)])


def _by_node(grid: SparseGrid, bank: RelayBank) -> tuple[Indices, Indices, Indices, Indices]:
    """Group the scheme's relays and the grid's own by the node that they watch."""
    node = np.r_[grid.node_of_bus[bank.bus], grid.own_relays.node]
    watched, counts = np.unique(node, return_counts=True)
    action = np.r_[np.full(len(bank.bus), SHEDS_LOAD), grid.own_relays.action]
    return watched, np.r_[0, counts.cumsum()], np.argsort(node, kind="stable"), action


def _relay_columns(
    grid: SparseGrid, bank: RelayBank, lost: Floats, sample_s: float | None
) -> tuple[list[Floats], np.ndarray]:
    """Return the (runs, relays) arrays of `Relays`, and which relays have nothing to disconnect."""
    own, runs = grid.own_relays, len(lost)

    def joined(scheme: np.ndarray, grids: np.ndarray) -> Floats:
        return np.hstack(
            [np.broadcast_to(scheme, (runs, len(bank.bus))), np.broadcast_to(grids, (runs, len(own.node)))]
        )

    pickup_s, breaker_s = joined(bank.pickup_s, own.pickup_s), joined(bank.breaker_s, own.breaker_s)
    if sample_s:
        pickup_s, breaker_s = in_whole_steps(pickup_s, breaker_s, sample_s)
        pickup_s, breaker_s = pickup_s - sample_s, breaker_s + sample_s / 2
    columns = [
        joined(bank.threshold_hz, own.threshold_hz) / grid.nominal_hz - 1,
        pickup_s,
        breaker_s,
        joined(bank.shed_mw, np.zeros(1)) / grid.base_mva,
        joined(bank.shed_mw - bank.relief_mw, own.der_mw) / grid.base_mva,
    ]
    return columns, joined(bank.shed_mw <= 0, (own.action != TRIPS_DER) & (lost[:, own.action.clip(0)] > 0))


def _unit_trips(grid: SparseGrid, opens_at_s: Floats) -> tuple[tuple[tuple[float, str], ...], ...]:
    names, action = list(grid.unit_index), grid.own_relays.action
    first_s: list[dict[str, float]] = [{} for _ in opens_at_s]
    for run, relay in zip(*np.nonzero(np.isfinite(opens_at_s) & (action >= 0)), strict=True):
        name = names[action[relay]]
        first_s[run][name] = min(first_s[run].get(name, math.inf), float(opens_at_s[run, relay]))
    return tuple(tuple(sorted((time_s, name) for name, time_s in each.items())) for each in first_s)
