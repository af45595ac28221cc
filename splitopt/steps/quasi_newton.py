"""Limited-memory BFGS on an embedded manifold, one step at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import NotFiniteError
from ..linalg.arrays import EPSILON, Array, Point, flat, inner, is_finite, norm, unflatten
from ..statement.manifolds import Manifold
from ..statement.preconditioning import Given
from ..statement.problem import Preconditioner

SUFFICIENT = 1e-4  # Armijo's constant
MAX_BACKTRACKS = 30
LONGEST = 1.0  # a step, relative to ‖X‖; retractions mean little beyond that
SHORTEST_FIRST = 1e-6  # a first step shorter than this would not show the curvature that sets a preconditioner's scale
MOST_BYTES = 2e8  # for past steps; beyond this, each step would spend most of its time reading them
FEWEST_PAIRS = 4
FAR = 0.3  # a relative step beyond which the curvature is another one
LEAPS = (0.05, 1e10)  # the relative lengths of whole steps that are tried as they are
CLOSE = 1e-5  # a relative step over which a function is quadratic
DOUBTFUL = 1e-9  # the relative rounding in a value that comes from a matrix of condition 1e7
FLAT = 1e-2  # a pair that asks for less than this share of a step which has just succeeded is in doubt
RETREAT = 0.25  # the share of a step that is tried next, after it has left the function's domain


@dataclass(frozen=True, eq=False)
class Sample:
    x: Point
    value: float
    gradient: Point  # Riemannian
    noise: float = 0.0  # rounding in the value, beyond its own size

    def change_to(self, other: "Sample", step: Point, slope: float, is_close: bool = False) -> float:
        """The change in value over a step with this slope. Where rounding hides it, the two slopes still show it.

        Over a step that `is_close` they are all but exact, and are trusted beyond the usual rounding.
        """
        change = other.value - self.value
        hidden = abs(change) <= (DOUBTFUL if is_close else 100 * EPSILON) * abs(self.value) + self.noise
        return (slope + inner(other.gradient, step)) / 2 if hidden else change


def trial(function: Callable[[Point], Sample], manifold: Manifold, x: Point, step: Point) -> Sample | None:
    """The sample at the end of a step, or None if the function is infinite or undefined there."""
    try:
        there = function(manifold.retract(x, step))
    except NotFiniteError:
        return None
    return there if math.isfinite(there.value) and is_finite(there.gradient) else None


class QuasiNewton:
    """Past steps are kept as vectors of the ambient space, and only the final direction is projected.

    `precondition` comes from `preconditioner_of`. It stands in for the inverse Hessian where past steps say nothing,
    and `first_step` is then not used.
    """

    def __init__(
        self, manifold: Manifold, memory: int, first_step: float, precondition: Preconditioner | None = None
    ) -> None:
        self.manifold = manifold
        self.precondition = precondition
        self.step_size = first_step if precondition is None else 1.0
        self._pairs = _Pairs(memory)
        self._scale_is_known = precondition is None
        self._unlearnt: tuple[Sample, Sample] | None = None  # the last step, which matters only if another follows
        self._was_concave = False  # along the step before that
        self._may_leap = isinstance(precondition, Given) and manifold.bounded and manifold.can_restore

    def forget(self) -> None:
        self._pairs.count = 0

    def step(self, function: Callable[[Point], Sample], here: Sample) -> Sample | None:
        """The next point, or None if not even steepest descent finds a lower one.

        It steps back from a value that is not finite, and raises `NotFiniteError` only if its shortest step meets one.
        """
        if self._may_leap and (landed := self._leap(function, here)):
            return landed
        self._may_leap = False
        if self._unlearnt is not None:
            self._learn(*self._unlearnt)
            self._unlearnt = None
        direction = self._direction(here)
        slope = inner(here.gradient, direction)
        reach = self.manifold.relative_length(here.x, direction) or 1.0
        length = min(1.0, LONGEST / reach)
        if not self._scale_is_known:
            length = max(length, SHORTEST_FIRST / reach)
            self._scale_is_known = True
        there: Sample | None = here
        for attempt in range(MAX_BACKTRACKS if slope < 0 else 0):
            step = direction if length == 1 else length * direction
            there = trial(function, self.manifold, here.x, step)
            if there is None:
                length *= RETREAT
                continue
            change = here.change_to(there, step, length * slope, is_close=not attempt and length * reach < CLOSE)
            if change <= SUFFICIENT * length * slope:
                if self.precondition is None or length * reach <= FAR:
                    self.step_size *= max(length, 1.0)
                    self._unlearnt = here, there
                    return there
                self.forget()  # after a far step, the preconditioner is a better guide than past steps
                if self.manifold.has_metric:  # the parabola along this step gives the next size
                    length *= 0.5 / max(1 - change / slope / length, 1 / 8)
                self.step_size *= length
                return there
            length *= min(0.5, max(0.1, -slope * length / (2 * (change - slope * length))))
        if self._pairs.count:
            self.forget()
            return self.step(function, here)
        if there is None:
            raise NotFiniteError
        return None

    def _direction(self, here: Sample) -> Point:
        x, gradient = here.x, flat(here.gradient)
        if self.precondition is None:
            image = self._pairs.times(gradient, self.step_size)
        else:
            image = self._pairs.around(gradient, lambda vector: self.step_size * self._preconditioned(x, vector))
        return -self.manifold.project(x, unflatten(x, image))

    def _preconditioned(self, x: Point, vector: Array) -> Array:
        if self.precondition is None:
            return vector
        return flat(self.precondition(x, self.manifold.project(x, unflatten(x, vector))))

    def _leap(self, function: Callable[[Point], Sample], here: Sample) -> Sample | None:
        """The preconditioner's whole step, if it is far and does well. For an eigenproblem it is inverse iteration.

        It is not projected: far from a minimum, that would put back the very components which it has removed.
        """
        assert isinstance(self.precondition, Given)
        step = -self.precondition.ambient(here.x, here.gradient)
        reach = self.manifold.relative_length(here.x, step)
        if not LEAPS[0] < reach < LEAPS[1]:
            return None
        try:
            there = function(self.manifold.restore(here.x + step))
        except NotFiniteError:
            return None
        enough = SUFFICIENT * inner(here.gradient, step) / max(reach, 1.0)
        return there if there.value - here.value <= enough else None

    def _learn(self, here: Sample, there: Sample) -> None:
        s = flat(self.manifold.project(there.x, there.x - here.x))
        change = there.gradient - self.manifold.project(there.x, here.gradient)
        z = flat(change)
        overlap = float(s @ z)
        square = inner(change, change if self.precondition is None else self.precondition(there.x, change))
        is_convex = overlap > 1e-10 * norm(s) * norm(z) and square > 0
        # Where the curvature changes sign it is all but zero, and such a pair would mislead every step that recalls it.
        is_flat = self._was_concave and overlap < FLAT * self.step_size * square
        self._was_concave = not is_convex
        if is_convex and not is_flat:
            self._pairs.add(s, z)
            self.step_size = overlap / square
        elif not is_convex:  # a longer step would have done better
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
            self.size = min(self.size, max(int(MOST_BYTES / (2 * s.nbytes)), FEWEST_PAIRS))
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
        image = products @ vectors
        image += gamma * vector
        return np.asarray(image)

    def around(self, vector: Array, first: Callable[[Array], Array]) -> Array:
        """With a matrix M in place of γ, given by its product: Hv = u + S R⁻ᵀ(Da − Zᵀu), where u = M(v − Za)."""
        if self._vectors is None or not (used := min(self.count, self.size)):
            return first(vector)
        steps, changes = self._vectors[: 2 * used : 2], self._vectors[1 : 2 * used : 2]
        inverse = self._inverse[:used, :used]
        a = inverse @ (steps @ vector)
        u = first(vector - a @ changes)
        return np.asarray(u + ((self._diagonal[:used] * a - changes @ u) @ inverse) @ steps)
