"""Choosing a solver: Gurobi first, and HiGHS when Gurobi is missing, expired or too small."""

from ufls_core.milp.gurobi import GurobiUnavailableError, solve_with_gurobi
from ufls_core.milp.highs import solve_with_highs
from ufls_core.milp.matrices import Effort, Milp, Outcome
from ufls_core.records.grid import Floats
from ufls_core.records.require import require_choice

SOLVERS = ("auto", "gurobi", "highs")


def solve_milp(milp: Milp, solver: str, effort: Effort, start: Floats | None = None) -> Outcome:
    """Only `auto` falls back; asking for `gurobi` by name gives Gurobi or an error."""
    require_choice("solver", solver, SOLVERS)
    if solver != "highs":
        try:
            return solve_with_gurobi(milp, effort, start)
        except GurobiUnavailableError:
            if solver == "gurobi":
                raise
    return solve_with_highs(milp, effort, start)
