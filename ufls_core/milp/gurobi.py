"""Gurobi, through gurobipy."""

from functools import cache
from typing import Any

import numpy as np

from ufls_core.errors import SolveError
from ufls_core.milp.matrices import Effort, Milp, Outcome
from ufls_core.records.grid import Floats

SIZE_LIMIT_ERROR = 10010


class GurobiUnavailableError(SolveError):
    """gurobipy is missing, or its licence has expired or is too small for the model."""


@cache
def _environment() -> Any:
    import gurobipy

    return gurobipy.Env(params={"OutputFlag": 0})


def solve_with_gurobi(milp: Milp, effort: Effort, start: Floats | None) -> Outcome:
    try:
        import gurobipy
    except ImportError:
        raise GurobiUnavailableError("gurobipy is not installed; install it, or use the solver 'highs'") from None
    try:
        with gurobipy.Model(env=_environment()) as model:
            return _solve(model, milp, effort, start, gurobipy.GRB)
    except gurobipy.GurobiError as error:
        if error.errno == SIZE_LIMIT_ERROR:
            problem = f"this Gurobi licence is too small for {milp.constraints:,} rows and {milp.variables:,} columns"
        else:
            problem = f"Gurobi cannot run ({error}); if pip's licence has expired, upgrade gurobipy"
        raise GurobiUnavailableError(f"{problem}; or use the solver 'highs'") from None


def _solve(model: Any, milp: Milp, effort: Effort, start: Floats | None, codes: Any) -> Outcome:
    x = model.addMVar(milp.variables, lb=milp.low, ub=milp.high, obj=milp.cost, vtype=np.where(milp.binary, "B", "C"))
    equal = milp.row_low == milp.row_high
    for sense, side, rows in (
        ("=", milp.row_low, equal),
        (">", milp.row_low, np.isfinite(milp.row_low) & ~equal),
        ("<", milp.row_high, np.isfinite(milp.row_high) & ~equal),
    ):
        model.addMConstr(milp.matrix[rows], x, sense, side[rows])
    if start is not None:
        x.Start = start
    model.Params.Threads, model.Params.MIPGap, model.Params.IntFeasTol = 1, effort.relative_gap, 1e-8
    if effort.nodes is not None:
        model.Params.NodeLimit = effort.nodes
    if effort.seconds is not None:
        model.Params.TimeLimit = effort.seconds
    model.optimize()

    if model.Status in (codes.INFEASIBLE, codes.INF_OR_UNBD):
        return Outcome("gurobi", "infeasible", None, np.inf, np.inf)
    solved = model.Status == codes.OPTIMAL
    point, objective = (np.array(x.X), model.ObjVal) if model.SolCount else (None, np.inf)
    bound = model.ObjBound if model.IsMIP else objective if solved else -np.inf
    return Outcome("gurobi", "solved" if solved else "stopped", point, objective, bound)
