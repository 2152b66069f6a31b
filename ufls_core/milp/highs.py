"""HiGHS, through highspy."""

from typing import Any

import highspy
import numpy as np

from ufls_core.milp.matrices import Effort, Milp, Outcome
from ufls_core.records.grid import Floats


def load_into_highs(milp: Milp) -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addCols(milp.variables, milp.cost, milp.low, milp.high, 0, [], [], [])
    matrix = milp.matrix
    highs.addRows(milp.constraints, milp.row_low, milp.row_high, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    binaries = np.flatnonzero(milp.binary)
    highs.changeColsIntegrality(len(binaries), binaries, np.ones(len(binaries), dtype=np.uint8))
    return highs


def solve_with_highs(milp: Milp, effort: Effort, start: Floats | None) -> Outcome:
    outcome = _solve(milp, effort, start, presolve="on")
    # Presolve has been reported to call feasible big-M models infeasible.
    return _solve(milp, effort, start, presolve="off") if outcome.status == "infeasible" else outcome


def _solve(milp: Milp, effort: Effort, start: Floats | None, presolve: str) -> Outcome:
    highs = load_into_highs(milp)
    options = {
        "presolve": presolve,
        "mip_rel_gap": effort.relative_gap,
        "mip_feasibility_tolerance": 1e-8,
        "mip_max_nodes": effort.nodes,
        "time_limit": effort.seconds,
    }
    for name, value in options.items():
        if value is not None:
            highs.setOptionValue(name, value)
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start)), start)
    highs.run()

    status, info, codes = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
    if status in (codes.kInfeasible, codes.kUnboundedOrInfeasible):
        return Outcome("highs", "infeasible", None, np.inf, np.inf)
    solved, found = status == codes.kOptimal, info.primal_solution_status == highspy.kSolutionStatusFeasible
    point, objective = (
        (np.array(highs.getSolution().col_value), info.objective_function_value) if found else (None, np.inf)
    )
    bound = info.mip_dual_bound if milp.binary.any() else objective if solved else -np.inf
    return Outcome("highs", "solved" if solved else "stopped", point, objective, bound)
