"""Limited-memory BFGS on an embedded manifold, one step at a time."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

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


class QuasiNewton:
    """Past steps are kept as vectors of the ambient space, and only the final direction is projected."""

    def __init__(self, manifold: Manifold, memory: int, first_step: float) -> None:
        self.manifold, self.step_size = manifold, first_step
        self._pairs: deque[tuple[Array, Array, float]] = deque(maxlen=memory)

    def forget(self) -> None:
        self._pairs.clear()

    def step(self, function: Callable[[Point], Sample], here: Sample) -> Sample | None:
        """The next point, or None if not even steepest descent finds a lower one."""
        direction = -self.manifold.project(here.x, unflatten(here.x, self._solve(flatten(here.gradient))))
        slope = inner(here.gradient, direction)
        length = min(1.0, LONGEST * max(norm(here.x), 1.0) / (norm(direction) or 1.0))
        for _ in range(MAX_BACKTRACKS if slope < 0 else 0):
            there = function(self.manifold.retract(here.x, length * direction))
            change, end_slope = there.value - here.value, inner(there.gradient, direction)
            if abs(change) <= 100 * EPSILON * abs(here.value) + here.noise:  # the slopes still show the change
                change = length * (slope + end_slope) / 2
            if change <= SUFFICIENT * length * slope:
                self._learn(here, there)
                return there
            length *= min(0.5, max(0.1, -slope * length / (2 * (change - slope * length))))
        if not self._pairs:
            return None
        self.forget()
        return self.step(function, here)

    def _learn(self, here: Sample, there: Sample) -> None:
        s = flatten(self.manifold.project(there.x, there.x - here.x))
        z = flatten(there.gradient - self.manifold.project(there.x, here.gradient))
        if s @ z > 1e-10 * norm(s) * norm(z):
            self._pairs.append((s, z, float(s @ z)))
            self.step_size = float(s @ z / (z @ z))
        else:  # the curvature is negative, so a longer step would have done better
            self.step_size *= 2
            self.forget()

    def _solve(self, vector: Array) -> Array:
        """The two-loop recursion."""
        weights = []
        for s, z, overlap in reversed(self._pairs):
            weights.append(s @ vector / overlap)
            vector = vector - weights[-1] * z
        vector = self.step_size * vector
        for (s, z, overlap), weight in zip(self._pairs, reversed(weights), strict=True):
            vector += (weight - z @ vector / overlap) * s
        return vector
