"""The past evaluations of an objective, and the multi-secant Hessian that they give."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.linalg import solve_triangular

from ...driver.result import Iterate
from ...linalg.arrays import Array, Point, flatten, norm, unflatten
from ...linalg.stack import Stack
from .settings import LEARNING

Tangent: TypeAlias = Callable[[Point, Point], Point]  # the part of a matrix along which Y can move, given X
Pair: TypeAlias = tuple[Array, Array]

COLUMNS = 2048  # mixed at once: few enough to stay in the CPU's cache


@dataclass(frozen=True, eq=False)
class Secants:
    """The latest points, rejected ones too, each with its gradient. They give up to `size` secants."""

    size: int
    tangent: Tangent
    points: tuple[Pair, ...] = ()

    def with_point(self, point: Iterate) -> "Secants":
        return self._with((flatten(point.y), flatten(point.gradient)))

    def cleared(self) -> "Secants":
        return replace(self, points=())

    def shifted(self, change: Callable[[Point], Point], template: Point) -> "Secants":
        """Those of the objective plus a term that has this gradient at each Y."""
        points = tuple((y, gradient + flatten(change(unflatten(template, y)))) for y, gradient in self.points)
        return replace(self, points=points)

    def directions(self, centre: Iterate) -> list[Pair]:
        """The steps from the centre, at unit length, each with the change in the gradient."""
        origin, slope = flatten(centre.y), flatten(centre.gradient)
        found = []
        for y, gradient in self.points:
            length = norm(y - origin)
            if length > LEARNING.shortest:
                found.append(((y - origin) / length, (gradient - slope) / length))
        return found

    def recalling(self, centre: Iterate, directions: list[Pair]) -> "Secants":
        """With the `directions` of a similar objective as distant points, which nearer ones overrule."""
        origin, slope = flatten(centre.y), flatten(centre.gradient)
        length, latest = LEARNING.recalled_at, directions[-LEARNING.recalled :]
        return self._with(*((origin + length * step, slope + length * change) for step, change in latest))

    def hessian(self, centre: Iterate) -> tuple[Stack, Array]:
        """The eigenvectors and eigenvalues of the multi-secant SR1 matrix B = Z (SᵀZ)⁻¹ Zᵀ.

        S holds the differences in Y, and Z those in the gradient. f is not quadratic, so SᵀZ is not symmetric. With S
        orthonormalised nearest point first, each entry is taken from the nearer pair. In the eigenbasis of SᵀZ, B is
        then a sum of terms with B q = t q + e and e ⟂ S.
        """
        origin = flatten(centre.y), flatten(centre.gradient)
        count, size = len(self.points), len(origin[0])
        nothing = Stack.from_rows(np.zeros((0, size)), centre.y), np.zeros(0)
        if all(np.array_equal(gradient, origin[1]) for _, gradient in self.points):  # f is linear so far
            return nothing
        differences = np.empty((2, count, size))
        for i, pair in enumerate(self.points):
            for side in (0, 1):
                np.subtract(pair[side], origin[side], out=differences[side, i])
        s, z = differences
        kept, factor = _independent(s @ s.T)
        if not kept:
            return nothing
        orthonormalise = solve_triangular(factor, np.eye(count)[kept], lower=True)
        overlap = orthonormalise @ (s @ z.T) @ orthonormalise.T
        values, vectors = np.linalg.eigh(overlap, UPLO="L")
        mix = vectors.T @ orthonormalise
        mixes = np.block([[mix, 0 * mix], [-vectors.T @ overlap.T @ orthonormalise, mix]])
        q_and_e = _mix_in_place(mixes, differences.reshape(2 * count, -1))

        curvatures, weights = [], []
        for i, (t, e) in enumerate(zip(values, q_and_e[len(kept) :], strict=True)):
            e[:] = self._tamed(e, t, centre)
            for curvature, shares in _terms(t, norm(e)):
                curvatures.append(curvature)
                weights.append(np.kron(shares, np.eye(len(kept))[i]))
        rows = _mix_in_place(np.reshape(weights, (-1, len(q_and_e))), q_and_e)
        return Stack.from_rows(rows, centre.y), np.array(curvatures)

    def _with(self, *points: Pair) -> "Secants":
        return replace(self, points=(*self.points, *points)[-self.size - 1 :])

    def _tamed(self, e: Array, t: float, centre: Iterate) -> Array:
        """e, with a limit on its part normal to the manifold.

        f may be smooth along the manifold and rough across it, as a GGA is where a density has a node. The normal part
        then dwarfs the rest, and holds for no distance worth stepping.
        """
        if not norm(e) > LEARNING.rough * abs(t):
            return e
        tangent = flatten(self.tangent(centre.x, unflatten(centre.y, e)))
        normal = norm(e - tangent)
        limit = LEARNING.rough * (abs(t) + norm(tangent))
        return tangent + (e - tangent) * (limit / normal) if normal > limit else e


def _mix_in_place(weights: Array, rows: Array) -> Array:
    """`weights @ rows`, written over the first of the rows, which are the largest array that the solver has."""
    for start in range(0, rows.shape[1], COLUMNS):
        rows[: len(weights), start : start + COLUMNS] = weights @ rows[:, start : start + COLUMNS]
    return rows[: len(weights)]


def _terms(t: float, length: float) -> list[tuple[float, Array]]:
    """Eigenpairs, as weights of q and e, of a matrix on their span that maps q to t q + e. `length` is ‖e‖.

    SR1 completes it with the curvature ‖e‖²/t along e, which gives rank one. Where the true Hessian is indefinite, t
    can be near zero and that guess huge. No secant equation depends on it, so it is clipped.
    """
    size = math.hypot(t, length)
    guess = min(max(length**2 / t if t else 0.0, -LEARNING.concave * size), LEARNING.convex * size)
    values, vectors = np.linalg.eigh([[t, length], [length, guess]])
    pairs = zip(values, vectors.T / [1.0, length or 1.0], strict=True)
    return [(value, pair) for value, pair in pairs if abs(value) > 1e-10 * size]


def _independent(gram: Array) -> tuple[list[int], Array]:
    """The steps worth keeping, nearest first, and the Cholesky factor of their Gram matrix."""
    lengths = np.sqrt(np.diag(gram))
    kept: list[int] = []
    factor = np.zeros_like(gram)
    for i in np.argsort(lengths):
        k = len(kept)
        row = solve_triangular(factor[:k, :k], gram[kept, i], lower=True) if k else np.zeros(0)
        remainder = gram[i, i] - row @ row
        if remainder > max(LEARNING.independence * lengths[i], 1e-13) ** 2:
            factor[k, :k] = row
            factor[k, k] = np.sqrt(remainder)
            kept.append(int(i))
    return kept, factor[: len(kept), : len(kept)]
