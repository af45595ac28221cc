"""X-steps: minimise the damped augmented Lagrangian over the manifold."""

import math
from dataclasses import dataclass
from typing import Protocol

from ..linalg.arrays import EPSILON, Point, inner, largest, like, norm, parts
from ..linalg.spectra import dominant_parts, refine_dominant
from ..statement.alignments import Gram
from ..statement.manifolds import is_stiefel
from ..statement.problem import SplittingProblem
from ..statement.stacked import Stacked
from ..validation import check_count, check_range
from .quasi_newton import QuasiNewton, Sample
from .subproblem import Subproblem, XMove

TRUSTED = 0.25  # the longest X-step in a manifold's own metric


class XStep(Protocol):
    """An X-step: any callable ``(subproblem, x, y)`` that returns the next X and its eigengap, or an `XMove`."""

    def __call__(self, subproblem: Subproblem, x: Point, y: Point) -> tuple[Point, float] | XMove:
        """The next X, and the eigengap that makes it unique (NaN if there is none)."""


@dataclass(frozen=True)
class Eigensolver:
    """The dominant p-dimensional subspace of A, from a dense eigensolver."""

    objective_in = "y"

    def __call__(self, subproblem: Subproblem, x: Point, y: Point) -> tuple[Point, float]:
        _require_projectors(subproblem.run.problem, self)
        return dominant_parts(subproblem.target(y), x)


@dataclass(frozen=True)
class IterativeEigensolver:
    """The dominant subspace of A by LOBPCG from the last X. It pays when p ≪ n.

    Parameters
    ----------
    tol : float, default 1e-13
        The relative residual at which it stops.
    max_iter : int, default 50
        Its most iterations in one X-step.
    """

    tol: float = 1e-13
    max_iter: int = 50

    objective_in = "y"

    def __post_init__(self) -> None:
        check_range("tol", self.tol)
        check_count("max_iter", self.max_iter, 1)

    def __call__(self, subproblem: Subproblem, x: Point, y: Point) -> tuple[Point, float]:
        _require_projectors(subproblem.run.problem, self)
        pairs = zip(parts(subproblem.target(y)), parts(x), strict=True)
        found = [refine_dominant(a, start, subproblem.run.rng, self.tol, self.max_iter) for a, start in pairs]
        return like(x, (part for part, _ in found)), min(gap for _, gap in found)


@dataclass(frozen=True)
class Nearest:
    """The alignment's closed-form nearest point to A. With `Identity` on Stiefel that is the polar factor."""

    objective_in = "y"

    def __call__(self, subproblem: Subproblem, x: Point, y: Point) -> tuple[Point, float]:
        problem = subproblem.run.problem
        if not problem.alignment.has_nearest(problem.manifold):
            raise ValueError("x_step=Nearest() needs a closed-form nearest point, which this problem does not have")
        target = subproblem.target(y)
        if isinstance(problem.alignment, Stacked):
            target = problem.alignment.weighted(target, subproblem.beta)
        return problem.alignment.nearest(problem.manifold, target, x), math.nan


@dataclass(frozen=True)
class RiemannianGradient:
    """Descend on ‖A − alignment(X)‖² from the last X by quasi-Newton steps. It serves any manifold and alignment.

    A manifold with its own metric is as a rule an open set, in which a target outside has no nearest point. There X
    moves only a short way in that metric, and so keeps away from the boundary.

    Parameters
    ----------
    reduction : float, default 0.01
        It stops when the gradient has fallen by this factor.
    max_iter : int, default 20
        Its most steps in one X-step.
    """

    reduction: float = 1e-2
    max_iter: int = 20

    objective_in = "y"

    def __post_init__(self) -> None:
        check_range("reduction", self.reduction, "(0, 1)")
        check_count("max_iter", self.max_iter, 1)

    def __call__(self, subproblem: Subproblem, x: Point, y: Point) -> tuple[Point, float]:
        problem, target = subproblem.run.problem, subproblem.target(y)
        manifold, align = problem.manifold, problem.alignment
        weights = subproblem.beta / largest(subproblem.beta)

        def distance(point: Point) -> Sample:
            miss = align(point) - target
            weighted = weights * miss
            gradient = manifold.project(point, align.pullback(point, weighted))
            return Sample(point, inner(miss, weighted) / 2, gradient, noise=100 * EPSILON * norm(miss) * norm(target))

        descent, here = QuasiNewton(manifold, memory=5, first_step=1 / align.degree), distance(x)
        goal = max(self.reduction * norm(here.gradient), 10 * EPSILON * norm(target))
        for _ in range(self.max_iter):
            if norm(here.gradient) <= goal or (there := descent.step(distance, here)) is None:
                break
            if manifold.has_metric and (reach := manifold.relative_length(x, there.x - x)) > TRUSTED:
                return manifold.retract(x, manifold.project(x, there.x - x) * (TRUSTED / reach)), math.nan
            here = there
        return here.x, math.nan


def default_x_step(problem: SplittingProblem) -> XStep:
    if _has_projectors(problem):
        return Eigensolver()
    return Nearest() if problem.alignment.has_nearest(problem.manifold) else RiemannianGradient()


def _has_projectors(problem: SplittingProblem) -> bool:
    return is_stiefel(problem.manifold) and isinstance(problem.alignment, Gram)


def _require_projectors(problem: SplittingProblem, step: XStep) -> None:
    if not _has_projectors(problem):
        raise ValueError(f"x_step={type(step).__name__}() needs a Stiefel manifold and the Gram alignment")
