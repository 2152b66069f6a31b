"""Solve eq. 22, read the setting, and return it only once the simulator confirms it."""

import math
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ufls_core.errors import InputError, SolveError, UflsWarning
from ufls_core.milp import compact
from ufls_core.milp.failures import forbidden_relays
from ufls_core.milp.optimise import optimise, optimise_printed
from ufls_core.milp.printed_check import agree, objective_of_run
from ufls_core.milp.task import IdealTask
from ufls_core.physics.batch import CLOCK_STEP_S
from ufls_core.physics.dynamics import Clock
from ufls_core.physics.simulation import Simulation, simulate
from ufls_core.records.grid import Floats
from ufls_core.records.outage import outage_label
from ufls_core.records.settings import Settings, staged_settings
from ufls_core.records.solution import Solution

# On the paper's clock, the simulator must give the MILP's frequency to this at every sample.
SAME_HZ = 1e-4
SAME_MW = 1e-3  # on either clock, it must shed the setting's whole load
# On the replay clock, it must give each bus's final frequency to this. The margins are tried in turn.
REPLAY_WITHIN_HZ = 0.05
REPLAY_MARGINS_HZ = (0.002, 0.005, 0.01, 0.02, 0.04)
MOST_HALVINGS = 2


class _Confirmed(NamedTuple):
    solution: Solution
    nadir_off_hz: float  # between the MILP and the simulator


def solve_task(task: IdealTask, formulation: str = "compact") -> Solution:
    """Solve, and return the setting only if the simulator confirms it."""
    try:
        if task.clock == "replay":
            return _solve_for_replay(task, formulation)
        return _solve_for_paper_clock(task, formulation)
    except SolveError as error:
        raise type(error)(f"outage {outage_label(task.outage)}: {error}") from None


def _solve_for_paper_clock(task: IdealTask, formulation: str) -> Solution:
    confirmed = _solve_and_simulate(task, formulation)
    if confirmed is None:
        raise SolveError(
            "the simulator does not confirm the solver's setting. If you changed the rows of eq. 14, 16, 17 or 21, "
            "change the simulator too: physics/dynamics.py, physics/relays.py, or relief_mw in records/settings.py. "
            "Otherwise, try the other solver"
        )
    return confirmed.solution


def _solve_for_replay(task: IdealTask, formulation: str) -> Solution:
    """A real timer starts up to half a step from the MILP's. While that moves the result much, halve the step."""
    held = _widen_margin_until_it_holds(task, formulation)
    with suppress(SolveError, InputError):  # such as too many steps
        for _ in range(MOST_HALVINGS):
            if held and held.nadir_off_hz <= REPLAY_WITHIN_HZ:
                break
            task = replace(task, limits=replace(task.limits, step_s=task.limits.step_s / 2))
            held = _widen_margin_until_it_holds(task, formulation) or held
    if held is None:
        raise SolveError("no setting held with timers in continuous time; shorten step_s, or raise margin_hz")
    return held.solution


def _widen_margin_until_it_holds(task: IdealTask, formulation: str) -> _Confirmed | None:
    for margin_hz in sorted({max(each_hz, task.margin_hz) for each_hz in REPLAY_MARGINS_HZ}):
        widened = replace(task, limits=replace(task.limits, margin_hz=margin_hz))
        if confirmed := _solve_and_simulate(widened, formulation):
            return confirmed
    return None


def _solve_and_simulate(task: IdealTask, formulation: str) -> _Confirmed | None:
    """Read the setting from the solver's point. Return it if the simulator gives the same trips and frequency."""
    found = optimise(task) if formulation == "compact" else optimise_printed(task)
    grid = task.grid
    built = found.built
    thresholds_hz = built.setting.threshold_hz.at(found.x).round(task.decimals + 1)
    shed_mw = _rounded_down(built.setting.shed_mw.at(found.x), task.decimals)
    limits = task.limits
    settings = staged_settings(grid, thresholds_hz, shed_mw, pickup_s=limits.pickup_s, breaker_s=limits.breaker_s)

    run = _simulate(task, settings)
    solved_hz = built.omega_at(found.x)
    simulated_hz = run.bus_hz - grid.nominal_hz
    if abs(run.shed_mw - shed_mw.sum()) > SAME_MW or not _frequencies_match(task.clock, solved_hz, simulated_hz):
        return None
    simulated = objective_of_run(task, found.x[: built.setting_columns], simulated_hz)
    if simulated is None:
        return None

    objective = float(built.objective.at(found.x))
    bound = min(found.lower_bound, objective)
    # Only equations that were edited to allow more than eq. 22 can beat the bound, which then says nothing.
    if found.lower_bound > objective and not agree(found.lower_bound, objective):
        bound = -np.inf
    rows, columns = built.milp.matrix.shape
    solution = Solution(
        outage=task.outage,
        settings=settings,
        thresholds_hz=tuple(thresholds_hz.tolist()),
        solver=found.solver,
        objective=round(objective, 8),
        simulated_objective=round(simulated, 8),
        lower_bound=round(bound, 8),
        variables=columns,
        constraints=rows,
        shut_out=forbidden_relays(found.instance, solved_hz, thresholds_hz - grid.nominal_hz),
        nadir_hz=round(grid.nominal_hz + float(solved_hz.min()), 8),
        df_ss_hz=round(float(np.abs(solved_hz[-1]).max()), 8),
        margin_hz=task.margin_hz,
        step_s=limits.step_s,
    )
    return _Confirmed(solution, float(abs(simulated_hz.min() - solved_hz.min())))


def _rounded_down(shed_mw: Floats, decimals: int) -> Floats:
    """Down, so that no cap is passed."""
    rounded_mw = np.floor((shed_mw + 1e-10) * 10**decimals) / 10**decimals
    return np.where(shed_mw > compact.LEAST_SHED_MW, rounded_mw, 0.0)


def _simulate(task: IdealTask, settings: Settings) -> Simulation:
    """Simulate over the MILP's samples; on the replay clock, with a whole number of finer steps between them."""
    step_s = task.limits.step_s
    horizon_s = (task.samples - 1) * step_s
    if task.clock == "replay":
        step_s /= math.ceil(step_s / CLOCK_STEP_S["replay"] - 1e-9)
    with warnings.catch_warnings(action="ignore", category=UflsWarning):  # `as_paper_problem` warns of rounded timers
        return simulate(
            task.grid,
            settings,
            task.outage,
            horizon_s=horizon_s,
            clock=task.clock,
            outage_model=task.outage_model,
            step_s=step_s,
        )


def _frequencies_match(clock: Clock, solved_hz: Floats, simulated_hz: Floats) -> bool:
    if clock == "paper":
        return bool(np.abs(simulated_hz - solved_hz).max() <= SAME_HZ)
    return bool(np.abs(simulated_hz[-1] - solved_hz[-1]).max() <= REPLAY_WITHIN_HZ)
