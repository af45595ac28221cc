"""The model m(Y) = ⟨G, Δ⟩ + ½⟨Δ, BΔ⟩ + (ρ/2)‖Δ‖², Δ = Y − Y_k, and the past evaluations that B is made from."""

from collections import deque

import numpy as np
from scipy.linalg import solve_triangular

from ...arrays import Array, Point, flatten, inner
from ...problem import SplittingProblem
from ...stack import Stack

INDEPENDENCE = 1e-2  # a step must have this share of its length outside the nearer steps to say anything new
DISTANCE = 1e4  # a point this many times farther than the nearest sees another Hessian
RESOLUTION = 1e-3  # curvature below this share of a gradient difference cannot be told from the asymmetry of SᵀZ


class Model(SplittingProblem):
    """The model with the original problem's manifold, alignment and block. B = Σ_i curvature_i Z_i Z_iᵀ."""

    def __init__(
        self, problem: SplittingProblem, centre: Point, gradient: Point, z: Stack, curvature: Array, rho: float
    ) -> None:
        self.manifold, self.alignment, self.block = problem.manifold, problem.alignment, problem.block
        self.centre, self.gradient, self.z, self.curvature, self.rho = centre, gradient, z, curvature, rho

    def value(self, y: Point) -> float:
        step = y - self.centre
        return inner(self.gradient, step) + (self.curvature @ self.z.apply(step) ** 2 + self.rho * inner(step, step)) / 2

    def objective(self, y: Point) -> tuple[float, Point]:
        step = y - self.centre
        return self.value(y), self.gradient + self.z.combine(self.curvature * self.z.apply(step)) + self.rho * step

    def slope(self, y: Point) -> Point:
        """The gradient of m on the manifold. There ‖Y‖ is constant, so the term in ρ is linear: a level shift."""
        return self.gradient + self.z.combine(self.curvature * self.z.apply(y - self.centre)) - self.rho * self.centre


class Memory:
    """The latest points with their gradients, rejected ones too."""

    def __init__(self, size: int) -> None:
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=size + 1)

    def add(self, y: Point, gradient: Point) -> None:
        self._pairs.append((flatten(y), flatten(gradient)))

    def shift(self, change: Point) -> None:
        """Follow the objective when a linear term with this gradient is added to it."""
        flat = flatten(change)
        for _, gradient in self._pairs:
            gradient += flat

    def hessian(self, centre: Point, gradient: Point) -> tuple[Stack, Array]:
        """The multi-secant SR1 matrix B = Z (SᵀZ)⁻¹ Zᵀ, from differences S in Y and Z in the gradient.

        f is not quadratic, so SᵀZ is not symmetric. With S orthonormalised nearest point first, each entry is taken
        from the nearer pair, and the farther pair's Z is corrected to agree.
        """
        y0, g0 = flatten(centre), flatten(gradient)
        s = np.array([y for y, _ in self._pairs]) - y0
        kept, factor = _independent(s @ s.T)
        if not kept:
            return Stack.from_rows(s[:0], centre), np.zeros(0)
        s, z = s[kept], np.array([self._pairs[i][1] for i in kept]) - g0
        orthonormalise = solve_triangular(factor, np.eye(len(kept)), lower=True)
        overlap = orthonormalise @ (s @ z.T) @ orthonormalise.T
        symmetric = np.tril(overlap) + np.tril(overlap, -1).T
        values, vectors = np.linalg.eigh(symmetric)
        z = (vectors.T @ orthonormalise) @ z + (vectors.T @ (symmetric - overlap).T @ orthonormalise) @ s
        usable = np.abs(values) > RESOLUTION * np.sqrt(np.einsum("ij,ij->i", z, z))
        return Stack.from_rows(z[usable], centre), 1 / values[usable]


def _independent(gram: Array) -> tuple[list[int], Array]:
    """The steps worth keeping, nearest first, and the Cholesky factor of their Gram matrix."""
    lengths = np.sqrt(np.diag(gram))
    kept: list[int] = []
    factor = np.zeros_like(gram)
    for i in np.argsort(lengths):
        k = len(kept)
        if k and lengths[i] > DISTANCE * lengths[kept[0]]:
            break
        row = solve_triangular(factor[:k, :k], gram[kept, i], lower=True) if k else np.zeros(0)
        remainder = gram[i, i] - row @ row
        if remainder > max(INDEPENDENCE * lengths[i], 1e-13) ** 2:
            factor[k, :k], factor[k, k] = row, np.sqrt(remainder)
            kept.append(int(i))
    return kept, factor[: len(kept), : len(kept)]
