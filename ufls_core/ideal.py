"""The paper's Ideal setting: eq. 22 for one known outage, confirmed by the simulator."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ufls_core.errors import FirstDipWarning, SolveError, UflsWarning
from ufls_core.milp import compact, equations
from ufls_core.milp.optimise import first_dip_note, optimise, optimise_printed, shut_out_relays
from ufls_core.milp.solvers import gurobi_model
from ufls_core.milp.task import Constraints, IdealTask, read_constraints
from ufls_core.physics.dynamics import beyond_linear, linear_part
from ufls_core.physics.simulation import Simulation, simulate
from ufls_core.records.grid import Grid
from ufls_core.records.limits import Limits
from ufls_core.records.objective import Objective
from ufls_core.records.outage import Outage, OutageLike, OutageModel, as_outage, outage_label
from ufls_core.records.require import require_choice, require_kind
from ufls_core.records.settings import Settings, staged_settings

AGREEMENT = OPTIMAL_GAP = 1e-4
FORMULATIONS = ("compact", "printed")
# `build_milp` has no lazy rows, so it takes the infinity norm over this many samples of each bus.
WATCHED_SAMPLES = 20


@dataclass(frozen=True)
class Solution:
    """A solution of eq. 22. `lower_bound`, `gap` and `status` hold for eq. 22, which forbids the `shut_out` relays."""

    outage: Outage
    settings: Settings = field(repr=False)
    thresholds_hz: tuple[float, ...]  # the unused stages too
    solver: str
    objective: float
    simulated_objective: float
    lower_bound: float
    variables: int
    constraints: int
    shut_out: tuple[str, ...] = field(default=(), repr=False)

    @property
    def gap(self) -> float:
        """No solution of eq. 22 is better by more than this share of the objective."""
        return max(0.0, 1 - self.lower_bound / self.objective) if self.objective > 0 else 0.0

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
) -> Solution:
    """Choose thresholds, amounts and buses for one outage, on the paper's clock.

    `constraints(model, setting)` adds linear rows in gurobipy. `solver` is `auto`, `gurobi` or `highs`, and `effort`
    scales the work limits. The `printed` formulation has no work limit, and needs a full Gurobi licence at full size.
    Raises `InfeasibleError` if eq. 22 has no solution, and `SolveError` if none was found.
    """
    require_choice("formulation", formulation, FORMULATIONS)
    grid, limits, objective = as_paper_problem(grid, limits, objective)
    units, rows = as_outage(grid, outage), read_constraints(constraints, grid, limits)
    solution = solve_task(IdealTask(grid, units, limits, objective, outage_model, solver, effort, rows), formulation)
    warn_of_shut_out([solution])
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
    """Return eq. 22 as a `gurobipy.Model` with named variables and rows.

    `printed` has every state and relay at every sample. `compact` is the model that `solve_ideal` solves: it holds
    only the trips that the search offers, and starts from that answer.
    """
    require_choice("formulation", formulation, FORMULATIONS)
    grid, limits, objective = as_paper_problem(grid, limits, objective)
    units, rows = as_outage(grid, outage), read_constraints(constraints, grid, limits)
    task = IdealTask(grid, units, limits, objective, outage_model, "auto", effort, rows)
    if formulation == "printed":
        return gurobi_model(equations.eq22_printed(task).milp)
    found = optimise(task)
    watched = compact.near_largest(found.built.omega_at(found.x), WATCHED_SAMPLES)
    return gurobi_model(compact.build_compact(found.instance, found.trips, watched | found.watched).milp, found.x)


def solve_task(task: IdealTask, formulation: str = "compact") -> Solution:
    """Solve, read the setting from the solver's point, and confirm it with the simulator."""
    grid, limits, label = task.grid, task.limits, f"outage {outage_label(task.outage)}"
    try:
        found = optimise(task) if formulation == "compact" else optimise_printed(task)
    except SolveError as error:
        raise type(error)(f"{label}: {error}") from None
    setting, omega_hz = found.built.setting, found.built.omega_at(found.x)
    thresholds_hz, shed_mw = setting.threshold_hz.at(found.x).round(task.decimals + 1), setting.shed_mw.at(found.x)
    objective = float(task.objective.value(grid, np.abs(omega_hz).max(axis=0), shed_mw.sum(axis=0), omega_hz[-1]))
    # Rounded down, so that no cap is passed.
    shed_mw = np.floor((shed_mw + 1e-10) * 10**task.decimals) / 10**task.decimals * (shed_mw > 1e-7)
    settings = staged_settings(grid, thresholds_hz, shed_mw, pickup_s=limits.pickup_s, breaker_s=limits.breaker_s)

    clock = {"horizon_s": limits.horizon_s, "step_s": limits.step_s}
    run = simulate(grid, settings, task.outage, clock="paper", outage_model=task.outage_model, **clock)
    simulated = simulated_objective(run, task.objective)
    within_limits = grid.nominal_hz - run.nadir_hz <= limits.floor_drop_hz and run.df_ss_hz <= limits.settling_band_hz
    if abs(simulated - objective) > AGREEMENT or not within_limits:
        raise SolveError(
            f"{label}: the simulator does not confirm the setting from {found.solver} "
            f"(objective {objective:.6f}, simulated {simulated:.6f}); try the other solver"
        )
    return Solution(
        outage=task.outage,
        settings=settings,
        thresholds_hz=tuple(thresholds_hz.tolist()),
        solver=found.solver,
        objective=round(objective, 8),
        simulated_objective=round(simulated, 8),
        # Only a builder that was edited to allow more than eq. 22 can beat the bound, which then says nothing.
        lower_bound=round(min(found.lower_bound, objective), 8) if found.lower_bound < objective + AGREEMENT else 0.0,
        variables=found.built.milp.matrix.shape[1],
        constraints=found.built.milp.matrix.shape[0],
        shut_out=shut_out_relays(found.instance, omega_hz, thresholds_hz - grid.nominal_hz),
    )


def warn_of_shut_out(solutions: Sequence[Solution]) -> None:
    """Warn once if eq. 16-17 forbade a relay that a real grid could use."""
    if relays := tuple(dict.fromkeys(relay for solution in solutions for relay in solution.shut_out)):
        outages = ", ".join(dict.fromkeys(outage_label(each.outage) for each in solutions if each.shut_out))
        message = f"the gap and the status hold only for eq. 22 (outage {outages}). {first_dip_note(relays)}"
        warnings.warn(message, FirstDipWarning, stacklevel=3)


def as_paper_problem(grid: Grid, limits: Limits | None, objective: Objective | None) -> tuple[Grid, Limits, Objective]:
    """Fill in the defaults, and strip from the grid, with a warning, what the paper's linear model does not have."""
    limits, objective = limits or Limits(), objective or Objective()
    require_kind("grid", grid, Grid)
    require_kind("limits", limits, Limits)
    require_kind("objective", objective, Objective)
    if extras := beyond_linear(grid):
        message = f"the paper's MILP has no {' and no '.join(extras)}, so {grid.name} is solved without them"
        warnings.warn(message, UflsWarning, stacklevel=3)
        grid = linear_part(grid)
    return grid, limits, objective


def simulated_objective(run: Simulation, objective: Objective) -> float:
    """Return eq. 15 of a simulation."""
    deviation_hz, shed_mw = run.bus_hz - run.grid.nominal_hz, np.zeros(len(run.grid.buses))
    for trip in run.trips:
        shed_mw[run.grid.bus_index[trip.bus]] += trip.shed_mw
    return float(objective.value(run.grid, np.abs(deviation_hz).max(axis=0), shed_mw, deviation_hz[-1]))
