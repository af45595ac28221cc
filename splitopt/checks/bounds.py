"""Certificates of a global minimum, from lower bounds on the value."""

from dataclasses import dataclass, field

import numpy as np

from ..driver.counting import Counted
from ..driver.result import Result
from ..linalg.arrays import Array, Point, conform, flatten, largest
from ..statement.blocks import Affine
from ..statement.problem import SplittingProblem, has_projectors, leanest, require_projectors, sample
from ..statement.traces import TraceProblem
from .allowance import RELATIVE_GAP, allowed_gap, costs_at, forgiven_gap, size_at
from .duals import Dual, SparseDual
from .quadratic import Bound, QuadraticDual
from .quadratic.pieces import Piece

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
        True if the result is a global minimum, within the tolerance.

    Raises
    ------
    ValueError
        If the problem is not linear or quadratic, or the result belongs to another problem.

    Examples
    --------
    >>> import numpy as np
    >>> from splitopt import certify, problems, solve
    >>> problem = problems.ConstrainedEigenproblem(np.diag([1.0, 2, 3]), 1, [np.diag([0.0, 1, 0])], [0.5])
    >>> certificate = certify(problem, solve(problem))
    >>> certificate.optimal, round(certificate.bound, 6)
    (True, 1.5)
    """
    problem = leanest(problem)
    x = conform(result.x, sample(problem, np.random.default_rng(0)), "result.x")
    _check_belongs(problem, result)
    allowed = allowed_gap(problem, result, tol, rtol)
    if not (isinstance(problem, TraceProblem) or has_projectors(problem)):
        found = QuadraticDual(problem, result).best(allowed)
        if tol is None and rtol is None:
            allowed = forgiven_gap(problem, result, found.rounding, allowed)
        return judged(result, found, allowed)
    dual, mu = _dual(problem, x), result.multipliers
    bound, proved = dual.bound(mu, allowed)
    if result.value - bound > allowed:
        mu = dual.maximise(mu)
        bound, proved = dual.bound(mu, allowed)
    return Certificate(result.converged and result.value - bound <= allowed, bound, result.value - bound, mu, proved)


def judged(result: Result, bound: Bound, allowed: float) -> Certificate:
    """The certificate that a bound gives, with this largest gap."""
    gap = result.value - bound.value
    return Certificate(bool(result.converged and gap <= allowed), bound.value, gap, result.multipliers, bound.proved)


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

    Raises
    ------
    ValueError
        If the problem is of another kind, or the multipliers have the wrong shape.
    """
    problem = leanest(problem)
    x = sample(problem, np.random.default_rng(0))
    dual = _dual(problem, x)
    if multipliers is not None and np.shape(multipliers) != (len(dual.block),):
        raise ValueError(f"multipliers has shape {np.shape(multipliers)}, expected {(len(dual.block),)}")
    mu = dual.maximise(np.zeros(len(dual.block))) if multipliers is None else np.asarray(multipliers, float)
    return dual.bound(mu, RELATIVE_GAP**1.5 * size_at(problem, x))[0]


def _dual(problem: SplittingProblem, x: Point) -> Dual:
    if isinstance(problem, TraceProblem):
        return SparseDual(problem, x)
    require_projectors(problem, "the dual bound")  # on a Flag it is that of unnested subspaces, and may be loose
    return Dual(problem, x)


def _check_belongs(problem: SplittingProblem, result: Result) -> None:
    x, y = result.x, problem.alignment(result.x)
    value = Counted(problem.objective, problem)(y)[0] + costs_at(problem, x)
    same = len(result.terms) == len(problem.terms)
    same = same and abs(value - result.value) <= SAME * (size_at(problem, x) + abs(value))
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
