"""Simulate one scheme on any grid. The core steps a small linear one exactly; the compiled loop takes the rest."""

from collections.abc import Sequence

import numpy as np

from ufls_core.errors import InputError
from ufls_core.physics.batch import Clock, sample_times, simulate_batch
from ufls_core.physics.dynamics import beyond_linear, require_simulable
from ufls_core.physics.relays import RelayBank
from ufls_core.physics.simulation import Simulation, trips_of
from ufls_core.records.grid import Grid
from ufls_core.records.outage import Outage, OutageLike, OutageModel, as_outage
from ufls_core.records.settings import Settings
from ufls_core.records.sizes import MAX_TRACE_VALUES
from ufls_planner.simulator.runs import COLLAPSE_PU, STEP_S, Runs, run_trials
from ufls_planner.simulator.sparse_grid import sparse_grid

LARGEST_EXACT_MACHINES = 30


def simulate(
    grid: Grid,
    settings: Settings,
    outage: OutageLike,
    *,
    horizon_s: float = 20.0,
    clock: Clock = "replay",
    outage_model: OutageModel = "removed",
    step_s: float | None = None,
) -> Simulation:
    """Lose the units of `outage` (such as `"33+39"`) at t = 0, with the relays in the loop.

    `step_s` defaults to 10 ms on the replay clock and 0.1 s on the paper's. A run that collapses stops there.
    """
    units, bank = as_outage(grid, outage), RelayBank.from_settings(grid, [settings])
    runs = simulate_outages(
        grid, bank, [units], horizon_s=horizon_s, clock=clock, outage_model=outage_model, step_s=step_s, traces=True
    )
    assert runs.bus_hz is not None
    collapsed_at_s = float(runs.collapsed_at_s[0])
    kept = slice(max(1, np.searchsorted(runs.time_s, collapsed_at_s - 1e-9)))
    return Simulation(
        *(grid, units, runs.time_s[kept], runs.bus_hz[kept], runs.coi_hz[0, kept]),
        trips=trips_of(settings, runs.opens_at_s[0], runs.relief_mw[0]),
        unit_trips=runs.unit_trips[0],
        der_tripped_mw=float(runs.der_tripped_mw[0]),
        collapsed_at_s=collapsed_at_s if np.isfinite(collapsed_at_s) else None,
    )


def simulate_outages(
    grid: Grid,
    bank: RelayBank,
    outages: Sequence[Outage],
    *,
    horizon_s: float,
    clock: Clock = "replay",
    outage_model: OutageModel = "removed",
    step_s: float | None = None,
    traces: bool = False,
) -> Runs:
    """Simulate the one scheme of `bank` under each outage."""
    time_s = sample_times(horizon_s, clock, step_s)
    for outage in outages:
        require_simulable(grid, outage, outage_model)
    if (
        (clock == "paper" or len(grid.machines) <= LARGEST_EXACT_MACHINES)
        and not beyond_linear(grid)
        and _is_one_island(grid)
    ):
        runs = _exact(grid, bank, outages, horizon_s, clock, outage_model, step_s, traces)
        if max(grid.nominal_hz - runs.lowest_hz.min(), runs.highest_hz.max() - grid.nominal_hz) < (
            COLLAPSE_PU * grid.nominal_hz
        ):
            return runs
    arrays, step_s, sample_s = sparse_grid(grid), float(time_s[1]), None
    if clock == "paper":
        step_s, sample_s = STEP_S, step_s
    if traces and len(grid.buses) * horizon_s / arrays.step_s(step_s) > MAX_TRACE_VALUES:
        raise InputError(f"the traces would hold over {MAX_TRACE_VALUES:,} values; shorten the horizon")
    return run_trials(
        arrays,
        bank,
        outages,
        horizon_s=horizon_s,
        step_s=step_s,
        outage_model=outage_model,
        sample_s=sample_s,
        traces=traces,
    )


def _is_one_island(grid: Grid) -> bool:
    return len({grid.island[grid.bus_index[unit.bus]] for unit in grid.machines}) == 1


def _exact(
    grid: Grid,
    bank: RelayBank,
    outages: Sequence[Outage],
    horizon_s: float,
    clock: Clock,
    outage_model: OutageModel,
    step_s: float | None,
    traces: bool,
) -> Runs:
    batch = simulate_batch(
        grid,
        bank,
        outages,
        horizon_s=horizon_s,
        clock=clock,
        outage_model=outage_model,
        step_s=step_s,
        keep_buses=traces,
    )
    return Runs(
        time_s=batch.time_s,
        lowest_hz=batch.lowest_hz[:, 0],
        highest_hz=batch.highest_hz[:, 0],
        coi_hz=batch.coi_hz[:, 0],
        opens_at_s=batch.opens_at_s[:, 0],
        relief_mw=np.isfinite(batch.opens_at_s[:, 0]) * bank.relief_mw,
        shed_mw=batch.shed_mw[:, 0],
        der_tripped_mw=np.zeros(len(outages)),
        unit_trips=((),) * len(outages),
        collapsed_at_s=np.full(len(outages), np.inf),
        bus_final_hz=batch.bus_final_hz[:, 0],
        bus_hz=None if batch.bus_hz is None else batch.bus_hz[0, 0],
    )
