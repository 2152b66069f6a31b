"""The paper's Ideal setting: eq. 22 for one known outage, confirmed by the simulator."""

import warnings
from dataclasses import dataclass, field

import numpy as np

from ufls_core.errors import SolveError, UflsWarning
from ufls_core.milp.instance import Candidate, Instance, build_instance
from ufls_core.milp.optimise import optimise
from ufls_core.milp.solvers import SOLVERS
from ufls_core.physics.simulation import Simulation, simulate
from ufls_core.records.grid import Floats, Grid
from ufls_core.records.limits import Limits
from ufls_core.records.objective import Objective
from ufls_core.records.outage import Outage, OutageLike, OutageModel, as_outage, outage_label
from ufls_core.records.require import require_choice, require_kind, require_number
from ufls_core.records.settings import Settings, staged_settings

AGREEMENT = 1e-4
OPTIMAL_GAP = 1e-4


@dataclass(frozen=True)
class Solution:
    """`lower_bound` holds for eq. 22 with no restriction. `thresholds_hz` includes the unused stages."""

    outage: Outage
    settings: Settings = field(repr=False)
    thresholds_hz: tuple[float, ...]
    solver: str
    objective: float
    simulated_objective: float
    lower_bound: float
    variables: int
    constraints: int

    @property
    def gap(self) -> float:
        """No setting is better by more than this share of the objective."""
        return max(0.0, 1 - self.lower_bound / self.objective) if self.objective > 0 else 0.0

    @property
    def status(self) -> str:
        """`optimal` only where the bound shows it; otherwise `feasible`."""
        return "optimal" if self.gap <= OPTIMAL_GAP else "feasible"


def solve_ideal(
    grid: Grid,
    outage: OutageLike,
    *,
    limits: Limits | None = None,
    objective: Objective | None = None,
    outage_model: OutageModel = "paper",
    solver: str = "auto",
    effort: float = 1.0,
) -> Solution:
    """Choose thresholds, amounts and buses for one outage, on the paper's clock.

    `solver` is `auto`, `gurobi` or `highs`. `effort` scales the work limits. Raises `InfeasibleError` if
    no setting meets the limits, and `SolveError` if none was found.
    """
    require_choice("solver", solver, SOLVERS)
    require_number("effort", effort, above=0, at_most=1000)
    grid, limits, objective = as_paper_problem(grid, limits, objective)
    units = as_outage(grid, outage)
    instance = build_instance(grid, units, limits, objective, outage_model)
    try:
        found = optimise(instance, solver, effort)
    except SolveError as error:
        raise type(error)(f"outage {outage_label(units)}: {error}") from None
    thresholds_hz = _thresholds_hz(grid, instance, found.plan)
    shed_mw = np.zeros((limits.stages, len(grid.buses)))
    trips = found.plan.trips
    # Rounded down, so that no cap is passed.
    shed_mw[trips.stage, instance.site_bus[trips.site]] = np.floor(found.plan.amounts * instance.cap_mw * 1e6) / 1e6
    settings = staged_settings(grid, thresholds_hz, shed_mw, pickup_s=limits.pickup_s, breaker_s=limits.breaker_s)

    run = simulate(grid, settings, units, horizon_s=limits.horizon_s, clock="paper", outage_model=outage_model)
    simulated = simulated_objective(run, objective)
    within_limits = grid.nominal_hz - run.nadir_hz <= limits.floor_drop_hz and run.df_ss_hz <= limits.settling_band_hz
    if abs(simulated - found.plan.objective) > AGREEMENT or not within_limits:
        raise SolveError(
            f"outage {outage_label(units)}: the simulator does not confirm the plan from {found.solver} "
            f"(objective {found.plan.objective:.6f}, simulated {simulated:.6f}); try the other solver"
        )
    return Solution(
        outage=units,
        settings=settings,
        thresholds_hz=tuple(thresholds_hz.tolist()),
        solver=found.solver,
        objective=round(found.plan.objective, 8),
        simulated_objective=round(simulated, 8),
        lower_bound=round(float(found.lower_bound), 8),
        variables=found.variables,
        constraints=found.constraints,
    )


def as_paper_problem(grid: Grid, limits: Limits | None, objective: Objective | None) -> tuple[Grid, Limits, Objective]:
    """The defaults filled in, and the grid without governor limits, which the paper's MILP does not have."""
    limits, objective = limits or Limits(), objective or Objective()
    require_kind("grid", grid, Grid)
    require_kind("limits", limits, Limits)
    require_kind("objective", objective, Objective)
    if all(unit.p_max_mw is None for unit in grid.generators):
        return grid, limits, objective
    message = f"the paper's MILP has no governor limits, so p_max_mw of {grid.name} is ignored while solving"
    warnings.warn(message, UflsWarning, stacklevel=3)
    return grid.without_governor_limits(), limits, objective


def simulated_objective(run: Simulation, objective: Objective) -> float:
    """Eq. 15 of a simulation."""
    deviation_hz, shed_mw = run.bus_hz - run.grid.nominal_hz, np.zeros(len(run.grid.buses))
    for trip in run.trips:
        shed_mw[run.grid.bus_index[trip.bus]] += trip.shed_mw
    return float(objective.value(run.grid, np.abs(deviation_hz).max(axis=0), shed_mw, deviation_hz[-1]))


def _thresholds_hz(grid: Grid, instance: Instance, plan: Candidate) -> Floats:
    """The tie-break: a stage that sheds nothing takes the highest threshold that eq. 19 allows."""
    thresholds_hz = np.minimum(plan.thresholds_hz, instance.highest_hz)
    if not instance.limits.fixed_thresholds_hz:
        for stage in np.setdiff1d(np.arange(len(thresholds_hz)), plan.trips.stage):
            thresholds_hz[stage] = (
                thresholds_hz[stage - 1] - instance.limits.gap_hz if stage else instance.highest_hz[0]
            )
    return np.round(grid.nominal_hz + thresholds_hz, 7)
