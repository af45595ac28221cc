"""A list of matrices shaped like Y, used as the linear map Y ↦ (⟨W_1, Y⟩, …, ⟨W_m, Y⟩)."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import ZERO, Array, Parts, Point, parts

POWER_STEPS = 6  # the norms only set scales, so a few steps of the power method are enough


class Stack:
    """For each part of Y, one dense or sparse array that holds a flattened matrix in every row."""

    def __init__(self, rows: Sequence[Any], shapes: Sequence[tuple[int, ...]], product: bool) -> None:
        self.rows, self.shapes, self.product = list(rows), list(shapes), product

    @classmethod
    def from_rows(cls, rows: Array, template: Point) -> "Stack":
        """From points like `template`, each one flattened into a row."""
        arrays = parts(template)
        pieces = np.split(rows, np.cumsum([part.nbytes // 8 for part in arrays])[:-1], axis=1)
        views = [piece.view(part.dtype) for piece, part in zip(pieces, arrays, strict=True)]
        return cls(views, [part.shape for part in arrays], isinstance(template, Parts))

    @classmethod
    def parse(cls, matrices: Any, name: str) -> "Stack":
        """From a user's list of matrices; on a product, each entry is a list with one matrix for each factor."""
        if sparse.issparse(matrices) or not hasattr(matrices, "__len__"):
            raise TypeError(f"{name} must be a list of matrices, one for each constraint; wrap a single one in [ ]")
        if len(matrices) == 0:
            return cls([], [], product=False)
        product = _depth(matrices[0]) == 3
        vectors = isinstance(matrices, list | tuple) and all(getattr(entry, "ndim", 0) == 1 for entry in matrices)
        if not vectors and any(_depth(entry) != 2 + product for entry in matrices):
            raise ValueError(f"{name} must be a list of matrices, one for each constraint; wrap a single one in [ ]")
        if product and len({len(entry) for entry in matrices}) > 1:
            raise ValueError(f"the entries of {name} differ in their number of parts")
        columns = zip(*matrices, strict=True) if product else [matrices]
        rows, shapes = zip(*(_as_rows(column, name) for column in columns), strict=True)
        return cls(rows, shapes, product)

    def __len__(self) -> int:
        return self.rows[0].shape[0] if self.rows else 0

    def __getitem__(self, j: int) -> Point:
        rows = [part[j : j + 1].toarray() if sparse.issparse(part) else part[j] for part in self.rows]
        return self._shaped(rows)

    def apply(self, y: Point) -> Array:
        """⟨W_j, Y⟩ for every j."""
        terms = ((rows @ part.ravel().conj()).real for rows, part in zip(self.rows, parts(y), strict=False))
        return sum(terms, np.zeros(len(self)))

    def combine(self, coefficients: Array) -> Point:
        """Σ c_j W_j; the scalar 0 for an empty stack."""
        return self._shaped([columns @ coefficients for columns in self._columns]) if len(self) else ZERO

    @cached_property
    def _columns(self) -> list[Any]:
        return [rows.T for rows in self.rows]  # SciPy would transpose a sparse array at every product

    def _shaped(self, flat: Sequence[Array]) -> Point:
        matrices = [row.reshape(shape) for row, shape in zip(flat, self.shapes, strict=True)]
        return Parts(matrices) if self.product else matrices[0]

    def times(self, part: int, x: Array) -> Array:
        """W_j X for every j, in one part, as an (m, n, p) array."""
        if not len(self):
            return np.zeros((0, *x.shape), x.dtype)
        rows, (n, k) = self.rows[part], self.shapes[part]
        if sparse.issparse(rows):
            return (rows.reshape(len(self) * n, k) @ x).reshape(len(self), n, x.shape[1])
        return rows.reshape(len(self), n, k) @ x

    @cached_property
    def gram(self) -> Array:
        """⟨W_i, W_j⟩."""
        products = (rows.conj() @ rows.T for rows in map(_without_empty_columns, self.rows))
        return sum(((p.toarray() if sparse.issparse(p) else p).real for p in products), np.zeros((len(self),) * 2))

    @cached_property
    def lengths(self) -> Array:
        """The Frobenius norms."""
        return np.sqrt(
            sum(((abs(rows) ** 2).sum(axis=1) for rows in map(_without_empty_columns, self.rows)), np.zeros(len(self)))
        )

    @cached_property
    def spectral_norms(self) -> Array:
        """An estimate of ‖W_j‖₂ for Hermitian matrices, with 1 in place of 0."""
        norms = np.zeros(len(self))
        for rows, shape in zip(self.rows, self.shapes, strict=True):
            start = np.random.default_rng(0).standard_normal(shape[1])
            for j in range(len(self)):
                matrix, vector = rows[j : j + 1].reshape(shape), start
                for _ in range(POWER_STEPS):
                    vector = matrix @ (vector / (np.linalg.norm(vector) or 1.0))
                norms[j] = max(norms[j], np.linalg.norm(vector))
        return np.where(norms > 0, norms, 1.0)


def asymmetries(rows: Any, n: int) -> Array:
    """The largest entry of W − Wᴴ for each flattened n × n matrix."""
    if not sparse.issparse(rows):
        return np.array([np.abs((w := row.reshape(n, n)) - w.conj().T).max(initial=0.0) for row in rows])
    i, j = np.divmod(rows.indices.astype(np.int64), n)
    places, where = np.unique(np.concatenate([rows.indices, j * n + i]), return_inverse=True)
    pairs = zip((rows.data, rows.data.conj()), np.split(where, 2), strict=True)
    own, mirrored = (sparse.csr_array((data, at, rows.indptr), (rows.shape[0], len(places) + 1)) for data, at in pairs)
    return np.asarray(abs(own - mirrored).max(axis=1).toarray()).ravel()


def _without_empty_columns(rows: Any) -> Any:
    """A sparse row of an n × n matrix has n² columns, too many for SciPy to transpose."""
    if not sparse.issparse(rows):
        return rows
    places, where = np.unique(rows.indices, return_inverse=True)
    return sparse.csr_array((rows.data, where, rows.indptr), (rows.shape[0], len(places) + 1))


def _depth(entry: Any) -> int:
    if hasattr(entry, "ndim"):
        return int(entry.ndim)
    return 1 + _depth(entry[0]) if isinstance(entry, list | tuple) and entry else 0


def _as_rows(matrices: Sequence[Any], name: str) -> tuple[Any, tuple[int, ...]]:
    checked = [sparse.coo_array(matrix) if sparse.issparse(matrix) else np.asarray(matrix) for matrix in matrices]
    for j, matrix in enumerate(checked):
        if matrix.dtype.kind not in "biufc":
            raise TypeError(f"{name}[{j}] must hold numbers")
        if matrix.shape != checked[0].shape:
            raise ValueError(f"{name}[{j}] has shape {matrix.shape}, but {name}[0] has shape {checked[0].shape}")
        if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
            raise ValueError(f"{name}[{j}] has entries that are not finite")
    flat = [matrix.reshape(1, -1) for matrix in checked]
    if any(map(sparse.issparse, flat)):
        rows = sparse.vstack([sparse.csr_array(row) for row in flat], format="csr")
    else:
        rows = np.concatenate(flat)
    return rows.astype(np.result_type(rows.dtype, float), copy=False), checked[0].shape
