"""Writing a MILP as algebra, and holding it as the sparse matrices that either solver takes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ufls_core.records.grid import Floats, Indices

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Milp:
    """Minimise cost @ x + offset, with row_low <= matrix @ x <= row_high and low <= x <= high."""

    cost: Floats
    low: Floats
    high: Floats
    integer: Mask
    matrix: sparse.csr_array
    row_low: Floats
    row_high: Floats
    offset: float = 0.0
    column_names: Sequence[str] = ()
    row_names: Sequence[str] = ()

    def with_integers_fixed(self, x: Floats) -> "Milp":
        """Return the LP that is left when each integer column has its value in `x`."""
        low = np.where(self.integer, x.round(), self.low)
        high = np.where(self.integer, x.round(), self.high)
        return replace(self, low=low, high=high, integer=np.zeros_like(self.integer))

    def with_objective(self, objective: "Linear") -> "Milp":
        """Return the same rows and columns, with this to minimise."""
        cost = objective.padded((), len(self.low)).toarray()[0]
        return replace(self, cost=cost, offset=float(objective.constant))


class Linear:
    """An array of expressions `terms @ x + constant`, with NumPy's indexing and arithmetic. Comparing gives rows."""

    __array_ufunc__ = None  # so that `array * linear` comes here

    def __init__(self, terms: sparse.csr_array, constant: ArrayLike) -> None:
        self.terms = terms
        self.constant = np.asarray(constant, dtype=float)
        self.shape = self.constant.shape

    @classmethod
    def of_numbers(cls, values: ArrayLike) -> "Linear":
        """Return expressions that hold no variable."""
        return cls(sparse.csr_array((np.size(values), 0)), values)

    @property
    def columns(self) -> Indices:
        """The column of each entry, in an array of plain variables."""
        return np.asarray(self.terms.indices, dtype=np.intp).reshape(self.shape)

    def at(self, x: Floats) -> Floats:
        """Return the value of each expression at a point."""
        return np.asarray((self.terms @ x[: self.terms.shape[1]]).reshape(self.shape) + self.constant)

    def padded(self, shape: tuple[int, ...], width: int) -> sparse.csr_array:
        """Return the terms, broadcast to `shape`, over `width` columns."""
        terms = self.terms if shape == self.shape else self.terms[np.broadcast_to(self._index(), shape).ravel()]
        if terms.shape[1] == width:
            return terms
        return sparse.csr_array((terms.data, terms.indices, terms.indptr), (terms.shape[0], width))

    def sum(self, axis: int | tuple[int, ...] | None = None) -> "Linear":
        if not self.terms.nnz:
            return Linear.of_numbers(self.constant.sum(axis))
        kept = self.constant.sum(axis, keepdims=True)
        group = np.broadcast_to(np.arange(kept.size).reshape(kept.shape), self.shape).ravel()
        adder = sparse.csr_array((np.ones(group.size), (group, np.arange(group.size))), (kept.size, group.size))
        return Linear(adder @ self.terms, self.constant.sum(axis))

    def cumsum_at(self, key: tuple[Indices, ...]) -> "Linear":
        """Return `cumsum(axis=0)[key]`, without the many terms of the entries that are not asked for."""
        constant = self.constant.cumsum(axis=0)[key]
        if not self.terms.nnz:
            return Linear.of_numbers(constant)
        row, earlier = np.nonzero(np.arange(self.shape[0]) <= key[0][:, None])
        entry = self._index()[(earlier, *(index[row] for index in key[1:]))]
        adder = sparse.csr_array((np.ones(len(row)), (row, entry)), (len(constant), self.constant.size))
        return Linear(adder @ self.terms, constant)

    def _index(self) -> Indices:
        return np.arange(self.constant.size).reshape(self.shape)

    def __getitem__(self, key: Any) -> "Linear":
        if not self.terms.nnz:
            return Linear.of_numbers(self.constant[key])
        return Linear(self.terms[np.ravel(self._index()[key])], self.constant[key])

    def __add__(self, other: "Linear | ArrayLike") -> "Linear":
        if not isinstance(other, Linear):
            constant = self.constant + np.asarray(other)
            return Linear(self.padded(constant.shape, self.terms.shape[1]), constant)
        if not other.terms.nnz:
            return self + other.constant
        if not self.terms.nnz:
            return other + self.constant
        constant = self.constant + other.constant
        width = max(self.terms.shape[1], other.terms.shape[1])
        return Linear(self.padded(constant.shape, width) + other.padded(constant.shape, width), constant)

    def __mul__(self, factor: ArrayLike) -> "Linear":
        constant = self.constant * np.asarray(factor)
        terms = self.padded(constant.shape, self.terms.shape[1])
        if terms.nnz:
            terms = terms.copy()
            terms.data *= np.broadcast_to(factor, constant.shape).ravel().repeat(np.diff(terms.indptr))
        return Linear(terms, constant)

    def __matmul__(self, matrix: np.ndarray) -> "Linear":
        """Multiply along the last axis."""
        if not self.terms.nnz:
            return Linear.of_numbers(self.constant @ matrix)
        identity = sparse.eye_array(math.prod(self.shape[:-1]))
        each = sparse.kron(identity, sparse.csr_array(np.atleast_2d(matrix.T)), format="csr")
        return Linear(sparse.csr_array(each @ self.terms), self.constant @ matrix)

    def __sub__(self, other: "Linear | Floats | float") -> "Linear":
        return self + other * -1

    def __rsub__(self, other: ArrayLike) -> "Linear":
        return self * -1 + other

    def __le__(self, other: "Linear | Floats | float") -> "Rows":
        return Rows(self - other, -np.inf, 0)

    def __ge__(self, other: "Linear | Floats | float") -> "Rows":
        return Rows(self - other, 0, np.inf)

    def __eq__(self, other: "Linear | Floats | float") -> "Rows":  # type: ignore[override]
        return Rows(self - other, 0, 0)

    __radd__ = __add__
    __rmul__ = __mul__


class Rows(NamedTuple):
    """The rows `low <= expression <= high`."""

    expression: Linear
    low: Floats | float
    high: Floats | float


class Names(Sequence[str]):
    """Names such as `shed_mw[1,39]`: an array's name and an entry's labels. They are spelt out only if one is read."""

    def __init__(self, arrays: Sequence[tuple[str, Sequence[Any]]]) -> None:
        self._arrays = tuple(arrays)

    @cached_property
    def _spelt(self) -> list[str]:
        names = []
        for name, axes in self._arrays:
            for labels in product(*axes):
                entry = ",".join(map(str, labels))
                names.append(f"{name}[{entry}]" if name and axes else name + entry)
        return names

    def __len__(self) -> int:
        return sum(math.prod(map(len, axes)) for _, axes in self._arrays)

    def __getitem__(self, index: Any) -> Any:
        return self._spelt[index]


class Builder:
    """Collects variables, rows and an objective. Their names are for people: no solve depends on them."""

    def __init__(self) -> None:
        self.objective = Linear.of_numbers(0)  # to be minimised
        self.column_count = 0
        self.row_count = 0
        self._columns = [np.zeros((3, 0))]  # each array's lower bounds, upper bounds, and marks on its integers
        self._rows = [Rows(Linear.of_numbers([]), 0, 0)]
        self._column_names: list[tuple[str, Sequence[Any]]] = []
        self._row_names: list[tuple[str, Sequence[Any]]] = []

    def variables(
        self, name: str, *axes: Any, low: ArrayLike = 0.0, high: ArrayLike = np.inf, integer: ArrayLike = False
    ) -> Linear:
        """Add an array of variables, with a sequence of labels for each axis."""
        shape = tuple(map(len, axes))
        first = self.column_count
        self.column_count += math.prod(shape)
        self._columns.append(np.array([np.broadcast_to(v, shape).ravel() for v in (low, high, integer)], dtype=float))
        self._column_names.append((name, axes))
        count = self.column_count - first
        one_a_row = (np.ones(count), first + np.arange(count), np.arange(count + 1))
        return Linear(sparse.csr_array(one_a_row, (count, self.column_count)), np.zeros(shape))

    def add(self, name: str, rows: Rows, *axes: Any) -> None:
        """Add a comparison, such as `shed_mw.sum() <= 1250`. Without `axes`, its rows are numbered."""
        self._rows.append(rows)
        self.row_count += rows.expression.constant.size
        self._row_names.append((name, axes or [range(size) for size in rows.expression.shape]))

    def build(self) -> Milp:
        """Return all that has been added, as matrices."""
        low, high, integer = np.hstack(self._columns)
        blocks = [rows.expression.padded(rows.expression.shape, self.column_count) for rows in self._rows]
        matrix = sparse.vstack(blocks, format="csr")
        matrix.eliminate_zeros()
        return Milp(
            cost=self.objective.padded((), self.column_count).toarray()[0],
            low=low,
            high=high,
            integer=integer > 0,
            matrix=matrix,
            row_low=np.concatenate([np.ravel(rows.low - rows.expression.constant) for rows in self._rows]),
            row_high=np.concatenate([np.ravel(rows.high - rows.expression.constant) for rows in self._rows]),
            offset=float(self.objective.constant),
            column_names=Names(self._column_names),
            row_names=Names(self._row_names),
        )
