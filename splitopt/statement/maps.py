"""Alignments for terms: a matrix times X, traces of quadratic forms, and any smooth map."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, Parts, Point, conform, each, inner, like, parts
from ..linalg.operators import Operator, check_hermitian, conjugate_transpose, operator
from .alignments import Alignment

MANY = 8  # beyond this many sparse matrices, one pass over their common pattern beats a product with each


class Linear(Alignment):
    """The alignment Y = QX.

    Parameters
    ----------
    Q : matrix
        Dense, sparse or a `LinearOperator` with an adjoint.
    """

    def __init__(self, Q: Any) -> None:
        self.Q = operator("Q", Q)
        self._adjoint = conjugate_transpose(self.Q)

    def __call__(self, x: Point) -> Array:
        return np.asarray(self.Q @ x)

    def pullback(self, x: Point, gradient: Array) -> Array:
        pulled = np.asarray(self._adjoint @ gradient)
        return pulled if np.iscomplexobj(x) else pulled.real

    def check(self, x: Point) -> None:
        if isinstance(x, Parts) or x.ndim > 2:
            raise ValueError("Linear needs a manifold of vectors or matrices; for any other, use Map")
        if self.Q.shape[1] != len(x):
            raise ValueError(f"Q has {self.Q.shape[1]} columns, but X has {len(x)} rows")


class Traces(Alignment):
    """The alignment Y_j = Tr(XᴴW_jX). It never forms XXᴴ.

    Parameters
    ----------
    W : list of matrices
        Hermitian, and each dense, sparse or a `LinearOperator`. On a product manifold each entry is a list with one
        matrix for each factor.
    """

    degree = 2

    def __init__(self, W: Any) -> None:
        if sparse.issparse(W) or not hasattr(W, "__len__") or len(W) == 0 or getattr(W, "ndim", 3) != 3:
            raise TypeError("W must be a list of one or more matrices; wrap a single one in [ ]")
        self.product = _is_list(W[0])
        columns = zip(*W, strict=True) if self.product else [W]
        self.forms = [_Forms(column) for column in columns]

    def __len__(self) -> int:
        return len(self.forms[0].matrices)

    def __call__(self, x: Point) -> Array:
        return np.asarray(sum(forms.values(_columns(part)) for forms, part in zip(self.forms, parts(x), strict=True)))

    def pullback(self, x: Point, gradient: Array) -> Point:
        pairs = zip(self.forms, parts(x), strict=True)
        return like(x, (forms.times(2 * gradient, _columns(part)).reshape(part.shape) for forms, part in pairs))

    def check(self, x: Point) -> None:
        sizes, rows = [forms.size for forms in self.forms], [len(part) for part in parts(x)]
        if sizes != rows or any(part.ndim > 2 for part in parts(x)):
            raise ValueError(f"the matrices in W have {sizes} rows, but X has the shape {[a.shape for a in parts(x)]}")
        for forms, part in zip(self.forms, parts(x), strict=True):
            if forms.is_complex and not np.iscomplexobj(part):
                raise ValueError("W is complex but the manifold is real; pass complex=True to the manifold")


def _is_list(entry: Any) -> bool:
    """Whether an entry of W is a list of matrices, and not a matrix written as a list of rows."""
    return isinstance(entry, list | tuple) and len(getattr(entry[0], "shape", np.shape(entry[0]))) == 2


def _columns(x: Array) -> Array:
    return x.reshape(len(x), -1)


class _Forms:
    """The matrices of one factor."""

    def __init__(self, matrices: Sequence[Any]) -> None:
        self.matrices: list[Operator] = [operator(f"W[{j}]", matrix) for j, matrix in enumerate(matrices)]
        self.size, self.is_complex = self.matrices[0].shape[0], any(w.dtype.kind == "c" for w in self.matrices)
        for j, matrix in enumerate(self.matrices):
            if matrix.shape != self.matrices[0].shape:
                raise ValueError(f"W[{j}] has shape {matrix.shape}, but W[0] has shape {self.matrices[0].shape}")
        self._pattern: _Pattern | None = None
        if len(self.matrices) > MANY and all(map(sparse.issparse, self.matrices)):
            self._pattern = _Pattern(self.matrices)
        for j in range(len(self.matrices)) if self._pattern is None else self._pattern.suspects():
            check_hermitian(f"W[{j}]", self.matrices[j])

    def values(self, x: Array) -> Array:
        if self._pattern:
            return self._pattern.values(x)
        return np.array([inner(x, matrix @ x) for matrix in self.matrices])

    def times(self, coefficients: Array, x: Array) -> Array:
        """Σ c_j W_j X."""
        if self._pattern:
            return np.asarray(self._pattern.combined(coefficients) @ x)
        return np.asarray(sum((c * (w @ x) for c, w in zip(coefficients, self.matrices, strict=True) if c), 0.0 * x))


class _Pattern:
    """Many sparse matrices, as rows over the places where any of them has an entry."""

    def __init__(self, matrices: Sequence[Any]) -> None:
        n = matrices[0].shape[0]
        rows = np.concatenate([np.repeat(np.arange(n), np.diff(matrix.indptr)) for matrix in matrices])
        columns = np.concatenate([matrix.indices for matrix in matrices])
        keys, places = np.unique(
            np.concatenate([rows * n + columns, columns * np.int64(n) + rows]), return_inverse=True
        )
        own, self._mirrored = np.split(places, 2)
        starts = np.cumsum([0, *(len(matrix.data) for matrix in matrices)])
        entries = np.concatenate([matrix.data for matrix in matrices])
        self._table = sparse.csr_array((entries, own, starts), (len(matrices), len(keys)))
        self._by_place = sparse.csr_array(self._table.T)
        self._rows, self._columns = np.divmod(keys, n)
        row_starts = np.searchsorted(self._rows, np.arange(n + 1))
        self._blank = sparse.csr_array((np.zeros(len(keys)), self._columns, row_starts), (n, n))

    def suspects(self) -> Array:
        """The matrices that are not exactly Hermitian."""
        table = self._table
        mirror = sparse.csr_array((table.data.conj(), self._mirrored, table.indptr), table.shape)
        return np.flatnonzero(abs(table - mirror).sum(axis=1))

    def values(self, x: Array) -> Array:
        products = np.einsum("ij,ij->i", x.take(self._rows, 0).conj(), x.take(self._columns, 0))
        return np.asarray((self._table @ products).real)

    def combined(self, coefficients: Array) -> Any:
        matrix = copy.copy(self._blank)  # SciPy's constructor would check the pattern again, at the cost of a product
        matrix.data = self._by_place @ coefficients
        return matrix


class Map(Alignment):
    """The alignment Y = function(X), for any smooth function.

    Parameters
    ----------
    function : callable
        x ↦ an array, or `Parts`.
    pullback : callable
        (x, g) ↦ the gradient in X of ⟨g, function(X)⟩. `check_gradient` tests it.
    """

    def __init__(self, function: Callable[[Point], Any], pullback: Callable[[Point, Any], Point]) -> None:
        if not (callable(function) and callable(pullback)):
            raise TypeError("Map takes a function of x, and its pullback, a function of (x, g)")
        self._function, self._pullback = function, pullback

    def __call__(self, x: Point) -> Point:
        image = self._function(each(np.copy, x))  # it may work in place
        return Parts(map(_numbers, image)) if isinstance(image, Parts) else _numbers(image)

    def pullback(self, x: Point, gradient: Point) -> Point:
        pulled = self._pullback(each(np.copy, x), each(np.copy, gradient))
        return conform(pulled, x, "the result of the pullback")


def _numbers(value: Any) -> Array:
    array = np.asarray(value)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"the function of a Map must return numbers, not {type(value).__name__}")
    return np.array(array, np.result_type(array.dtype, float), order="C")
