"""Checks on the matrices that the ready-made problems take."""

from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.operators import Operator, operator
from ..statement.alignments import check_gram_memory


def checked(name: str, value: Any, *, symmetric: bool = False, dense: bool = False, real: bool = True) -> Any:
    """A finite matrix, which stays sparse unless `dense` is asked for."""
    matrix: Any = sparse.csr_array(value) if sparse.issparse(value) else np.asarray(value)
    if matrix.dtype.kind not in ("biuf" if real else "biufc"):
        raise TypeError(f"{name} must be a matrix of {'real ' * real}numbers")
    if matrix.ndim != 2 or 0 in matrix.shape or (symmetric and matrix.shape[0] != matrix.shape[1]):
        raise ValueError(f"{name} must be a {'square ' * symmetric}matrix, not of shape {matrix.shape}")
    matrix = matrix.astype(np.result_type(matrix.dtype, float), copy=False)
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        raise ValueError(f"{name} has entries that are not finite")
    if symmetric and abs(matrix - matrix.conj().T).max() > 1e-9 * abs(matrix).max():
        raise ValueError(f"{name} is not symmetric")
    if dense and sparse.issparse(matrix):
        check_gram_memory([matrix.shape[1]])
        return matrix.toarray()
    return matrix


def matrix_list(name: str, value: Any) -> list[Operator]:
    if sparse.issparse(value) or not hasattr(value, "__len__") or any(len(np.shape(entry)) != 2 for entry in value):
        raise ValueError(f"{name} must be a list of matrices, one for each constraint; wrap a single one in [ ]")
    return [operator(f"{name}[{j}]", entry) for j, entry in enumerate(value)]
