"""Checks on the matrices that the ready-made problems take."""

from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array
from ..linalg.operators import Operator, as_array, check_hermitian, operator
from ..statement.alignments import check_gram_memory


def checked(name: str, value: Any, *, symmetric: bool = False, real: bool = True) -> Any:
    """A finite matrix, dense or sparse."""
    matrix = value if sparse.issparse(value) else np.asarray(value)
    if matrix.dtype.kind not in ("biuf" if real else "biufc"):
        raise TypeError(f"{name} must be a matrix of {'real ' * real}numbers")
    matrix = operator(name, matrix)
    if symmetric:
        check_hermitian(name, matrix)
    return matrix


def dense(matrix: Operator) -> Array:
    """As an array, if the machine can hold the work on one of that size."""
    if not isinstance(matrix, np.ndarray):
        check_gram_memory([matrix.shape[0]])
    return as_array(matrix)


def matrix_list(name: str, value: Any) -> list[Operator]:
    if sparse.issparse(value) or not hasattr(value, "__len__") or any(len(np.shape(entry)) != 2 for entry in value):
        raise ValueError(f"{name} must be a list of matrices, one for each constraint; wrap a single one in [ ]")
    return [operator(f"{name}[{j}]", entry) for j, entry in enumerate(value)]
