"""The boundary to the solvers: a MILP as sparse matrices, and what comes back."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ufls_core.records.grid import Floats, Indices


@dataclass(frozen=True, eq=False)
class Milp:
    """Minimise cost @ x, with row_low <= matrix @ x <= row_high and low <= x <= high."""

    cost: Floats
    low: Floats
    high: Floats
    binary: NDArray[np.bool_]
    matrix: sparse.csr_array
    row_low: Floats
    row_high: Floats

    @property
    def variables(self) -> int:
        return len(self.cost)

    @property
    def constraints(self) -> int:
        return len(self.row_low)


@dataclass(frozen=True)
class Effort:
    """When a solver stops. Only `seconds` depends on the machine, so only benchmarks set it."""

    relative_gap: float = 1e-6
    nodes: int | None = None
    seconds: float | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """`x` is None when no point was found. `bound` holds for these matrices alone."""

    solver: str
    status: Literal["solved", "stopped", "infeasible"]
    x: Floats | None
    objective: float
    bound: float


class Builder:
    """Collects columns and rows. A block of columns is an array of their indices, in any shape."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._bounds: list[Floats] = [np.empty((2, 0))]
        self._blocks: list[sparse.coo_array] = []
        self.variables = 0

    def columns(
        self,
        shape: int | tuple[int, ...],
        low: ArrayLike = 0.0,
        high: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        *,
        binary: bool = False,
    ) -> Indices:
        indices = self.variables + np.arange(np.prod(shape), dtype=np.intp).reshape(shape)
        values = (cost, low, np.minimum(high, 1) if binary else high, binary)
        self._columns.append(np.array([np.broadcast_to(v, indices.shape).ravel() for v in values], dtype=float))
        self.variables += indices.size
        return indices

    def rows(self, *terms: tuple[ArrayLike, Indices], low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> None:
        """low <= sum of coefficient * column <= high, one row for each element of the broadcast terms."""
        shape = np.broadcast_shapes(*(np.shape(part) for term in terms for part in term), np.shape(low), np.shape(high))
        count = int(np.prod(shape))
        data, columns = (np.concatenate([np.broadcast_to(t[side], shape).ravel() for t in terms]) for side in (0, 1))
        block = sparse.coo_array((data, (np.tile(np.arange(count), len(terms)), columns)), (count, self.variables))
        self._add(block, np.broadcast_to(low, shape).ravel(), np.broadcast_to(high, shape).ravel())

    def products(self, *terms: tuple[ArrayLike, Indices], low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> None:
        """low <= sum of matrix @ columns <= high. The matrices may be sparse."""
        joined = sparse.hstack([sparse.coo_array(matrix) for matrix, _ in terms], format="coo")
        columns = np.concatenate([np.ravel(indices) for _, indices in terms])
        block = sparse.coo_array((joined.data, (joined.row, columns[joined.col])), (joined.shape[0], self.variables))
        self._add(block, np.asarray(low), np.asarray(high))

    def _add(self, block: sparse.coo_array, low: np.ndarray, high: np.ndarray) -> None:
        self._blocks.append(block)
        self._bounds.append(np.array([np.broadcast_to(side, block.shape[0]) for side in (low, high)], dtype=float))

    def build(self) -> Milp:
        for block in self._blocks:
            block.resize(block.shape[0], self.variables)
        matrix = sparse.csr_array(sparse.vstack(self._blocks), dtype=float)
        matrix.eliminate_zeros()
        cost, low, high, binary = np.hstack(self._columns)
        return Milp(cost, low, high, binary.astype(bool), matrix, *np.hstack(self._bounds))
