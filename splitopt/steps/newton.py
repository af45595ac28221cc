"""The trust-region Newton method on an embedded manifold, one step at a time.

The Hessian's product is a difference of Riemannian gradients, which needs nothing more of the manifold or the
alignment. Through a piecewise linear proximal map it is an element of the generalised Hessian, so the method is then
the semismooth one.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..errors import NotFiniteError
from ..linalg.arrays import Array, Point, flat, inner, norm, single, unflatten
from ..statement.manifolds import Manifold
from ..statement.problem import Preconditioner
from .quasi_newton import CLOSE, SUFFICIENT, Sample, trial
from .radius import POOR, next_radius

PROBE = 1e-8  # relative to ‖X‖: the root of the precision balances truncation against rounding
FORCING = 0.1  # conjugate gradients leave this share of the residual
FIRST_RADIUS = 0.1  # relative to ‖X‖
MOST_PRODUCTS = 500
ATTEMPTS = 25  # halvings of a step
CORRECTIONS = 4
CORRECTION_PRODUCTS = 30  # enough for the stiff directions alone

Function: TypeAlias = Callable[[Point], Sample]
Nearby: TypeAlias = Callable[[Any], Callable[[Point], Point]]


class Truncated(NamedTuple):
    """What Steihaug's method returns."""

    step: Point
    decrease: float  # that the quadratic model predicts
    length: float  # in the norm of the trust region
    products: int


class Newton:
    """With `precondition`, from `preconditioner_of`, the trust region is a ball in the norm of its inverse."""

    def __init__(self, manifold: Manifold, x: Point, precondition: Preconditioner | None = None) -> None:
        self.manifold = manifold
        self.precondition = precondition
        self.radius = FIRST_RADIUS * max(norm(x), 1.0) if precondition is None else math.nan

    def step(self, function: Function, nearby: Nearby, here: Sample, goal: float) -> Sample | None:
        """The next point, or None if there is no lower one. `nearby` gives the gradient close to a sample.

        It steps back from a value that is not finite.
        """
        if math.isnan(self.radius):
            self.radius = self._first_radius(here)
        goal = min(max(goal, FORCING * norm(here.gradient)), norm(here.gradient) / 2)
        step, predicted, length, _ = self._solve(nearby, here, self.radius, goal, MOST_PRODUCTS)
        if not predicted > 0:
            return None
        there, change = self._move(function, here, step, self.manifold.relative_length(here.x, step) < CLOSE)
        # A long step along a curved valley climbs its wall. That is undone before the step is judged.
        for _ in range(CORRECTIONS):
            if there is None or -change > POOR * predicted:
                break
            back = self._solve(nearby, there, length / 2, FORCING * norm(there.gradient), CORRECTION_PRODUCTS).step
            corrected, more = self._move(function, there, back)
            if more >= 0:
                break
            there = corrected
            change += more
        self.radius = next_radius(self.radius, length, -change / predicted)
        # A step across a kink is shortened, not found again: that would cost all its products once more.
        slope, share = inner(here.gradient, step), 1.0
        for _ in range(ATTEMPTS):
            if change <= SUFFICIENT * share * slope:
                return there
            share /= 2
            there, change = self._move(function, here, share * step)
            self.radius = min(self.radius, 3 * share * length)
        return None

    def _first_radius(self, here: Sample) -> float:
        """That which allows the same first step along the preconditioned gradient, whatever the scale of that is."""
        assert self.precondition is not None
        direction = self.precondition(here.x, here.gradient)
        reach = self.manifold.relative_length(here.x, direction)
        return FIRST_RADIUS * math.sqrt(abs(inner(here.gradient, direction))) / reach if reach else math.nan

    def _move(
        self, function: Function, here: Sample, step: Point, is_close: bool = False
    ) -> tuple[Sample | None, float]:
        """The sample after a step, and the change in value, which is infinite outside the function's domain."""
        there = trial(function, self.manifold, here.x, step)
        return there, math.inf if there is None else here.change_to(there, step, inner(here.gradient, step), is_close)

    def _solve(self, nearby: Nearby, here: Sample, radius: float, goal: float, budget: int) -> Truncated:
        """A tangent step. There is none where the function is not finite close by."""
        x = here.x
        gradient = nearby(here)
        manifold = self.manifold
        precondition = self.precondition

        def multiply(vector: Array) -> Array:
            tangent = unflatten(x, vector)
            if not 0 < (reach := manifold.relative_length(x, tangent)) < math.inf:  # X is running away
                raise NotFiniteError
            length = PROBE / reach
            change = gradient(x + length * tangent) - here.gradient  # off the manifold only by rounding
            return flat(manifold.project(x, change)) / length

        def inverse(vector: Array) -> Array:
            assert precondition is not None
            return flat(precondition(x, unflatten(x, vector)))

        try:
            found = steihaug(multiply, flat(here.gradient), radius, goal, budget, inverse if precondition else None)
        except NotFiniteError:
            return Truncated(0.0 * x, 0.0, 0.0, 0)
        return found._replace(step=manifold.project(x, unflatten(x, single(found.step))))


def truncated_cg(
    multiply: Callable[[Array], Array], gradient: Array, radius: float, goal: float, budget: int
) -> tuple[Array, float, int]:
    """A step within the radius, the decrease that it predicts, and the products spent."""
    found = steihaug(multiply, gradient, radius, goal, budget)
    return single(found.step), found.decrease, found.products


def steihaug(
    multiply: Callable[[Array], Array],
    gradient: Array,
    radius: float,
    goal: float,
    budget: int,
    precondition: Callable[[Array], Array] | None = None,
) -> Truncated:
    """Conjugate gradients, until the residual's plain norm is within `goal` or the step reaches the radius.

    With a preconditioner M, lengths are those of M⁻¹. The `dual` of a vector is M⁻¹ times it, which recurrences give.
    """
    step: Array = np.zeros_like(gradient)
    dual_step = direction = dual_direction = step
    residual, square = gradient, math.inf
    decrease, products = 0.0, 0
    while (plain := float(residual @ residual)) > goal**2 and products < budget:
        descent = residual if precondition is None else precondition(residual)
        last, square = square, plain if precondition is None else float(residual @ descent)
        direction = square / last * direction - descent
        dual_direction = direction if precondition is None else square / last * dual_direction - residual
        ahead, size = float(step @ dual_direction), float(direction @ dual_direction)
        if not (square > 0 and size > 0):  # only rounding is left
            break
        image = multiply(direction)
        products += 1
        curvature = float(direction @ image)
        to_edge = (math.sqrt(ahead**2 + size * max(radius**2 - float(step @ dual_step), 0.0)) - ahead) / size
        length = min(square / curvature, to_edge) if curvature > 0 else to_edge
        step = step + length * direction
        dual_step = step if precondition is None else dual_step + length * dual_direction
        decrease += length * (square - length * curvature / 2)
        if length == to_edge:
            break
        residual = residual + length * image
    return Truncated(step, float(decrease), math.sqrt(abs(step @ dual_step)), products)
