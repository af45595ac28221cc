"""A finite-difference test of a user's gradient, along curves that stay on the manifold."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..driver.counting import Counted
from ..errors import NotFiniteError
from ..linalg.arrays import EPSILON, Point, conform, gaussian, inner, norm
from ..statement.alignments import Alignment, Gram, Identity
from ..statement.manifolds import Manifold
from ..statement.problem import Objective, SplittingProblem, is_relaxed, sample, space_of

STEPS = 10.0 ** -np.arange(2, 9)  # relative; the best one balances truncation against rounding, and depends on f
DIRECTIONS = 3
ROUNDING = 100 * EPSILON
ASIDE = 1e-3  # a relative step, to where a gradient that vanishes has grown enough to be compared
FLAT = 1e-3  # a slope below this share of its change over that step counts as vanishing

Curve: TypeAlias = Callable[[float], tuple[float, float]]  # h ↦ the change from −h to h: predicted, and found


@dataclass(frozen=True)
class GradientCheck:
    """The outcome of `check_gradient`; true if it passed.

    Attributes
    ----------
    passed : bool
        Whether the error is within the tolerance.
    error : float
        Relative, between the slopes from the gradient and from differences.
    ratio : float
        Of those slopes. A value near 2 or ½ points at a missing factor.
    part : str
        What it is about: "objective", "alignment", or "term 0" and so on.
    """

    passed: bool
    error: float
    ratio: float
    part: str = "objective"

    def __bool__(self) -> bool:
        return self.passed


def check_gradient(
    problem: SplittingProblem, x: Point | None = None, *, tol: float = 1e-5, seed: int | None = 0
) -> GradientCheck:
    """Compare the objective's gradient with central differences along random curves of the manifold.

    The pullbacks of the alignment and of the terms are tried in the same way. With `Gram`, whose solvers also evaluate
    f between projectors, the curves are straight lines in Y, if f is finite on those.

    Parameters
    ----------
    problem : SplittingProblem
        Whose objective and alignments are tried.
    x : array or Parts, optional
        A point of the manifold where the objective is finite. By default it is a random one.
    tol : float, default 1e-5
        The largest relative error that passes.
    seed : int or None, default 0
        For the point and the directions.

    Returns
    -------
    GradientCheck
        That of the worst part.

    Raises
    ------
    ValueError
        If the objective is not finite near the point.

    Examples
    --------
    >>> from splitopt import Euclidean, Identity, Problem, check_gradient
    >>> check = check_gradient(Problem(lambda x: (x @ x, x), Euclidean(3), Identity()))
    >>> check.passed
    False
    """
    rng = np.random.default_rng(seed)
    drawn = sample(problem, rng)
    x = drawn if x is None else conform(x, drawn, "x")
    try:
        checks = [_check_objective(problem, x, rng, tol)]
    except NotFiniteError:
        raise ValueError("the objective or its gradient is not finite near the test point; pass another x") from None
    maps = {"alignment": problem.alignment} | {f"term {k}": term.alignment for k, term in enumerate(problem.terms)}
    for part, alignment in maps.items():
        if type(alignment) not in (Gram, Identity):
            checks.append(_check_pullback(problem.manifold, alignment, x, rng, tol, part))
    return max(checks, key=lambda check: np.nan_to_num(check.error, nan=np.inf))


def _check_objective(problem: SplittingProblem, x: Point, rng: np.random.Generator, tol: float) -> GradientCheck:
    evaluate, manifold, alignment = Counted(problem.objective, problem), problem.manifold, problem.alignment
    if is_relaxed(problem):
        return _check_lines(evaluate, alignment(x), space_of(problem), rng, tol)
    if isinstance(alignment, Gram):
        with suppress(NotFiniteError):
            return _check_lines(evaluate, alignment(x), alignment, rng, tol)
    x = _where_it_slopes(evaluate, problem, x, rng)
    value, gradient = evaluate(alignment(x))
    rounding = ROUNDING * norm(gradient) * norm(alignment(x))

    def curve(tangent: Point) -> Curve:
        def changes(h: float) -> tuple[float, float]:
            ahead, behind = (alignment(manifold.retract(x, sign * h * tangent)) for sign in (1, -1))
            predicted, found = inner(gradient, ahead - behind), evaluate(ahead)[0] - evaluate(behind)[0]
            is_constant = abs(predicted) <= rounding and abs(found) <= rounding + ROUNDING * abs(value)
            return (0.0, 0.0) if is_constant else (predicted, found)

        return changes

    return _compare([curve(_tangent(manifold, x, rng)) for _ in range(DIRECTIONS)], tol, "objective")


def _where_it_slopes(evaluate: Objective, problem: SplittingProblem, x: Point, rng: np.random.Generator) -> Point:
    """`x`, or a point beside it if it is stationary: there a gradient is zero whatever factor it lacks."""
    manifold, alignment = problem.manifold, problem.alignment

    def slope(at: Point) -> float:
        gradient = alignment.pullback(at, evaluate(alignment(at))[1])
        return manifold.gradient_norm(at, manifold.project(at, gradient))

    here = slope(x)
    with suppress(NotFiniteError):
        aside = manifold.retract(x, ASIDE * _tangent(manifold, x, rng))
        if here < FLAT * slope(aside):
            return aside
    return x


def _check_lines(
    evaluate: Objective, y: Point, space: Alignment, rng: np.random.Generator, tol: float
) -> GradientCheck:
    gradient = evaluate(y)[1]

    def line(direction: Point) -> Curve:
        direction = direction / (norm(direction) or 1.0)
        slope = inner(gradient, direction)
        return lambda h: (2 * h * slope, evaluate(y + h * direction)[0] - evaluate(y - h * direction)[0])

    return _compare([line(space.restrict(gaussian(y, rng))) for _ in range(DIRECTIONS)], tol, "objective")


def _check_pullback(
    manifold: Manifold, alignment: Alignment, x: Point, rng: np.random.Generator, tol: float, part: str
) -> GradientCheck:
    weights = alignment.restrict(gaussian(alignment(x), rng))
    gradient = alignment.pullback(x, weights)

    def curve(tangent: Point) -> Curve:
        def changes(h: float) -> tuple[float, float]:
            ahead, behind = (alignment(manifold.retract(x, sign * h * tangent)) for sign in (1, -1))
            return 2 * h * inner(gradient, tangent), inner(weights, ahead - behind)

        return changes

    return _compare([curve(_tangent(manifold, x, rng)) for _ in range(DIRECTIONS)], tol, part)


def _tangent(manifold: Manifold, x: Point, rng: np.random.Generator) -> Point:
    """A random one, of relative length 1."""
    drawn = gaussian(x, rng)
    tangent = manifold.project(x, drawn)
    if norm(tangent) <= ROUNDING * norm(drawn):  # the manifold is a set of separate points
        return 0.0 * tangent
    return tangent / manifold.relative_length(x, tangent)


def _compare(curves: list[Curve], tol: float, part: str) -> GradientCheck:
    """At the step where the two agree best, of those at which the function is finite and changes at all."""
    checks: list[GradientCheck] = []
    for h in STEPS:
        with suppress(NotFiniteError):
            predicted, found = np.transpose([curve(h) for curve in curves])
            size = max(norm(predicted), norm(found))
            if size or not checks:
                error = norm(found - predicted) / (size or 1.0)
                ratio = inner(predicted, found) / (inner(found, found) or 1.0)
                checks.append(GradientCheck(error <= tol, error, ratio, part))
    if not checks:
        raise NotFiniteError
    return min(checks, key=lambda check: np.nan_to_num(check.error, nan=np.inf))
