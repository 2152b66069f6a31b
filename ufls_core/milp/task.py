"""What one solve is asked: the grid, the outage, the limits, and the user's own constraints as matrices."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from ufls_core.errors import InfeasibleError, InputError, SolveError
from ufls_core.milp.matrices import Builder, Milp
from ufls_core.milp.solvers import SOLVERS, Effort, GurobiUnavailableError, gurobi_model, solve_milp
from ufls_core.records.grid import Grid, Indices
from ufls_core.records.limits import Limits
from ufls_core.records.objective import Objective
from ufls_core.records.outage import Outage, OutageModel
from ufls_core.records.require import require_choice, require_number

Constraints = Callable[[Any, Any], object]  # (gurobipy.Model, setting)
# Past this many sheddable buses, only the most useful ones are offered to the solver.
MOST_SITES = 40


@dataclass(frozen=True)
class IdealTask:
    """The arguments of one `solve_ideal`, checked. `user_rows` comes from `read_constraints`."""

    grid: Grid
    outage: Outage
    limits: Limits
    objective: Objective
    outage_model: OutageModel = "paper"
    solver: str = "auto"
    effort: float = 1.0
    user_rows: Milp | None = None

    def __post_init__(self) -> None:
        require_choice("solver", self.solver, SOLVERS)
        require_number("effort", self.effort, above=0, at_most=1000)

    @property
    def decimals(self) -> int:
        """Of an amount in MW. Under the user's constraints there are more, so that rounding breaks none."""
        return 9 if self.user_rows else 6

    @property
    def cap_mw(self) -> float:
        return self.grid.load_mw * self.limits.stage_cap_pct / 100

    @property
    def samples(self) -> int:
        return max(1, round(self.limits.horizon_s / self.limits.step_s)) + 1

    @cached_property
    def pickup_steps(self) -> int:
        """K_db of eq. 17."""
        return max(1, math.ceil(self.limits.pickup_s / self.limits.step_s - 1e-9))

    @cached_property
    def delay_steps(self) -> int:
        """The steps from the first sample below the threshold to the first without the load."""
        return self.pickup_steps + math.ceil(self.limits.breaker_s / self.limits.step_s - 1e-9)

    @property
    def offers_every_bus(self) -> bool:
        return len(self.sites) == int(np.count_nonzero(self.grid.sheddable_mw))

    @cached_property
    def sites(self) -> Indices:
        """The buses that may shed. On a large grid: those with the most relief for the price, and the user's."""
        grid, stages = self.grid, self.limits.stages
        # By name, so that the order of the grid's rows changes nothing.
        sites = np.array(sorted(np.flatnonzero(grid.sheddable_mw), key=lambda bus: grid.buses[bus].name), dtype=np.intp)
        if len(sites) <= MOST_SITES:
            return sites
        merit = (grid.sheddable_mw * (1 - grid.beta) / (self.objective.prices(grid)[1] + 1e-12))[sites]
        sites = sites[np.argsort(-merit, kind="stable")]
        enough = int(np.searchsorted(np.cumsum(grid.sheddable_mw[sites]), 1.2 * stages * self.cap_mw)) + 1
        offered = np.arange(len(sites)) < max(MOST_SITES, enough)
        if rows := self.user_rows:  # the buses that the constraints cannot do without
            cost = np.zeros_like(rows.cost)
            shed = stages + np.arange(stages)[:, None] * len(grid.buses) + sites
            cost[shed] = ~offered
            if (x := solve_milp(replace(rows, cost=cost), "highs", Effort(nodes=100)).x) is not None:
                offered |= x[shed].any(axis=0)
        return sites[offered]


def bus_labels(grid: Grid) -> np.ndarray:
    """Return the buses' names as an .lp file can hold them; their positions, if that would merge two."""
    labels = [re.sub(r"[^\w.]", "_", bus.name, flags=re.ASCII)[:100] for bus in grid.buses]
    return np.array(labels if len(set(labels)) == len(labels) else range(len(labels)), dtype=str)


def read_constraints(constraints: Constraints | None, grid: Grid, limits: Limits) -> Milp | None:
    """Call the user's function once, and return what it added as matrices.

    The columns are `threshold_hz`, `shed_mw` and the user's own. Being plain numbers, they suit either solver and
    any worker, and they key a stored solve by what the function did.
    """
    if constraints is None:
        return None
    if not callable(constraints):
        raise InputError(f"constraints: a {type(constraints).__name__} is not a function; give one of (model, setting)")
    stages, blank = limits.stages, Builder()
    blank.variables("threshold_hz", range(1, stages + 1), high=grid.nominal_hz)
    blank.variables("shed_mw", range(1, stages + 1), bus_labels(grid), high=grid.sheddable_mw)
    given = blank.build()
    try:
        model = gurobi_model(given)
    except GurobiUnavailableError as error:
        raise SolveError(f"constraints are written in gurobipy, whichever solver runs: {error}") from None
    from gurobipy import MVar, TempConstr

    with model:
        ours = MVar.fromlist(model.getVars())
        setting = SimpleNamespace(threshold_hz=ours[:stages], shed_mw=ours[stages:].reshape((stages, -1)))
        returned = constraints(model, setting)
        model.update()
        kinds = np.array(model.getAttr("VType", model.getVars()))
        for refused, problem in (
            (isinstance(returned, TempConstr), "a comparison that is returned and not given to model.addConstr"),
            (model.NumQConstrs, "a quadratic constraint"),
            (model.NumGenConstrs, "a general constraint (such as an indicator, min, max or abs)"),
            (model.NumSOS, "an SOS constraint"),
            (np.isin(kinds, ["S", "N"]).any(), "a semi-continuous variable"),
            ((kinds[: ours.size] != "C").any(), "a new type for a variable of the setting"),
            (any(variable.index < 0 for variable in ours.tolist()), "removing a variable of the setting"),
            (any(model.Obj) or model.IsQP or model.NumObj > 1 or model.NumPWLObjVars, "an objective (see Objective)"),
        ):
            if refused:
                raise InputError(f"constraints: {problem} cannot be honoured; add only linear rows and variables")
        # A bound that the function set on the setting becomes a row.
        for variable, least, most in zip(ours.tolist(), given.low, given.high, strict=True):
            if least != variable.LB:
                model.addLConstr(variable, ">", variable.LB, f"least_{variable.VarName}")
            if most != variable.UB:
                model.addLConstr(variable, "<", variable.UB, f"most_{variable.VarName}")
        model.update()
        low, high = np.where(kinds == "B", np.clip([model.LB, model.UB], 0, 1), [model.LB, model.UB])
        senses, sides, names = (model.getAttr(name, model.getConstrs()) for name in ("Sense", "RHS", "ConstrName"))
        row_low = np.where(np.isin(senses, "<"), -np.inf, sides)
        row_high = np.where(np.isin(senses, ">"), np.inf, sides)
        matrix = sparse.csr_array(model.getA() if names else (0, len(low)))
        rows = Milp(np.zeros_like(low), low, high, kinds != "C", matrix, row_low, row_high, 0, model.VarName, names)
    if solve_milp(rows, "highs", Effort(nodes=100)).status == "infeasible":
        raise InfeasibleError("the constraints contradict each other, or ask more of a bus than its load; loosen them")
    return rows
