"""Approximate inverses of H − σI, with σ just below the spectrum of a large Hermitian H."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from .arrays import Array
from .operators import Operator

PLANAR = 8  # a bandwidth² within this multiple of n is that of a flat mesh, whose factors stay sparse
CG_STEPS = 12
SLOW = 0.2  # a step that leaves more than this share of the residual shows that the factors are out of date
LEAST_USES = 3  # a factorisation costs about as much as this many steps


def preconditioner(matrices: list[Operator]) -> "Polynomial":
    """For any combination of these matrices."""
    if all(map(sparse.issparse, matrices)):
        pattern = sparse.csr_array(sum(abs(matrix) for matrix in matrices))
        place = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
        rows, columns = pattern.nonzero()
        if np.abs(place[rows] - place[columns]).max(initial=0) ** 2 <= PLANAR * len(place):
            return Factorised()
    return Polynomial()


class Polynomial:
    """A few steps of conjugate gradients for each column, which need only products."""

    def __call__(self, matrix: Operator, levels: Array, residuals: Array) -> Array:
        """`levels` are the present estimates of the lowest eigenvalues."""
        solution, direction, squares = np.zeros_like(residuals), residuals, _dots(residuals, residuals)
        going = np.ones(len(squares), bool)
        for _ in range(CG_STEPS):
            image = matrix @ direction - levels.min() * direction
            curvatures = _dots(direction, image)
            blocked = going & (curvatures <= 0)  # such a direction lies below every level, so it is the one to take
            solution[:, blocked], going = direction[:, blocked], going & ~blocked
            lengths = np.divide(squares, curvatures, out=np.zeros(len(going)), where=going)
            solution += lengths * direction
            residuals = residuals - lengths * image
            squares, last = _dots(residuals, residuals), squares
            going &= squares > 1e-6 * last
            direction = residuals + np.divide(squares, last, out=np.zeros(len(going)), where=going) * direction
        return solution


class Factorised(Polynomial):
    """A sparse factorisation, which is kept for as long as it works well."""

    def __init__(self) -> None:
        self._factors: Any = None
        self._uses, self._residual = 0, np.inf

    def __call__(self, matrix: Operator, levels: Array, residuals: Array) -> Array:
        size = float(np.median(np.linalg.norm(residuals, axis=0)))
        if self._factors is None or (self._uses >= LEAST_USES and size > SLOW * self._residual):
            self._factors = None  # so that two sets are never held at once
            self._factors, self._uses = _definite_factors(sparse.csc_array(matrix), levels, size), 0
        self._uses, self._residual = self._uses + 1, size
        if np.iscomplexobj(residuals) and matrix.dtype.kind != "c":
            return np.asarray(self._factors.solve(residuals.real) + 1j * self._factors.solve(residuals.imag))
        return np.asarray(self._factors.solve(residuals))


def _definite_factors(matrix: Any, levels: Array, error: float) -> Any:
    """With the shift lowered until the pivots are positive, which they must be at Gershgorin's bound."""
    diagonal, sums = matrix.diagonal().real, abs(matrix).sum(axis=0)
    rounding = 1e-9 * (sums.max() or 1.0)
    floor, margin = (diagonal + abs(diagonal) - sums).min() - rounding, np.ptp(levels) / 2 + 2 * error + rounding
    while True:
        shift = max(levels.min() - margin, floor)
        shifted = matrix - shift * sparse.eye_array(len(diagonal), format="csc")
        try:
            factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError:  # a pivot is exactly zero
            if shift == floor:
                raise
        else:
            if shift == floor or (factors.U.diagonal().real > 0).all():
                return factors
        margin *= 8


def _dots(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->j", a.conj(), b).real)
