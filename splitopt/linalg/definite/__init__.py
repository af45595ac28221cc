"""How far a large Hermitian matrix is from positive semidefinite, as a bound and not as an estimate.

An iterative eigensolver only ever shows that an eigenvalue is low, never that there is no lower one. A factorisation
does show that. Where none is affordable, Lanczos's method from a random start shows it but for a known, tiny risk.
"""

import numpy as np
from scipy import sparse

from ..arrays import Array
from .factorised import by_factorisation, is_affordable
from .lanczos import by_lanczos
from .pencil import Pencil, Shift

__all__ = ["Pencil", "Shift", "least_shift"]


def least_shift(pencil: Pencil, goal: float, near_null: Array, *, sharp: bool = True) -> Shift:
    """A δ ≥ 0 for which S + δD is positive semidefinite.

    It is within `goal` if the least such δ is well within that. Otherwise it is close to the least if `sharp`, and of
    its size if not. The span of `near_null` may hold eigenvectors with eigenvalues near zero, which saves time.
    """
    matrix = pencil.matrix
    if isinstance(matrix, np.ndarray) or (sparse.issparse(matrix) and is_affordable(matrix)):
        return by_factorisation(pencil, goal, sharp)
    if pencil.diagonal_weight() is not None:
        return by_lanczos(pencil, goal, near_null, sharp)
    return by_factorisation(pencil, goal, sharp)
