"""The trust-region subproblem for a Hessian that is diagonal plus low rank.

Measured in the norm of max(|D|, floor), the diagonal D is the identity apart from its few softest entries. The step
then lies in the span of those entries, the gradient and the low-rank vectors. That span is small, so the subproblem is
solved exactly, negative curvature included, and nothing is divided by a vanishing eigengap.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import brentq

from ...errors import NotFiniteError
from ...linalg.arrays import Array
from ...projectors.frame import SOFT, typical_curvature
from .settings import SUBPROBLEM


class _Span:
    """The QR factorisation of a tall matrix. Q stays a product of reflections, which costs a third of forming it."""

    def __init__(self, columns: Array) -> None:
        rank = min(columns.shape)
        if rank:
            columns, self._factor, _ = lapack.dgeqrt(rank, columns)
        self._reflections = columns[:, :rank]
        self.triangle = np.triu(columns[:rank])

    def times(self, vector: Array) -> Array:
        """Q times it."""
        padded = np.zeros((len(self._reflections), 1))
        padded[: len(vector), 0] = vector
        if len(vector):
            padded, _ = lapack.dgemqrt(self._reflections, self._factor, padded)
        return padded[:, 0]


class Reduction:
    """Coordinates on that span in which the trust region is a ball, with its radius roughly in radians."""

    def __init__(self, diagonal: Array, vectors: Array, least_floor: float) -> None:
        order = np.argsort(diagonal)
        self._soft, self._hard = order[:SOFT], np.sort(order[SOFT:])
        self.floor = max(typical_curvature(diagonal), least_floor)
        self._weights = np.sqrt(self.floor / np.maximum(np.abs(diagonal), self.floor))
        # Unscaled, negative entries keep their order, so that the levels which crossed first are exchanged first.
        self._weights[self._soft[diagonal[self._soft] < 0]] = 1.0
        scaled = vectors * self._weights
        self._basis = _Span(scaled[:, self._hard].T)
        triangle = self._basis.triangle
        self.vectors = np.hstack([scaled[:, self._soft], triangle.T])
        self.diagonal = np.append((diagonal * self._weights**2)[self._soft], np.full(len(triangle), self.floor))

    def expand(self, step: Array) -> Array:
        full = np.empty(len(self._weights))
        full[self._soft] = step[: len(self._soft)]
        full[self._hard] = self._basis.times(step[len(self._soft) :])
        return full * self._weights


@dataclass(frozen=True, eq=False)
class Step:
    vector: Array
    interior: bool  # a full Newton step on a positive definite Hessian
    inverse: Array  # (H + shift)⁻¹, for corrections to the step


def solve_trust_region(gradient: Array, hessian: Array, radius: float, floor: float, explore: bool = True) -> Step:
    """Minimise g·s + ½ s·Hs over ‖s‖ ≤ radius. Without `explore`, negative curvature that g misses is not followed."""
    values, vectors = np.linalg.eigh(hessian)
    flat = max(SUBPROBLEM.flat * floor, 1e-14 * np.abs(values).max())
    values = np.where(np.abs(values) < flat, flat, values)
    slope = vectors.T @ gradient
    if not explore:
        missed = np.abs(slope) < SUBPROBLEM.missed * np.linalg.norm(slope) + flat * 1e-3
        values = np.where(missed, np.abs(values), values)
        order = np.argsort(values)
        values = values[order]
        vectors = vectors[:, order]
        slope = slope[order]
    shifted = values if values[0] > 0 else values - values[0] + flat

    def overshoot(shift: float) -> float:
        return float(1 / radius - 1 / (np.linalg.norm(slope / (shifted + shift)) or radius / 2))

    fits = overshoot(0.0) <= 0
    if not fits:
        if not math.isfinite(most := 2 * float(np.linalg.norm(slope)) / radius):
            raise NotFiniteError
        shifted = shifted + brentq(overshoot, 0.0, most, xtol=1e-3 * flat, rtol=1e-4, disp=False)
    step = -slope / shifted
    inverse = 1 / shifted
    if fits and values[0] < 0:  # the hard case: the gradient misses the direction of negative curvature
        step[0] = np.copysign(np.sqrt(max(radius**2 - step[1:] @ step[1:], 0.0)), step[0])
    if values[0] < 0:
        inverse = 1 / np.maximum(shifted, np.abs(values))
    return Step(vectors @ step, fits and values[0] > 0, (vectors * inverse) @ vectors.T)
