"""Eigenproblems with a twist."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..linalg.arrays import Array, inner, single
from ..linalg.operators import check_hermitian
from ..statement.alignments import Identity
from ..statement.blocks import L1
from ..statement.manifolds import Stiefel
from ..statement.problem import Hessian, SplittingProblem
from ..validation import check_count, check_range
from .inputs import checked, matrix_list
from .linear import LinearProblem


class ConstrainedEigenproblem(LinearProblem):
    """Minimise Tr(XᴴCX) over p orthonormal columns, subject to Tr(XᴴW_jX) = b_j or to bounds.

    Parameters
    ----------
    C : matrix
        Hermitian: dense, sparse or a `LinearOperator`.
    p : int
        The columns.
    W : list of matrices, optional
        Like C.
    b, lower, upper : float or array, optional
        The targets or the bounds, as in `Affine`.
    """

    def __init__(self, C: Any, p: int, W: Any = (), b: Any = None, *, lower: Any = None, upper: Any = None) -> None:
        C = C if isinstance(C, LinearOperator) else checked("C", C, real=False)
        check_hermitian("C", C)
        W = matrix_list("W", W)
        for j, matrix in enumerate(W):
            if matrix.shape != C.shape:
                raise ValueError(f"W[{j}] has shape {matrix.shape}, but C has shape {C.shape}")
            check_hermitian(f"W[{j}]", matrix)
        manifold = Stiefel(C.shape[0], p, any(matrix.dtype.kind == "c" for matrix in [C, *W]))
        super().__init__(manifold, p, [C], [[matrix] for matrix in W], 0.0, b=b, lower=lower, upper=upper)

    @property
    def matrix(self) -> Array:
        """C as a dense array. It may then be changed in place, so from here on the problem is solved densely."""
        self._factored = None
        return np.asarray(self.gradient)

    @matrix.setter
    def matrix(self, value: Array) -> None:
        self.gradient = value


class CompressedModes(SplittingProblem):
    """Minimise Tr(XᵀHX) + weight · ‖X‖₁: p localised modes of a free particle on a ring of n points.

    H is −½ times the periodic three-point Laplacian, with spacing length / n.

    Parameters
    ----------
    n, p : int
        The points and the modes.
    weight : float
        Of the ℓ1 norm.
    length : float, default 50
        Of the ring.
    """

    alignment = Identity()

    def __init__(self, n: int, p: int, weight: float, length: float = 50.0) -> None:
        check_count("n", n, 3)
        check_range("length", length)
        self.manifold, self.block = Stiefel(n, p), L1(weight)
        stencil = sparse.diags_array([-1.0, -1.0, 2.0, -1.0, -1.0], offsets=[1 - n, -1, 0, 1, n - 1], shape=(n, n))
        self.hamiltonian = stencil.tocsr() * (n / length) ** 2 / 2

    def objective(self, y: Array) -> tuple[float, Array]:
        image = self.hamiltonian @ y
        return inner(y, image), 2 * image

    def hessian(self) -> Hessian:
        return lambda _, v: self.objective(single(v))[1]
