"""A surrogate f̃, corrected by a secant model of f − f̃ that is made from the points at which f was evaluated.

At the model's centre the corrected surrogate has the value and the residuals of f. Of ∇f − ∇f̃, the part that is
tangent to the manifold is used. The normal part does not vanish with the error of f̃ on the manifold, and can be large
enough to dig false minima far away, so only what the surrogate calls smooth is used of it.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...driver.result import Iterate
from ...driver.run import Run
from ...linalg.arrays import ZERO, Point, flatten, norm
from ...linalg.stack import Stack
from ...statement.problem import SplittingProblem, is_relaxed
from ...statement.surrogate import Surrogate
from .model import Model
from .secants import Secants, Tangent


@dataclass(frozen=True, eq=False)
class Sample:
    """A point at which both f and f̃ have been evaluated."""

    exact: Iterate  # f
    error: Iterate  # f − f̃; its stationarity is what that changes the residual by
    rough: Point  # the part of the error's gradient that is not known to be smooth


def sample(run: Run, surrogate: Surrogate, point: Iterate, tangent: Tangent) -> Sample:
    value, gradient = surrogate(point.y)
    exact = run.measure(point.x, point.multipliers, eigengap=point.eigengap, penalty=point.penalty)
    smooth = surrogate.smooth_error(point.y)
    difference = exact.gradient - gradient
    rough = tangent(point.x, difference - smooth)
    error = replace(
        exact,
        value=exact.value - run.problem.manifold.cost(point.x) - value,
        gradient=smooth + rough,
        stationarity=_felt(run.problem, exact, tangent(point.x, difference)),
    )
    return Sample(exact, error, rough)


@dataclass(frozen=True, eq=False)
class Corrected:
    """A fixed function. Without a `model` it is the surrogate itself."""

    surrogate: Surrogate
    model: Model | None = None
    offset: float = 0.0

    def __call__(self, y: Point) -> tuple[float, Point]:
        value, gradient = self.surrogate(y)
        if self.model is None:
            return value, gradient
        more, slope = self.model.objective(y)
        return value + self.offset + more, gradient + slope

    def slope(self, y: Point) -> Point:
        """The gradient of the correction alone."""
        return ZERO if self.model is None else self.model.slope(y)


def corrected(problem: SplittingProblem, surrogate: Surrogate, centre: Sample, errors: Secants) -> Corrected:
    error = centre.error
    z, curvature = errors.hessian(error)
    return Corrected(surrogate, Model(problem, error.y, error.gradient, z, curvature, rho=0.0), error.value)


def corrected_by_experience(problem: SplittingProblem, surrogate: Surrogate, y: Point, error: Point) -> Corrected:
    """Before any evaluation of f, by the error that its gradient had in a similar problem."""
    none = Stack.from_rows(np.zeros((0, len(flatten(y)))), y)
    return Corrected(surrogate, Model(problem, y, error, none, np.zeros(0), rho=0.0))


def _felt(problem: SplittingProblem, point: Iterate, error: Point) -> float:
    """By how much an error in the gradient changes the residual."""
    if not is_relaxed(problem):
        return norm(error)
    slope = point.gradient + problem.block.subgradient(point.multipliers)
    return norm(problem.manifold.residual(point.x, slope) - problem.manifold.residual(point.x, slope - error))
