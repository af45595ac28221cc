"""How large a gap between a value and its lower bound may be, for the result still to count as optimal."""

import warnings

import numpy as np

from ..driver.counting import Counted
from ..driver.result import Result
from ..linalg.arrays import EPSILON, Array, Point, each, flatten, norm, single
from ..statement.manifolds import Oblique
from ..statement.problem import SplittingProblem, has_projectors
from ..statement.traces import TraceProblem
from ..validation import check_range

RELATIVE_GAP = 1e-7  # of the objective's size, by default
VANISHED = 1e-5  # where the objective's terms cancel or vanish, its size is this share of that at a random point
NEGLIGIBLE = 1e-3  # of the value, or of its spread over the manifold; no default forgives a larger gap
LOOSE = 0.1  # a tolerance above this share of the size at a random point lets almost any point pass
UNSOLVED = 10.0  # times the stationarity and ‖X‖: the most of a gap that a closer solve could remove


def allowed_gap(problem: SplittingProblem, result: Result, tol: float | None, rtol: float | None) -> float:
    """The largest gap that counts as optimal, in the objective's units."""
    given = []
    if rtol is not None:
        check_range("rtol", rtol, "(0, 1)")
        given.append(rtol * abs(result.value))
        if tol is None and given[0]:
            return given[0]
    own = size_at(problem, result.x)
    typical = size_at(problem, _drawn(problem)) if problem.manifold.bounded else own + abs(result.value)
    if tol is None:
        return max(
            min(_default_gap(problem, result, own, typical), NEGLIGIBLE * _spread(problem, result)),
            10 * EPSILON * abs(result.value),
            np.finfo(float).tiny ** 0.25,
        )
    check_range("tol", tol)
    given.append(tol * len(result.x) if isinstance(problem.manifold, Oblique) else tol)
    if given[-1] > LOOSE * typical > 0:
        message = f"tol = {tol:g} is too loose to certify anything: the objective is only of size {typical:.1e}"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return max(given)


def _default_gap(problem: SplittingProblem, result: Result, own: float, typical: float) -> float:
    """A share of the objective's size at the result. Where that has vanished, the size at a random point stands in.

    A few heavy terms can make that one as large as they like. So it forgives only what an inexact solve explains,
    except over projectors, where it must also cover the rounding of an eigensolver.
    """
    if isinstance(problem, TraceProblem):
        return RELATIVE_GAP * max(own, typical)
    vanished = RELATIVE_GAP * VANISHED * typical
    if not has_projectors(problem):
        unsolved = UNSOLVED * result.stationarity * norm(result.x)
        vanished = min(vanished, unsolved)
        if own > unsolved:  # then a closer solve would not make the size vanish
            vanished = min(vanished, NEGLIGIBLE * own)
    return max(RELATIVE_GAP * own, vanished)


def forgiven_gap(problem: SplittingProblem, result: Result, rounding: float, allowed: float) -> float:
    """The allowed gap, or the bound's `rounding` as far as that cannot hide a difference that matters.

    What matters is told by the value and by the objective's ordinary terms, since its heaviest ones set the rounding.
    """
    if rounding <= max(allowed, NEGLIGIBLE * abs(result.value)):
        return max(allowed, rounding)
    ordinary = _ordinary_size(problem)
    vanished = RELATIVE_GAP * VANISHED * ordinary
    is_zero = abs(result.value) <= min(vanished, NEGLIGIBLE * rounding)
    harmless = NEGLIGIBLE * ordinary if is_zero else max(vanished, NEGLIGIBLE * abs(result.value))
    return max(allowed, min(rounding, harmless))


def size_at(problem: SplittingProblem, x: Point) -> float:
    """The sum of the objective's terms without their signs, and the costs. A constant does not count."""
    return float(_terms(problem, x).sum()) + abs(costs_at(problem, x))


def costs_at(problem: SplittingProblem, x: Point) -> float:
    """Those of the block, the manifold and the terms."""
    own = problem.block.cost(problem.alignment(x)) + problem.manifold.cost(x)
    return own + sum(term.block.cost(term.alignment(x)) for term in problem.terms)


def _drawn(problem: SplittingProblem) -> Point:
    return problem.manifold.random_point(np.random.default_rng(1))


def _ordinary_size(problem: SplittingProblem) -> float:
    """The size at a random point, were each term there like the median one."""
    terms = _terms(problem, _drawn(problem))
    terms = terms[terms > 0]
    return float(np.median(terms)) * len(terms) if len(terms) else 0.0


def _terms(problem: SplittingProblem, x: Point) -> Array:
    """|Y_ij ∂f/∂Y_ij| for each entry."""
    y = problem.alignment(x)
    try:
        gradient = Counted(problem.objective, problem)(y)[1]
    except ArithmeticError:  # such an objective is refused later, with the reason
        return np.zeros(0)
    if isinstance(problem, TraceProblem):  # its Y holds sums in which the terms have cancelled already
        y = x
        gradient = problem.alignment.pullback(x, single(gradient)) / 2
    return flatten(each(lambda entries, slopes: np.abs(entries * slopes), y, gradient))


def _spread(problem: SplittingProblem, result: Result) -> float:
    """How far the value is from those at a few random points. Unlike the size, it has no part that is constant."""
    if not problem.manifold.bounded:
        return np.inf
    rng = np.random.default_rng(2)
    evaluate = Counted(problem.objective, problem)
    try:
        values = [evaluate(problem.alignment(problem.manifold.random_point(rng)))[0] for _ in range(3)]
    except ArithmeticError:
        return np.inf
    spread = float(np.abs(np.array(values) + costs_at(problem, result.x) - result.value).max())
    return spread if spread > 1e3 * EPSILON * abs(result.value) else np.inf  # else every point is optimal
