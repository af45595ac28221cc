"""Eigenproblems with a twist."""

from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, inner
from ..statement.alignments import Identity
from ..statement.blocks import L1, Affine
from ..statement.manifolds import Stiefel
from ..statement.problem import SplittingProblem
from ..validation import check_count, check_range
from .inputs import checked


class ConstrainedEigenproblem(SplittingProblem):
    """Minimise Tr(XᵀCX) over p orthonormal columns, subject to Tr(XᵀW_jX) = b_j, or to bounds as in `Affine`."""

    def __init__(self, C: Any, p: int, W: Any = (), b: Any = None, *, lower: Any = None, upper: Any = None) -> None:
        self.matrix = checked("C", C, symmetric=True, dense=True, real=False)
        self.block = block = Affine(W, b, lower=lower, upper=upper) if len(W) else Affine([], [])
        self.manifold = Stiefel(len(self.matrix), p, any(map(np.iscomplexobj, [self.matrix, *block.matrices.rows])))

    def objective(self, y: Array) -> tuple[float, Array]:
        return inner(self.matrix, y), self.matrix


class CompressedModes(SplittingProblem):
    """Minimise Tr(XᵀHX) + weight · ‖X‖₁: p localised modes of a free particle on a ring of n points.

    H is −½ times the periodic three-point Laplacian, with spacing length / n.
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
