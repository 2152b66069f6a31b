"""Reading the user's `constraints=` function into matrices."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from ufls_core.errors import InfeasibleError, InputError, SolveError
from ufls_core.milp.matrices import Builder, Milp
from ufls_core.milp.solvers import GurobiUnavailableError, gurobi_model, is_infeasible, least_cost
from ufls_core.milp.task import bus_labels
from ufls_core.records.grid import Grid
from ufls_core.records.limits import Limits

Constraints = Callable[[Any, Any], object]  # (gurobipy.Model, setting)


def read_constraints(constraints: Constraints | None, grid: Grid, limits: Limits) -> Milp | None:
    """Call the user's function once, and return the variables, the rows and the objective term that it added.

    The columns are `threshold_hz`, `shed_mw` and the user's own. Being plain numbers, they suit either solver and
    any worker, and they key a stored solve by what the function did.
    """
    if constraints is None:
        return None
    if not callable(constraints):
        raise InputError(f"constraints: a {type(constraints).__name__} is not a function; give one of (model, setting)")
    stages = limits.stages
    builder = Builder()
    builder.variables("threshold_hz", range(1, stages + 1), high=grid.nominal_hz)
    builder.variables("shed_mw", range(1, stages + 1), bus_labels(grid), high=grid.sheddable_mw)
    blank = builder.build()
    try:
        model = gurobi_model(blank)
    except GurobiUnavailableError as error:
        raise SolveError(f"constraints are written in gurobipy, whichever solver runs: {error}") from None
    from gurobipy import MVar

    with model:
        decisions = MVar.fromlist(model.getVars())
        setting = SimpleNamespace(threshold_hz=decisions[:stages], shed_mw=decisions[stages:].reshape((stages, -1)))
        returned = constraints(model, setting)
        model.update()
        _require_linear(model, decisions.tolist(), returned)
        _add_bounds_as_rows(model, decisions.tolist(), blank)
        rows = _matrices(model)
    if is_infeasible(rows):
        raise InfeasibleError("the constraints contradict each other, or ask more of a bus than its load; loosen them")
    if rows.cost.any() and least_cost(rows, rows.cost) == -np.inf:
        raise InputError("constraints: the term of the objective has no least value; bound the variables that it holds")
    return rows


def _require_linear(model: Any, decisions: list[Any], returned: object) -> None:
    from gurobipy import TempConstr

    kinds = np.array(model.getAttr("VType", model.getVars()))
    found = {
        "a comparison that is returned and not given to model.addConstr": isinstance(returned, TempConstr),
        "a quadratic constraint": model.NumQConstrs,
        "a general constraint (such as an indicator, min, max or abs)": model.NumGenConstrs,
        "an SOS constraint": model.NumSOS,
        "a semi-continuous variable": np.isin(kinds, ["S", "N"]).any(),
        "a new type for a variable of the setting": (kinds[: len(decisions)] != "C").any(),
        "removing a variable of the setting": any(variable.index < 0 for variable in decisions),
        "a quadratic or piecewise objective": model.IsQP or model.NumPWLObjVars,
        "a list of objectives": model.IsMultiObj,
    }
    for problem, is_found in found.items():
        if is_found:
            remedy = "add only variables, linear rows and one linear term of the objective"
            raise InputError(f"constraints: {problem} cannot be honoured; {remedy}")


def _add_bounds_as_rows(model: Any, decisions: list[Any], blank: Milp) -> None:
    """The MILP has its own variables for the setting, so a bound that the function set on one travels as a row."""
    for variable, low, high in zip(decisions, blank.low, blank.high, strict=True):
        if low != variable.LB:
            model.addLConstr(variable, ">", variable.LB, f"least_{variable.VarName}")
        if high != variable.UB:
            model.addLConstr(variable, "<", variable.UB, f"most_{variable.VarName}")
    model.update()


def _matrices(model: Any) -> Milp:
    kinds = np.array(model.getAttr("VType", model.getVars()))
    low, high = np.where(kinds == "B", np.clip([model.LB, model.UB], 0, 1), [model.LB, model.UB])
    rows = model.getConstrs()
    senses = model.getAttr("Sense", rows)
    sides = model.getAttr("RHS", rows)
    return Milp(
        cost=model.ModelSense * np.array(model.Obj),  # a term to maximise is subtracted
        low=low,
        high=high,
        integer=kinds != "C",
        matrix=sparse.csr_array(model.getA() if rows else (0, len(low))),
        row_low=np.where(np.isin(senses, "<"), -np.inf, sides),
        row_high=np.where(np.isin(senses, ">"), np.inf, sides),
        offset=model.ModelSense * model.ObjCon,
        column_names=model.VarName,
        row_names=model.getAttr("ConstrName", rows),
    )
