"""Writing a MILP as algebra, and holding it as the sparse matrices that either solver takes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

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
        low, high = (np.where(self.integer, x.round(), side) for side in (self.low, self.high))
        return replace(self, low=low, high=high, integer=np.zeros_like(self.integer))


class Linear:
    """An array of expressions `terms @ x + constant`, with NumPy's indexing and arithmetic. Comparing gives rows."""

    __array_ufunc__ = None  # so that `array * linear` comes here

    def __init__(self, terms: sparse.csr_array, constant: ArrayLike) -> None:
        self.terms, self.constant = terms, np.asarray(constant, dtype=float)
        self.shape = self.constant.shape

    @property
    def columns(self) -> Indices:
        """The column of each entry, in an array of plain variables."""
        return np.asarray(self.terms.indices, dtype=np.intp).reshape(self.shape)

    def at(self, x: Floats) -> Floats:
        return np.asarray((self.terms @ x[: self.terms.shape[1]]).reshape(self.shape) + self.constant)

    def padded(self, shape: tuple[int, ...], width: int) -> sparse.csr_array:
        """Return the terms, broadcast to `shape`, over `width` columns."""
        terms = self.terms if shape == self.shape else self.terms[np.broadcast_to(self._index(), shape).ravel()]
        return sparse.csr_array((terms.data, terms.indices, terms.indptr), (terms.shape[0], width))

    def sum(self, axis: int | tuple[int, ...] | None = None) -> "Linear":
        kept = self.constant.sum(axis, keepdims=True)
        group = np.broadcast_to(np.arange(kept.size).reshape(kept.shape), self.shape).ravel()
        adder = sparse.csr_array((np.ones(group.size), (group, np.arange(group.size))), (kept.size, group.size))
        return Linear(adder @ self.terms, self.constant.sum(axis))

    def _index(self) -> Indices:
        return np.arange(self.constant.size).reshape(self.shape)

    def __getitem__(self, key: Any) -> "Linear":
        return Linear(self.terms[np.ravel(self._index()[key])], self.constant[key])

    def __add__(self, other: "Linear | ArrayLike") -> "Linear":
        if not isinstance(other, Linear):
            other = Linear(sparse.csr_array((np.size(other), 0)), other)
        constant, width = self.constant + other.constant, max(self.terms.shape[1], other.terms.shape[1])
        return Linear(self.padded(constant.shape, width) + other.padded(constant.shape, width), constant)

    def __mul__(self, factor: ArrayLike) -> "Linear":
        constant = self.constant * np.asarray(factor)
        terms = self.padded(constant.shape, self.terms.shape[1]).copy()
        terms.data *= np.broadcast_to(factor, constant.shape).ravel().repeat(np.diff(terms.indptr))
        return Linear(terms, constant)

    def __matmul__(self, matrix: np.ndarray) -> "Linear":
        """Multiply along the last axis."""
        each = sparse.kron(sparse.eye_array(math.prod(self.shape[:-1])), sparse.csr_array(np.atleast_2d(matrix.T)))
        return Linear(sparse.csr_array(each @ self.terms), self.constant @ matrix)

    def __sub__(self, other: "Linear | Floats | float") -> "Linear":
        return self + other * -1

    def __rsub__(self, other: ArrayLike) -> "Linear":
        return self * -1 + other

    def __le__(self, other: "Linear | Floats | float") -> "Rows":
        return self - other, -np.inf, 0

    def __ge__(self, other: "Linear | Floats | float") -> "Rows":
        return self - other, 0, np.inf

    def __eq__(self, other: "Linear | Floats | float") -> "Rows":  # type: ignore[override]
        return self - other, 0, 0

    __radd__, __rmul__ = __add__, __mul__


Rows = tuple[Linear, Floats | float, Floats | float]  # an expression, and its least and most values


class Builder:
    """Collects named variables and rows. An entry's name is that of its array, with its labels in brackets."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._names: tuple[list[str], list[str]] = [], []  # of the columns, and of the rows
        self.objective = Linear(sparse.csr_array((1, 0)), 0)  # to be minimised
        self._rows: list[Rows] = [(Linear(sparse.csr_array((0, 0)), []), 0, 0)]

    def variables(
        self, name: str, *axes: Any, low: ArrayLike = 0.0, high: ArrayLike = np.inf, integer: ArrayLike = False
    ) -> Linear:
        """Add an array of variables, with a sequence of labels for each axis."""
        shape, first = tuple(map(len, axes)), len(self._names[0])
        self._columns.append(np.array([np.broadcast_to(v, shape).ravel() for v in (low, high, integer)], dtype=float))
        self._names[0].extend(_names(name, axes))
        return Linear(sparse.eye_array(len(self._names[0]), format="csr")[first:], np.zeros(shape))

    def add(self, name: str, rows: Rows, *axes: Any) -> None:
        """Add a comparison, such as `shed_mw.sum() <= 1250`. Without `axes`, its rows are numbered."""
        self._rows.append(rows)
        self._names[1].extend(_names(name, axes or [range(size) for size in rows[0].shape]))

    def build(self) -> Milp:
        width, (low, high, integer) = len(self._names[0]), np.hstack(self._columns)
        matrix = sparse.vstack([linear.padded(linear.shape, width) for linear, _, _ in self._rows], format="csr")
        matrix.eliminate_zeros()
        sides = np.hstack([[np.ravel(a - each.constant), np.ravel(b - each.constant)] for each, a, b in self._rows])
        cost, offset = self.objective.padded((), width).toarray()[0], float(self.objective.constant)
        return Milp(cost, low, high, integer > 0, matrix, sides[0], sides[1], offset, *self._names)


def _names(name: str, axes: Sequence[Any]) -> list[str]:
    pattern = "{0}[{1}]" if name and axes else "{0}{1}"
    return [pattern.format(name, ",".join(map(str, labels))) for labels in product(*axes)]
