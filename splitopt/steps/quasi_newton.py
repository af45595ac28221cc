"""Limited-memory BFGS on an embedded manifold, one step at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import EPSILON, Array, Point, flatten, inner, norm, unflatten
from ..statement.manifolds import Manifold

SUFFICIENT = 1e-4  # Armijo's constant
MAX_BACKTRACKS = 30
LONGEST = 1.0  # a step, relative to ‖X‖; retractions mean little beyond that


@dataclass(frozen=True, eq=False)
class Sample:
    x: Point
    value: float
    gradient: Point  # Riemannian
    noise: float = 0.0  # rounding in the value, beyond its own size

    def change_to(self, other: "Sample", step: Point, slope: float) -> float:
        """The change in value over a step with this slope. Where rounding hides it, the two slopes still show it."""
        change = other.value - self.value
        hidden = abs(change) <= 100 * EPSILON * abs(self.value) + self.noise
        return (slope + inner(other.gradient, step)) / 2 if hidden else change


class QuasiNewton:
    """Past steps are kept as vectors of the ambient space, and only the final direction is projected."""

    def __init__(self, manifold: Manifold, memory: int, first_step: float) -> None:
        self.manifold, self.step_size, self._pairs = manifold, first_step, _Pairs(memory)

    def forget(self) -> None:
        self._pairs.count = 0

    def step(self, function: Callable[[Point], Sample], here: Sample) -> Sample | None:
        """The next point, or None if not even steepest descent finds a lower one."""
        direction = -self.manifold.project(
            here.x, unflatten(here.x, self._pairs.times(flatten(here.gradient), self.step_size))
        )
        slope = inner(here.gradient, direction)
        length = min(1.0, LONGEST * max(norm(here.x), 1.0) / (norm(direction) or 1.0))
        for _ in range(MAX_BACKTRACKS if slope < 0 else 0):
            there = function(self.manifold.retract(here.x, step := length * direction))
            change = here.change_to(there, step, length * slope)
            if change <= SUFFICIENT * length * slope:
                self._learn(here, there)
                return there
            length *= min(0.5, max(0.1, -slope * length / (2 * (change - slope * length))))
        if not self._pairs.count:
            return None
        self.forget()
        return self.step(function, here)

    def _learn(self, here: Sample, there: Sample) -> None:
        s = flatten(self.manifold.project(there.x, there.x - here.x))
        z = flatten(there.gradient - self.manifold.project(there.x, here.gradient))
        overlap, square = float(s @ z), float(z @ z)
        if overlap > 1e-10 * norm(s) * square**0.5:
            self._pairs.add(s, z)
            self.step_size = overlap / square
        else:  # the curvature is negative, so a longer step would have done better
            self.step_size *= 2
            self.forget()


class _Pairs:
    """The inverse Hessian in the compact form of Byrd, Nocedal and Schnabel: three passes over one array a step.

    With S and Z the steps and the changes in gradient, R the upper triangle of SᵀZ, D its diagonal and a = R⁻¹Sᵀv,

        Hv = γ(v − Za) + S R⁻ᵀ(Da + γZᵀZa − γZᵀv).
    """

    def __init__(self, size: int) -> None:
        self.size, self.count = size, 0
        self._vectors: Array | None = None  # s and z in turn, in a ring
        self._inverse, self._gram, self._diagonal = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)

    def add(self, s: Array, z: Array) -> None:
        if self._vectors is None:
            self._vectors = np.empty((2 * self.size, len(s)))
        slot, self.count = self.count % self.size, self.count + 1
        used = min(self.count, self.size)
        self._vectors[2 * slot], self._vectors[2 * slot + 1] = s, z
        products = self._vectors[: 2 * used] @ z
        # In the order of age R⁻¹ is triangular, so dropping the oldest pair only drops its row and column.
        inverse, overlap = self._inverse[:used, :used], products[2 * slot]
        inverse[slot] = inverse[:, slot] = 0.0
        inverse[:, slot] = inverse @ products[::2] / -overlap
        inverse[slot, slot], self._diagonal[slot] = 1 / overlap, overlap
        self._gram[slot, :used] = self._gram[:used, slot] = products[1::2]

    def times(self, vector: Array, gamma: float) -> Array:
        if self._vectors is None or not (used := min(self.count, self.size)):
            return gamma * vector
        vectors, inverse = self._vectors[: 2 * used], self._inverse[:used, :used]
        products = vectors @ vector
        a = inverse @ products[::2]
        products[::2] = (self._diagonal[:used] * a + gamma * (self._gram[:used, :used] @ a - products[1::2])) @ inverse
        products[1::2] = -gamma * a
        return np.asarray(gamma * vector + products @ vectors)
