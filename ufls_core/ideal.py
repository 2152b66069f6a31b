"""The paper's Ideal setting: eq. 22 for one known outage, confirmed by the simulator."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ufls_core.errors import FirstDipWarning, SolveError, UflsWarning
from ufls_core.milp import compact
from ufls_core.milp.optimise import Optimised, first_dip_note, forbidden_relays, optimise, optimise_printed
from ufls_core.milp.printed import build_printed
from ufls_core.milp.printed_check import agree, objective_of_run
from ufls_core.milp.solvers import gurobi_model
from ufls_core.milp.task import IdealTask
from ufls_core.milp.user_rows import Constraints, read_constraints
from ufls_core.physics.batch import CLOCK_STEP_S
from ufls_core.physics.dynamics import Clock, beyond_linear, linear_part
from ufls_core.physics.relays import in_whole_steps
from ufls_core.physics.simulation import Simulation, simulate
from ufls_core.records.grid import Floats, Grid
from ufls_core.records.limits import LEAST_MARGIN_HZ, Limits
from ufls_core.records.objective import Objective
from ufls_core.records.outage import Outage, OutageLike, OutageModel, as_outage, outage_label
from ufls_core.records.require import require_choice, require_kind
from ufls_core.records.settings import Settings, staged_settings

OPTIMAL_GAP = 1e-4
FORMULATIONS = ("compact", "printed")
# `build_milp` has no lazy rows, so it takes the largest deviation over this many samples of each bus.
WATCHED_SAMPLES = 20
# On the paper's clock, the simulator must give the MILP's frequency to this at every sample.
SAME_HZ = 1e-4
# On the replay clock, it must give each bus's final frequency to this. The margins are tried in turn.
REPLAY_WITHIN_HZ = 0.05
REPLAY_MARGINS_HZ = (0.002, 0.005, 0.01, 0.02, 0.04)


@dataclass(frozen=True)
class Solution:
    """The Ideal setting for one outage, and how good it is proved to be.

    Attributes:
        outage: The names of the units lost.
        settings: The relays that shed something.
        thresholds_hz: Each stage's threshold, the unused stages' too.
        solver: `gurobi` or `highs`.
        objective: The solver's value of eq. 15, with any term from `constraints`.
        simulated_objective: The same, with the frequency that the simulator gives for `settings` on the solve's clock.
        lower_bound: No solution of eq. 22 has a lower objective. Minus infinity means that no bound is known.
        variables: The number of columns of the MILP that was solved.
        constraints: Its number of rows.
        shut_out: The relays that eq. 16-17 forbid, because their first dip is shorter than the pickup time.
        nadir_hz: The lowest frequency of any bus, in the MILP.
        df_ss_hz: The largest deviation of any bus at the horizon, in the MILP.
        margin_hz: How far frequency keeps from the thresholds. On the replay clock it may exceed that of `Limits`.
    """

    outage: Outage
    settings: Settings = field(repr=False)
    thresholds_hz: tuple[float, ...]
    solver: str
    objective: float
    simulated_objective: float
    lower_bound: float
    variables: int
    constraints: int
    shut_out: tuple[str, ...] = field(default=(), repr=False)
    nadir_hz: float | None = field(default=None, repr=False)
    df_ss_hz: float | None = field(default=None, repr=False)
    margin_hz: float = field(default=LEAST_MARGIN_HZ, repr=False)

    @property
    def gap(self) -> float:
        """No solution of eq. 22 is better by more than this share of the objective."""
        if self.lower_bound >= self.objective:
            return 0.0
        return (self.objective - self.lower_bound) / abs(self.objective) if self.objective else math.inf

    @property
    def status(self) -> str:
        """`optimal` only where the bound shows it, and only for eq. 22; otherwise `feasible`."""
        return "optimal" if self.gap <= OPTIMAL_GAP else "feasible"


def solve_ideal(
    grid: Grid,
    outage: OutageLike,
    *,
    limits: Limits | None = None,
    objective: Objective | None = None,
    constraints: Constraints | None = None,
    formulation: str = "compact",
    outage_model: OutageModel = "paper",
    solver: str = "auto",
    effort: float = 1.0,
    clock: Clock = "paper",
) -> Solution:
    """Choose the thresholds, the amounts and the buses that answer one known outage best (eq. 22).

    Args:
        grid: The grid. What the paper's linear model lacks, such as governor limits, is left out with a warning.
        outage: The units lost, as `"33+39"` or a list of names.
        limits: The limits on the setting. By default, the paper's.
        objective: The weights of eq. 15. By default, the paper's.
        constraints: A function `(model, setting)` that adds variables, linear rows and a linear term of the objective
            to a `gurobipy.Model`. `setting.shed_mw` is (stages, buses), and `setting.threshold_hz` is (stages,).
        formulation: `compact`, or `printed`, which has no work limit and needs a full Gurobi licence at full size.
        outage_model: `paper` takes away only a lost unit's power. `removed` takes its inertia and governor too.
        solver: `gurobi`, `highs`, or `auto` for Gurobi where it can run.
        effort: A factor on the work limits.
        clock: `paper` counts samples, as eq. 17 does. `replay` gives a setting that holds with timers in continuous
            time.

    Returns:
        The setting, its objective and a lower bound.

    Raises:
        InfeasibleError: Eq. 22 is proved to have no solution.
        SolveError: No setting was found, or the printed equations or the simulator do not confirm it.
    """
    require_choice("formulation", formulation, FORMULATIONS)
    grid, limits, objective = as_paper_problem(grid, limits, objective, clock)
    units = as_outage(grid, outage)
    rows = read_constraints(constraints, grid, limits)
    task = IdealTask(grid, units, limits, objective, outage_model, solver, effort, rows, clock)
    solution = solve_task(task, formulation)
    warn_of_forbidden_relays([solution])
    return solution


def build_milp(
    grid: Grid,
    outage: OutageLike,
    formulation: str = "compact",
    *,
    limits: Limits | None = None,
    objective: Objective | None = None,
    constraints: Constraints | None = None,
    outage_model: OutageModel = "paper",
    effort: float = 1.0,
) -> Any:
    """Return eq. 22, on the paper's clock, as a Gurobi model to read, write or extend.

    Args:
        grid: As in `solve_ideal`, like all the arguments but `formulation`.
        outage: The units lost.
        formulation: `printed` has every state and relay at every sample. `compact` is the model that `solve_ideal`
            solves: it holds only the trips that the heuristic offers, and starts from that answer.
        limits: The limits on the setting.
        objective: The weights of eq. 15.
        constraints: A function that adds variables, rows and a term of the objective.
        outage_model: `paper` or `removed`.
        effort: A factor on the heuristic's work limits.

    Returns:
        A silent `gurobipy.Model`, whose variables and rows are named after the paper's.
    """
    require_choice("formulation", formulation, FORMULATIONS)
    grid, limits, objective = as_paper_problem(grid, limits, objective, "paper")
    units = as_outage(grid, outage)
    rows = read_constraints(constraints, grid, limits)
    task = IdealTask(grid, units, limits, objective, outage_model, "auto", effort, rows)
    if formulation == "printed":
        return gurobi_model(build_printed(task).milp)
    found = optimise(task)
    watched = found.watched | compact.near_largest(found.built.omega_at(found.x), WATCHED_SAMPLES)
    return gurobi_model(compact.build_compact(found.instance, found.trips, watched).milp, found.x)


def solve_task(task: IdealTask, formulation: str = "compact") -> Solution:
    """Solve, and confirm the setting with the simulator. Until a replay confirms it, widen the margin."""
    label = f"outage {outage_label(task.outage)}"
    margins_hz = [task.limits.margin_hz]
    if task.clock == "replay":
        margins_hz = sorted({max(margin_hz, task.margin_hz) for margin_hz in REPLAY_MARGINS_HZ})
    for margin_hz in margins_hz:
        task = replace(task, limits=replace(task.limits, margin_hz=margin_hz))
        try:
            found = optimise(task) if formulation == "compact" else optimise_printed(task)
        except SolveError as error:
            if task.margin_hz > LEAST_MARGIN_HZ:
                label += f", with a margin of {task.margin_hz:g} Hz"
            raise type(error)(f"{label}: {error}") from None
        if solution := _confirm(task, found):
            return solution
    if task.clock == "replay":
        raise SolveError(
            f"{label}: no setting held with timers in continuous time, at margins up to {task.margin_hz:g} Hz; "
            "shorten step_s, or raise margin_hz"
        )
    raise SolveError(
        f"{label}: the simulator does not confirm the setting from {found.solver}. If you changed the rows of eq. 14, "
        "16, 17 or 21, change the simulator too: physics/dynamics.py, physics/relays.py, or relief_mw in "
        "records/settings.py. Otherwise, try the other solver"
    )


def _confirm(task: IdealTask, found: Optimised) -> Solution | None:
    """Read the setting from the solver's point. Return it if the simulator gives the same trips and frequency."""
    grid = task.grid
    built = found.built
    thresholds_hz = built.setting.threshold_hz.at(found.x).round(task.decimals + 1)
    shed_mw = _rounded_down(built.setting.shed_mw.at(found.x), task.decimals)
    limits = task.limits
    settings = staged_settings(grid, thresholds_hz, shed_mw, pickup_s=limits.pickup_s, breaker_s=limits.breaker_s)

    run = _simulate(task, settings)
    solved_hz = built.omega_at(found.x)
    simulated_hz = run.bus_hz - grid.nominal_hz
    if abs(run.shed_mw - shed_mw.sum()) > 1e-3 or not _frequencies_match(task.clock, solved_hz, simulated_hz):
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
    return Solution(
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
    )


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


def warn_of_forbidden_relays(solutions: Sequence[Solution]) -> None:
    """Warn once if eq. 16-17 forbade a relay that a real grid could use."""
    relays = tuple(dict.fromkeys(relay for solution in solutions for relay in solution.shut_out))
    if relays:
        outages = ", ".join(dict.fromkeys(outage_label(each.outage) for each in solutions if each.shut_out))
        message = f"the gap and the status hold only for eq. 22 (outage {outages}). {first_dip_note(relays)}"
        warnings.warn(message, FirstDipWarning, stacklevel=3)


def as_paper_problem(
    grid: Grid, limits: Limits | None, objective: Objective | None, clock: Clock = "paper"
) -> tuple[Grid, Limits, Objective]:
    """Fill in the defaults. Warn of what the paper's linear model leaves out, and of timers that its clock rounds."""
    limits = limits or Limits()
    objective = objective or Objective()
    require_kind("grid", grid, Grid)
    require_kind("limits", limits, Limits)
    require_kind("objective", objective, Objective)
    if extras := beyond_linear(grid):
        message = f"the paper's MILP has no {' and no '.join(extras)}, so {grid.name} is solved without them"
        warnings.warn(message, UflsWarning, stacklevel=3)
        grid = linear_part(grid)
    if clock == "paper":
        in_whole_steps(np.array([limits.pickup_s]), np.array([limits.breaker_s]), limits.step_s)
    return grid, limits, objective


def simulated_objective(run: Simulation, objective: Objective) -> float:
    """Return eq. 15 of any simulation, as the paper states it."""
    deviation_hz = run.bus_hz - run.grid.nominal_hz
    shed_mw = np.zeros(len(run.grid.buses))
    for trip in run.trips:
        shed_mw[run.grid.bus_index[trip.bus]] += trip.shed_mw
    return float(objective.value(run.grid, np.abs(deviation_hz).max(axis=0), shed_mw, deviation_hz[-1]))
