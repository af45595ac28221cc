"""Approximate inverses of H − σI, with σ near the lowest levels of a large Hermitian H.

One is a sparse factorisation, for matrices with the bandwidth of a flat mesh. Others get a few steps of conjugate
gradients.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .arrays import Array, adjoint
from .definite.factorised import symmetric_factors
from .operators import Operator

PLANAR = 8  # a bandwidth² within this multiple of n is that of a flat mesh, whose factors stay sparse
CLUSTER, DWARFS = 4, 10  # so many levels have a spread to speak of; a gap this many times as wide sets others apart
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

    def __call__(self, matrix: Operator, known: Array, levels: Array, residuals: Array) -> Array:
        """Each residual has its own level as the shift. Outside the `known` vectors, the matrix stays positive."""
        solution, direction, squares = np.zeros_like(residuals), residuals, _dots(residuals, residuals)
        going, goal = np.ones(len(squares), bool), 1e-6 * squares
        for _ in range(CG_STEPS):
            image = matrix @ direction - levels * direction
            image -= known @ (adjoint(known) @ image)
            curvatures = _dots(direction, image)
            blocked = going & (curvatures <= 0)  # such a direction lies below the level, so it is the one to take
            solution[:, blocked], going = direction[:, blocked], going & ~blocked
            lengths = np.divide(squares, curvatures, out=np.zeros(len(going)), where=going)
            solution += lengths * direction
            residuals = residuals - lengths * image
            squares, last = _dots(residuals, residuals), squares
            if not (going := going & (squares > goal)).any():
                break
            direction = residuals + np.divide(squares, last, out=np.zeros(len(going)), where=going) * direction
        return solution


class Factorised(Polynomial):
    """A sparse factorisation, which is kept for as long as it works well."""

    def __init__(self) -> None:
        self._factors: Any = None
        self._uses, self._residual = 0, np.inf

    def __call__(self, matrix: Operator, known: Array, levels: Array, residuals: Array) -> Array:
        """One shift cannot serve levels that lie far below the others, and those need no factors."""
        deep, size = levels < _top_cluster(levels), float(np.median(np.linalg.norm(residuals, axis=0)))
        if self._factors is None or (self._uses >= LEAST_USES and size > SLOW * self._residual):
            self._factors, below = None, known.shape[1] - (~deep).sum()  # two sets are never held at once
            self._factors, self._uses = _factors(sparse.csc_array(matrix), levels[~deep], size, below), 0
        self._uses, self._residual = self._uses + 1, size
        if np.iscomplexobj(residuals) and matrix.dtype.kind != "c":
            solution = self._factors.solve(residuals.real) + 1j * self._factors.solve(residuals.imag)
        else:
            solution = self._factors.solve(residuals)
        if deep.any():
            solution[:, deep] = super().__call__(matrix, known, levels[deep], residuals[:, deep])
        return np.asarray(solution)


def _top_cluster(levels: Array) -> float:
    """The lowest level above the last gap that dwarfs the spread of the levels beyond it."""
    rising = np.sort(levels)
    starts = [high for low, high in pairwise(rising[: 1 - CLUSTER]) if high - low > DWARFS * (rising[-1] - high)]
    return float(max(starts, default=rising[0]))


def _factors(matrix: Any, levels: Array, error: float, below: int) -> Any:
    """With the shift lowered until at most `below` pivots are negative. At Gershgorin's bound none is."""
    diagonal, sums = matrix.diagonal().real, abs(matrix).sum(axis=0)
    rounding = 1e-9 * (sums.max() or 1.0)
    floor, margin = (diagonal + abs(diagonal) - sums).min() - rounding, np.ptp(levels) / 2 + 2 * error + rounding
    while True:
        shift = max(levels.min() - margin, floor)
        shifted = matrix - shift * sparse.eye_array(len(diagonal), format="csc")
        try:
            factors = symmetric_factors(shifted)
        except RuntimeError:  # a pivot is exactly zero
            if shift == floor:
                raise
        else:
            if shift == floor or (factors.U.diagonal().real < 0).sum() <= below:
                return factors
        margin *= 8


def _dots(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->j", a.conj(), b).real)
