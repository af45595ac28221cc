"""Matrices of a fixed rank, held as the factors of their singular value decomposition."""

import math
from dataclasses import dataclass

import numpy as np

from ...linalg.arrays import EPSILON, Parts, norm
from .base import Manifold, Stiefel

CLOSE = 1e-2  # singular values closer than this share of their sum are treated as this far apart


@dataclass(frozen=True)
class FixedRank(Manifold):
    """The m × n matrices U diag(s) Vᵀ of rank k, as `Parts` (u, s, vt) in Pymanopt's layout. s is not kept sorted.

    The metric is that of the m × n matrices. Pymanopt's own retraction is of no use here: its SVD reorders the factors
    and flips their signs, and past steps would then mean nothing.
    """

    m: int
    n: int
    k: int

    bounded = False
    may_be_factor = False

    @property
    def _left(self) -> Stiefel:
        return Stiefel(self.m, self.k)

    @property
    def _right(self) -> Stiefel:
        return Stiefel(self.n, self.k)

    def random_point(self, rng: np.random.Generator) -> Parts:
        values = np.sort(rng.uniform(0.5, 1.5, self.k))[::-1].copy()
        return Parts([self._left.random_point(rng), values, self._right.random_point(rng).T.copy()])

    def project(self, x: Parts, vector: Parts) -> Parts:
        return Parts([self._left.project(x[0], vector[0]), vector[1], self._right.project(x[2].T, vector[2].T).T])

    def retract(self, x: Parts, tangent: Parts) -> Parts:
        """A singular value that passes through zero hands its sign to its left vector."""
        values = x[1] + tangent[1]
        left = self._left.retract(x[0], tangent[0]) * np.where(values < 0, -1.0, 1.0)
        return Parts([left, np.abs(values), self._right.retract(x[2].T, tangent[2].T).T.copy()])

    def inverse_metric(self, x: Parts, gradient: Parts) -> Parts:
        """Turning u_i and u_j with v_i and v_j changes the matrix by s_i − s_j, and against them by s_i + s_j."""
        u, v = x[0], x[2].T
        values = np.maximum(x[1], EPSILON * (x[1].max() or 1.0))
        left, right = u.T @ gradient[0], v.T @ gradient[2].T
        sums = values[:, None] + values
        together = (left + right) / np.maximum(abs(values[:, None] - values), CLOSE * sums) ** 2
        against = (left - right) / sums**2
        new_u = u @ (together + against) + (gradient[0] - u @ left) / values**2
        new_v = v @ (together - against) + (gradient[2].T - v @ right) / values**2
        return self.project(x, Parts([new_u, gradient[1], new_v.T]))

    def relative_length(self, x: Parts, tangent: Parts) -> float:
        turn = max(norm(tangent[0]), norm(tangent[2])) / math.sqrt(self.k)
        return max(turn, norm(tangent[1]) / (norm(x[1]) or 1.0))

    def check_point(self, x: Parts) -> None:
        if x[1].min() <= 0 or min(np.linalg.matrix_rank(x[0]), np.linalg.matrix_rank(x[2])) < self.k:
            raise ValueError(f"x0 is not on the manifold: (u, s, vt) must have rank {self.k}, and s must be positive")
