"""The trust-region Newton method on an embedded manifold, one step at a time.

The Hessian's product is a difference of Riemannian gradients, which needs nothing more of the manifold or the
alignment. Through a piecewise linear proximal map it is an element of the generalised Hessian, so the method is then
the semismooth one.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ..linalg.arrays import Array, Point, flatten, inner, norm, unflatten
from ..statement.manifolds import Manifold
from .quasi_newton import SUFFICIENT, Sample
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


class Newton:
    def __init__(self, manifold: Manifold, x: Point) -> None:
        self.manifold, self.radius = manifold, FIRST_RADIUS * max(norm(x), 1.0)

    def step(self, function: Function, nearby: Nearby, here: Sample, goal: float) -> Sample | None:
        """The next point, or None if there is no lower one. `nearby` gives the gradient close to a sample."""
        goal = min(max(goal, FORCING * norm(here.gradient)), norm(here.gradient) / 2)
        step, predicted = self._solve(nearby, here, self.radius, goal, MOST_PRODUCTS)
        if not predicted > 0:
            return None
        slope, length = inner(here.gradient, step), 1.0
        there = function(self.manifold.retract(here.x, step))
        change = here.change_to(there, step, slope)
        # A long step along a curved valley climbs its wall. That is undone before the step is judged.
        for _ in range(CORRECTIONS):
            if -change > POOR * predicted:
                break
            back, _ = self._solve(nearby, there, norm(step) / 2, FORCING * norm(there.gradient), CORRECTION_PRODUCTS)
            corrected = function(self.manifold.retract(there.x, back))
            if (more := there.change_to(corrected, back, inner(there.gradient, back))) >= 0:
                break
            there, change = corrected, change + more
        self.radius = next_radius(self.radius, norm(step), -change / predicted)
        # A step across a kink is shortened, not found again: that would cost all its products once more.
        for _ in range(ATTEMPTS):
            if change <= SUFFICIENT * length * slope:
                return there
            length /= 2
            there = function(self.manifold.retract(here.x, length * step))
            change = here.change_to(there, length * step, length * slope)
            self.radius = min(self.radius, 3 * length * norm(step))
        return None

    def _solve(self, nearby: Nearby, here: Sample, radius: float, goal: float, budget: int) -> tuple[Point, float]:
        """A tangent step, and the decrease that it predicts."""
        x, reach, gradient = here.x, PROBE * max(norm(here.x), 1.0), nearby(here)

        def multiply(vector: Array) -> Array:
            length = reach / norm(vector)
            change = gradient(x + unflatten(x, length * vector)) - here.gradient  # off the manifold only by rounding
            return flatten(self.manifold.project(x, change)) / length

        step, predicted, _ = truncated_cg(multiply, flatten(here.gradient), radius, goal, budget)
        return self.manifold.project(x, unflatten(x, step)), predicted


def truncated_cg(
    multiply: Callable[[Array], Array], gradient: Array, radius: float, goal: float, budget: int
) -> tuple[Array, float, int]:
    """Steihaug's method: a step within the radius, the decrease that it predicts, and the products spent."""
    step, residual, direction, decrease, products = np.zeros_like(gradient), gradient, -gradient, 0.0, 0
    square = residual @ residual
    while square > goal**2 and products < budget:
        image, products = multiply(direction), products + 1
        curvature, ahead, size = direction @ image, step @ direction, direction @ direction
        to_edge = (math.sqrt(ahead**2 + size * max(radius**2 - step @ step, 0.0)) - ahead) / size
        length = min(square / curvature, to_edge) if curvature > 0 else to_edge
        step, decrease = step + length * direction, decrease + length * (square - length * curvature / 2)
        if length == to_edge:
            break
        residual = residual + length * image
        square, last = residual @ residual, square
        direction = square / last * direction - residual
    return step, float(decrease), products
