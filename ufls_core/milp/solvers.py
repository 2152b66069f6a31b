"""The two solvers: Gurobi first, and HiGHS when Gurobi is missing, expired or too small."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from threading import Event
from typing import Any, Literal

import highspy
import numpy as np

from ufls_core.errors import SolveError
from ufls_core.milp.matrices import Milp
from ufls_core.records.grid import Floats
from ufls_core.records.require import require_choice

SOLVERS = ("auto", "gurobi", "highs")
SIZE_LIMIT_ERROR = 10010
WAKE_S = 0.1
# Times a big-M of 60 Hz, the solvers' own tolerances would let a relay trip on the wrong side of its threshold.
INTEGER_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Effort:
    """When a solver stops. It holds no time limit, so a solve gives the same answer on every run."""

    relative_gap: float = 1e-6
    nodes: int | None = None


SMALL_MILP = Effort(nodes=100)


@dataclass(frozen=True, eq=False)
class SolverResult:
    """What a solver found. `x` is None when it found no point. `bound` holds for the matrices that it was given."""

    solver: str
    status: Literal["solved", "stopped", "infeasible"]
    x: Floats | None = None
    objective: float = np.inf
    bound: float = np.inf


class GurobiUnavailableError(SolveError):
    """gurobipy is missing, or its licence has expired or is too small for the model."""


def solve_milp(milp: Milp, solver: str, effort: Effort, start: Floats | None = None) -> SolverResult:
    """Solve with `auto`, `gurobi` or `highs`; only `auto` falls back. The solver fills in the NaNs of `start`."""
    require_choice("solver", solver, SOLVERS)
    if solver != "highs":
        try:
            return _solve_with_gurobi(milp, effort, start)
        except GurobiUnavailableError as error:
            if solver == "gurobi":
                raise GurobiUnavailableError(f"{error}; or use the solver 'highs'") from None
    result = _solve_with_highs(milp, effort, start, presolve="on")
    # Presolve has been reported to call feasible big-M models infeasible.
    return _solve_with_highs(milp, effort, start, presolve="off") if result.status == "infeasible" else result


def least_cost(milp: Milp, cost: Floats) -> float:
    """Return a lower bound on `cost @ x` over a small MILP that has a solution; minus infinity if there is none."""
    result = solve_milp(replace(milp, cost=cost, offset=0.0), "highs", SMALL_MILP)
    return -np.inf if result.status == "infeasible" else result.bound  # the status also stands for "unbounded"


def is_infeasible(milp: Milp) -> bool:
    """Return whether a small MILP is proved to have no solution."""
    return solve_milp(replace(milp, cost=np.zeros_like(milp.cost)), "highs", SMALL_MILP).status == "infeasible"


def gurobi_model(milp: Milp, start: Floats | None = None) -> Any:
    """Return the matrices as a silent `gurobipy.Model`. A row with two different sides becomes two."""
    try:
        import gurobipy
    except ImportError:
        raise GurobiUnavailableError("gurobipy is not installed; install it") from None
    with _licence_errors(milp):
        model: Any = gurobipy.Model("ufls", env=_environment())
    kinds = np.where(milp.integer, np.where((milp.low >= 0) & (milp.high <= 1), "B", "I"), "C")
    x = model.addMVar(len(kinds), milp.low, milp.high, milp.cost, kinds, list(milp.column_names) or "")
    equal = milp.row_low == milp.row_high
    sides = np.column_stack([milp.row_low, np.where(equal, np.inf, milp.row_high)])
    row, side = np.nonzero(np.isfinite(sides))
    senses = np.where(equal[row], "=", np.array([">", "<"])[side])
    names = [milp.row_names[index] for index in row.tolist()] if milp.row_names else None
    model.addMConstr(milp.matrix[row], x, senses, sides[row, side], names or "")
    model.ObjCon = milp.offset
    model.Params.IntFeasTol = INTEGER_TOLERANCE
    if start is not None:
        x.Start = np.nan_to_num(start, nan=gurobipy.GRB.UNDEFINED)
    model.update()
    return model


@cache
def _environment() -> Any:
    import gurobipy

    return gurobipy.Env(params={"OutputFlag": 0})


@contextmanager
def _licence_errors(milp: Milp) -> Iterator[None]:
    import gurobipy

    try:
        yield
    except gurobipy.GurobiError as error:
        problem = f"Gurobi cannot run ({error}); if pip's licence has expired, upgrade gurobipy"
        if error.errno == SIZE_LIMIT_ERROR:
            rows, columns = milp.matrix.shape
            problem = f"this Gurobi licence is too small for {rows:,} rows and {columns:,} columns; use a full one"
        raise GurobiUnavailableError(problem) from None


def _solve_with_gurobi(milp: Milp, effort: Effort, start: Floats | None) -> SolverResult:
    with gurobi_model(milp, start) as model, _licence_errors(milp):
        from gurobipy import GRB

        model.Params.MIPGap = effort.relative_gap
        if effort.nodes is not None:  # a stopped solve depends on the number of threads
            model.Params.NodeLimit = effort.nodes
            model.Params.Threads = 1
        _run(model.optimize, model.terminate)
        if model.Status == GRB.INTERRUPTED:
            raise KeyboardInterrupt
        if model.Status in (GRB.INFEASIBLE, GRB.INF_OR_UNBD):
            return SolverResult("gurobi", "infeasible")
        point = np.array(model.X) if model.SolCount else None
        objective = model.ObjVal if model.SolCount else np.inf
        bound = model.ObjBound if model.IsMIP else None
        return _result("gurobi", model.Status == GRB.OPTIMAL, point, objective, bound)


def _solve_with_highs(milp: Milp, effort: Effort, start: Floats | None, presolve: str) -> SolverResult:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", presolve)
    highs.setOptionValue("mip_rel_gap", effort.relative_gap)
    highs.setOptionValue("mip_feasibility_tolerance", INTEGER_TOLERANCE)
    if effort.nodes:
        highs.setOptionValue("mip_max_nodes", effort.nodes)
    matrix = milp.matrix
    integers = np.flatnonzero(milp.integer)
    highs.addCols(len(milp.cost), milp.cost, milp.low, milp.high, 0, [], [], [])
    highs.addRows(matrix.shape[0], milp.row_low, milp.row_high, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), dtype=np.uint8))
    highs.changeObjectiveOffset(milp.offset)
    if start is not None:
        known = np.flatnonzero(~np.isnan(start))
        highs.setSolution(len(known), known, start[known])
    stop = Event()
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(stop.is_set()))
    _run(highs.run, stop.set)

    status = highs.getModelStatus()
    if status in (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kUnboundedOrInfeasible):
        return SolverResult("highs", "infeasible")
    info = highs.getInfo()
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    point = np.array(highs.getSolution().col_value) if found else None
    objective = info.objective_function_value if found else np.inf
    bound = info.mip_dual_bound if len(integers) else None
    return _result("highs", status == highspy.HighsModelStatus.kOptimal, point, objective, bound)


def _result(solver: str, solved: bool, x: Floats | None, objective: float, mip_bound: float | None) -> SolverResult:
    lp_bound = objective if solved else -np.inf
    bound = lp_bound if mip_bound is None else mip_bound
    return SolverResult(solver, "solved" if solved else "stopped", x, objective, bound)


def _run(solve: Callable[[], object], stop: Callable[[], object]) -> None:
    """Run a solver on a thread of its own, so that Ctrl-C reaches Python at once."""
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(solve)
        try:
            while wait([running], WAKE_S).not_done:  # a wait without end would sleep through the signal
                pass
        finally:
            while not running.done():
                stop()
                wait([running], WAKE_S)
    running.result()
