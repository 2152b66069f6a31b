"""The paper's method on any grid."""

from dataclasses import replace

import numpy as np

from ufls_core.records.settings import Settings
from ufls_planner.design.design_problem import Problem
from ufls_planner.design.pieces import Runner

AOS_OUTAGES = 6


def averaged_setting(problem: Problem, solver: str, runner: Runner) -> Settings:
    """The paper's method on the largest outages, rounded to what a relay accepts."""
    from ufls_core.aos import solve_aos

    solved = solve_aos(
        problem.options.protected(problem.grid),
        problem.outages[-AOS_OUTAGES:],
        limits=problem.limits,
        objective=problem.options.eq15,
        outage_model=problem.outage_model,
        solver=solver,
        jobs=runner.jobs,
        store=runner.store,
        progress=runner.progress,
    )
    # Rounding every threshold down keeps both the gaps and the highest threshold.
    return Settings(
        tuple(
            replace(relay, threshold_hz=float(np.floor(relay.threshold_hz * 100 + 1e-4) / 100))
            for relay in solved.mean.relays
        )
    )
