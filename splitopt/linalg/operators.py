"""Matrices that may be dense, sparse or known only by their products."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .arrays import Array, adjoint, gaussian

Operator: TypeAlias = Any  # an array, a CSR array or a LinearOperator

ASYMMETRY = 1e-9  # relative; more is not rounding


def operator(name: str, value: Any) -> Operator:
    """A user's matrix, checked and with entries of double precision."""
    if isinstance(value, LinearOperator):
        return value
    matrix: Any = sparse.csr_array(value) if sparse.issparse(value) else np.asarray(value)
    if matrix.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be a matrix of numbers, a sparse matrix or a LinearOperator")
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(f"{name} must be a matrix, not of shape {matrix.shape}")
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        raise ValueError(f"{name} has entries that are not finite")
    return matrix.astype(np.result_type(matrix.dtype, float), copy=False)


def check_hermitian(name: str, matrix: Operator) -> None:
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix, not of shape {matrix.shape}")
    if isinstance(matrix, LinearOperator):  # seen through two random vectors
        probes = gaussian(np.empty((matrix.shape[0], 2), np.result_type(matrix.dtype, float)), np.random.default_rng(0))
        matrix = adjoint(probes) @ (matrix @ probes)
    if abs(matrix - matrix.conj().T).max() > ASYMMETRY * abs(matrix).max():
        raise ValueError(f"{name} is not symmetric")


def conjugate_transpose(matrix: Operator) -> Operator:
    if isinstance(matrix, LinearOperator):
        return matrix.H
    return sparse.csr_array(matrix.conj().T) if sparse.issparse(matrix) else matrix.conj().T


def from_products(size: int, dtype: Any, times: Any) -> LinearOperator:
    """A Hermitian operator, from the function that multiplies a block of columns by it."""

    def times_vector(vector: Array) -> Array:
        return np.asarray(times(vector.reshape(size, 1)))

    return LinearOperator((size, size), times_vector, times_vector, times, dtype=dtype, rmatmat=times)


def combination(weights: Any, matrices: Sequence[Operator]) -> Operator:
    """Σ c_j A_j, which is sparse if all of them are, and is otherwise known by its products."""
    pairs = [(float(c), matrix) for c, matrix in zip(weights, matrices, strict=True) if c] or [(0.0, matrices[0])]
    if all(map(sparse.issparse, matrices)):
        return sparse.csr_array(sum(c * matrix for c, matrix in pairs), dtype=_dtype(matrices))
    return from_products(matrices[0].shape[0], _dtype(matrices), lambda x: sum(c * (a @ x) for c, a in pairs))


def _dtype(matrices: Sequence[Operator]) -> Any:
    return np.result_type(*(matrix.dtype for matrix in matrices))


def as_array(matrix: Operator) -> Array:
    if isinstance(matrix, LinearOperator):
        return np.asarray(matrix @ np.eye(matrix.shape[1]))
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def added(matrices: Sequence[Operator]) -> Operator:
    """The sum: sparse if all are, known by its products if any is, and else dense."""
    if any(isinstance(matrix, LinearOperator) for matrix in matrices):
        return combination(np.ones(len(matrices)), matrices)
    return sum(matrices[1:], matrices[0])


def weighted_sum(weights: Array, matrices: Sequence[Operator]) -> Operator:
    """Σ c_j A_j with its entries, if all have theirs. Thousands of sparse matrices are added in one pass."""
    if not all(map(sparse.issparse, matrices)):
        return added([weight * matrix for weight, matrix in zip(weights, matrices, strict=True)])
    every_row = np.arange(matrices[0].shape[0])
    rows = np.concatenate([every_row.repeat(matrix.indptr[1:] - matrix.indptr[:-1]) for matrix in matrices])
    columns = np.concatenate([matrix.indices for matrix in matrices])
    entries = np.concatenate([weight * matrix.data for weight, matrix in zip(weights, matrices, strict=True)])
    return sparse.csr_array((entries, (rows, columns)), matrices[0].shape)
