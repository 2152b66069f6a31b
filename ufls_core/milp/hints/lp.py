"""A small dense LP that grows between solves, and restarts from its last basis."""

import highspy
import numpy as np
from numpy.typing import ArrayLike

from ufls_core.records.grid import Floats, Indices

# These LPs take well under a millisecond: presolve, scaling and steepest-edge weights cost more than they save.
OPTIONS: dict[str, bool | int | str] = {
    "output_flag": False,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
}


class GrowingLp:
    """Minimise cost @ x, with low <= x <= high and rows of the form matrix @ x >= least."""

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        for name, value in OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self.rows = self.solves = 0

    def reset(self, cost: Floats, low: Floats, high: Floats) -> None:
        """Start a new problem with these columns and no rows."""
        self._highs.clearModel()
        self._highs.addCols(len(cost), cost, low, high, 0, [], [], [])
        self.rows = 0

    def add_rows(self, matrix: Floats, least: ArrayLike) -> Indices:
        count = len(matrix)
        self._highs.addRows(count, least, np.full(count, np.inf), *_compressed(matrix))
        self.rows += count
        return np.arange(self.rows - count, self.rows)

    def add_columns(self, cost: Floats, matrix: Floats) -> None:
        """Non-negative columns; `matrix` is (rows, new columns)."""
        count = len(cost)
        self._highs.addCols(count, cost, np.zeros(count), np.full(count, np.inf), *_compressed(matrix.T))

    def drop(self, column: int, rows: Indices) -> None:
        """Fix a column at zero, and switch some rows off."""
        self._highs.changeColBounds(column, 0, 0)
        self._highs.changeRowsBounds(len(rows), rows, np.full(len(rows), -np.inf), np.full(len(rows), np.inf))

    def solve(self) -> Floats | None:
        """The solution, or None if there is none."""
        self.solves += 1
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        return np.array(self._highs.getSolution().col_value)

    @property
    def objective(self) -> float:
        return float(self._highs.getObjectiveValue())

    @property
    def duals(self) -> Floats:
        """One for each row, never negative."""
        return np.array(self._highs.getSolution().row_dual, dtype=float).clip(0)


def _compressed(matrix: Floats) -> tuple[int, Indices, Indices, Floats]:
    outer, inner = matrix.nonzero()
    return len(outer), outer.searchsorted(np.arange(len(matrix))), inner, matrix[outer, inner]
