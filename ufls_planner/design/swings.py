"""How far the buses swing from the centre of inertia. The full model measures it for the lumped one."""

import numpy as np

from ufls_core.physics.relays import RelayBank
from ufls_core.records.grid import Floats, Indices
from ufls_core.records.settings import Settings
from ufls_planner.design.design_problem import Problem
from ufls_planner.design.full_model import SEARCH_STEP_S, assessed_outages, simulate_batch

# Where each period starts, as a share of the horizon. They are short while the swings are large.
PERIOD_STARTS = np.array([0, 0.017, 0.033, 0.05, 0.067, 0.1, 0.17, 0.33, 0.6, 0.9])
BATCH_OUTAGES = 10


def period_of(problem: Problem, time_s: Floats) -> Indices:
    return np.searchsorted(PERIOD_STARTS * problem.criteria.horizon_s, time_s, side="right") - 1


def measure_swings(problem: Problem) -> object:
    """The largest dip and rise (2, periods, outages) in Hz. No relay acts: the outage excites most of the swing."""
    grid, (outages, stand_in) = problem.grid, assessed_outages(problem)
    swing_hz = np.zeros((2, len(PERIOD_STARTS), len(outages)))
    for start in range(0, len(outages), BATCH_OUTAGES):
        columns = slice(start, start + BATCH_OUTAGES)
        batch = simulate_batch(
            grid,
            RelayBank.from_settings(grid, [Settings()]),
            [problem.outages[index] for index in outages[columns]],
            horizon_s=problem.criteria.horizon_s,
            outage_model=problem.outage_model,
            step_s=SEARCH_STEP_S,
        )
        away_hz = np.array([batch.coi_hz - batch.lowest_hz, batch.highest_hz - batch.coi_hz])[:, :, 0]
        periods = period_of(problem, batch.time_s)
        for period in range(len(PERIOD_STARTS)):
            swing_hz[:, period, columns] = away_hz.max(axis=2, where=periods == period, initial=0)
    return swing_hz[..., stand_in].round(3).tolist()
