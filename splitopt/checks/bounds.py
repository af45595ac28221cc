"""Certificates of a global minimum, from lower bounds on the value."""

import warnings
from dataclasses import dataclass, field

import numpy as np

from ..driver.result import Result
from ..driver.run import Counted
from ..linalg.arrays import EPSILON, Array, Point, conform, each, flatten, inner, largest
from ..statement.blocks import Affine
from ..statement.manifolds import Oblique
from ..statement.problem import SplittingProblem, has_projectors, leanest, require_projectors, sample
from ..statement.traces import TraceProblem
from ..validation import check_range
from .duals import Dual, SparseDual
from .quadratic import Bound, QuadraticDual
from .quadratic.pieces import Piece

RELATIVE_GAP = 1e-7  # of the objective's size, by default
VANISHED = 1e-5  # where the objective's terms cancel or vanish, its size is this share of that at a random point
NEGLIGIBLE = 1e-3  # of the value, or of its spread over the manifold; no default forgives a larger gap
LOOSE = 0.1  # a tolerance above this share of the size at a random point lets almost any point pass
SAME = 1e-9  # relative, between a result's numbers and those that the problem gives for its X


@dataclass(frozen=True)
class Certificate:
    """No feasible point has a value below `bound`, so the result is within `gap` of the global minimum.

    Attributes
    ----------
    optimal : bool
        Whether the result has converged, with a gap within the tolerance. This is also the certificate's truth value.
    bound, gap : float
        In the objective's units.
    multipliers : array
        Those of the problem's block that give the bound.
    proved : bool
        True if the bound rests on a factorisation or on all eigenvalues, so that only rounding can affect it. False
        if the matrix was too large for that. The bound then rests on Lanczos's method from a random vector, and the
        probability that this has missed a lower eigenvalue is below 1e-9.
    """

    optimal: bool
    bound: float
    gap: float
    multipliers: Array = field(repr=False)
    proved: bool = True

    def __bool__(self) -> bool:
        return self.optimal


def certify(
    problem: SplittingProblem, result: Result, tol: float | None = None, *, rtol: float | None = None
) -> Certificate:
    """Bound the distance of a result from the global minimum, by the dual of the convex relaxation.

    Parameters
    ----------
    problem : SplittingProblem
        Its objective and its constraints must be linear or quadratic in X.
    result : Result
        From solving this problem.
    tol : float, optional
        The largest gap that counts as optimal, in the objective's units. On an `Oblique` manifold it is for each row.
    rtol : float, optional
        The same, as a share of the value. With neither, the gap may be 1e-7 of Σ|Y_ij ∂f/∂Y_ij|, the sum of the
        objective's terms without their signs, so units do not matter.

    Returns
    -------
    Certificate
    """
    problem = leanest(problem)
    x = conform(result.x, sample(problem, np.random.default_rng(0)), "result.x")
    _check_belongs(problem, result)
    allowed = allowed_gap(problem, result, tol, rtol)
    if not (isinstance(problem, TraceProblem) or has_projectors(problem)):
        return judged(result, QuadraticDual(problem, result).best(allowed), allowed, exact=(tol, rtol) != (None, None))
    dual, mu = _dual(problem, x), result.multipliers
    bound, proved = dual.bound(mu, allowed)
    if result.value - bound > allowed:
        mu = dual.maximise(mu)
        bound, proved = dual.bound(mu, allowed)
    return Certificate(result.converged and result.value - bound <= allowed, bound, result.value - bound, mu, proved)


def judged(result: Result, bound: Bound, allowed: float, exact: bool = False) -> Certificate:
    """Unless `allowed` is `exact`, a gap at the level of the bound's rounding counts as closed."""
    gap = result.value - bound.value
    closed = gap <= (allowed if exact else forgiving(result, bound, allowed))
    return Certificate(bool(result.converged and closed), bound.value, gap, result.multipliers, bound.proved)


def forgiving(result: Result, bound: Bound, allowed: float) -> float:
    """The allowed gap, or the bound's rounding if that cannot hide a value that matters."""
    is_zero = abs(result.value) <= NEGLIGIBLE * bound.rounding
    return max(allowed, bound.rounding if is_zero else min(bound.rounding, NEGLIGIBLE * abs(result.value)))


def allowed_gap(problem: SplittingProblem, result: Result, tol: float | None, rtol: float | None) -> float:
    """The largest gap that counts as optimal, in the objective's units."""
    given = []
    if rtol is not None:
        check_range("rtol", rtol, "(0, 1)")
        given.append(rtol * abs(result.value))
        if tol is None and given[0]:
            return given[0]
    drawn = problem.manifold.random_point(np.random.default_rng(1))
    own = _size(problem, result.x)
    typical = _size(problem, drawn) if problem.manifold.bounded else own + abs(result.value)
    if tol is None:
        size = max(own, typical * (1.0 if isinstance(problem, TraceProblem) else VANISHED))
        return max(
            min(RELATIVE_GAP * size, NEGLIGIBLE * _spread(problem, result)),
            10 * EPSILON * abs(result.value),
            np.finfo(float).tiny ** 0.25,
        )
    check_range("tol", tol)
    given.append(tol * len(result.x) if isinstance(problem.manifold, Oblique) else tol)
    if given[-1] > LOOSE * typical > 0:
        message = f"tol = {tol:g} is too loose to certify anything: the objective is only of size {typical:.1e}"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return max(given)


def dual_bound(problem: SplittingProblem, multipliers: Array | None = None) -> float:
    """The dual function of a linear objective over projectors, which is below every feasible value.

    Parameters
    ----------
    problem : SplittingProblem
        A subspace problem, or its relaxation. For any other, solve it and use `certify`.
    multipliers : array, optional
        One for each constraint. By default they are the best that can be found.

    Returns
    -------
    float
        For a large problem it may rest on Lanczos's method, as a `Certificate` that is not `proved` does.
    """
    problem = leanest(problem)
    x = sample(problem, np.random.default_rng(0))
    dual = _dual(problem, x)
    if multipliers is not None and np.shape(multipliers) != (len(dual.block),):
        raise ValueError(f"multipliers has shape {np.shape(multipliers)}, expected {(len(dual.block),)}")
    mu = dual.maximise(np.zeros(len(dual.block))) if multipliers is None else np.asarray(multipliers, float)
    return dual.bound(mu, RELATIVE_GAP**1.5 * _size(problem, x))[0]


def _dual(problem: SplittingProblem, x: Point) -> Dual:
    if isinstance(problem, TraceProblem):
        return SparseDual(problem, x)
    require_projectors(problem, "the dual bound")  # on a Flag it is that of unnested subspaces, and may be loose
    return Dual(problem, x)


def _size(problem: SplittingProblem, x: Point) -> float:
    """The sum of the objective's terms without their signs, and the costs. A constant does not count."""
    y = problem.alignment(x)
    try:
        gradient = Counted(problem.objective, problem)(y)[1]
    except ArithmeticError:  # such an objective is refused later, with the reason
        return 0.0
    if isinstance(problem, TraceProblem):  # its Y holds sums in which the terms have cancelled already
        y, gradient = x, problem.alignment.pullback(x, gradient) / 2
    return inner(each(np.abs, y), each(np.abs, gradient)) + abs(_costs(problem, x))


def _spread(problem: SplittingProblem, result: Result) -> float:
    """How far the value is from those at a few random points. Unlike the size, it has no part that is constant."""
    if not problem.manifold.bounded:
        return np.inf
    rng, evaluate = np.random.default_rng(2), Counted(problem.objective, problem)
    try:
        values = [evaluate(problem.alignment(problem.manifold.random_point(rng)))[0] for _ in range(3)]
    except ArithmeticError:
        return np.inf
    spread = float(np.abs(np.array(values) + _costs(problem, result.x) - result.value).max())
    return spread if spread > 1e3 * EPSILON * abs(result.value) else np.inf  # else every point is optimal


def _costs(problem: SplittingProblem, x: Point) -> float:
    own = problem.block.cost(problem.alignment(x)) + problem.manifold.cost(x)
    return own + sum(term.block.cost(term.alignment(x)) for term in problem.terms)


def _check_belongs(problem: SplittingProblem, result: Result) -> None:
    x, y = result.x, problem.alignment(result.x)
    value = Counted(problem.objective, problem)(y)[0] + _costs(problem, x)
    same = len(result.terms) == len(problem.terms)
    same = same and abs(value - result.value) <= SAME * (_size(problem, x) + abs(value))
    pieces = [Piece("the block", problem.alignment, problem.block)]
    pieces += [Piece(f"term {k}", term.alignment, term.block) for k, term in enumerate(problem.terms)]
    # A block's feasibility is in the units of its rows, and a term's violation in those of Y.
    shortest = problem.block.lengths.min(initial=np.inf) if isinstance(problem.block, Affine) else 1.0
    claims = [(result.multipliers, result.feasibility / min(shortest, 1.0))]
    claims += [(term.multipliers, term.violation) for term in result.terms]
    for piece, (multipliers, violation) in zip(pieces, claims, strict=False):
        image = piece.alignment(x)
        same = same and flatten(multipliers).size == flatten(piece.block.zero_multipliers(image)).size
        same = same and piece.violation(x) <= (1 + SAME) * violation + SAME * largest(image)
    if not same:
        raise ValueError("the result is not one of this problem: its value or its violation differs")
