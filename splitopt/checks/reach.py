"""Proofs that linear constraints cannot hold on the manifold.

Where the alignment has a closed-form nearest point, min ⟨W, Y⟩ over the manifold is known exactly. With Y = XXᵀ it is
the sum of the p lowest eigenvalues of W. Any ν with min ⟨Σ ν_j W_j, Y⟩ > ν·b then proves the constraints infeasible.
"""

import numpy as np
from scipy.optimize import nnls

from ..errors import InfeasibleError
from ..linalg.arrays import Array, Point, flatten, inner, like, norm, single, unflatten
from ..linalg.spectra import dominant, dominant_parts
from ..projectors.multipliers import constraint_gradients
from ..statement.alignments import Gram
from ..statement.blocks import Affine, Block
from ..statement.blocks.affine import contradiction
from ..statement.fantope import Fantope
from ..statement.manifolds import Flag
from ..statement.manifolds.flag import largest_first
from ..statement.problem import SplittingProblem, is_relaxed, leanest, sample
from ..statement.traces import TraceProblem

NEWTON_STEPS = 12  # Gauss-Newton meets targets inside the reachable set in about half as many
FEASIBILITY_STEPS = 60  # where a feasible point is needed, and not merely a short cut
SEARCH_STEPS = 150  # the search for a proof needs a few steps for each constraint in conflict
JACOBIAN_ENTRIES = 2e7  # a larger dense Jacobian would cost more than it saves


def lowest_point(problem: SplittingProblem, matrix: Point, template: Point) -> Point:
    """The Y on the manifold that minimises ⟨matrix, Y⟩."""
    if isinstance(problem.manifold, Fantope):
        return problem.manifold.lowest(matrix)
    if isinstance(problem.manifold, Flag) and isinstance(problem.alignment, Gram):
        return _below_flags(matrix, template)
    if isinstance(problem, TraceProblem):
        return problem.alignment(like(template, (found.vectors for found in problem.lowest(single(matrix), template))))
    return problem.alignment(problem.alignment.nearest(problem.manifold, -matrix, template))


def _below_flags(matrix: Point, template: Point) -> Point:
    """A bound for nested Y: the better of two, which drop the nesting or the right angles between the layers."""
    unnested = Gram()(dominant_parts(-matrix, template)[0])
    inner_first = largest_first(template)[::-1]
    layered = list(matrix)
    total = np.zeros_like(matrix[0])
    rank = 0
    for place, k in enumerate(inner_first):
        layer = dominant(-np.sum([matrix[j] for j in inner_first[place:]], axis=0), template[k].shape[1] - rank)[0]
        total = total + single(Gram()(layer))
        layered[k] = total
        rank = template[k].shape[1]
    return max(unnested, like(template, layered), key=lambda y: inner(matrix, y))


def _has_lowest_point(problem: SplittingProblem) -> bool:
    if isinstance(problem.manifold, Flag):
        return isinstance(problem.alignment, Gram)
    has_nearest = problem.manifold.bounded and problem.alignment.has_nearest(problem.manifold)
    return has_nearest or isinstance(problem, TraceProblem)


def reachable_ranges(problem: SplittingProblem) -> Array:
    """The attainable range of each constraint of an affine block, taken alone.

    Parameters
    ----------
    problem : SplittingProblem
        With an `Affine` block, on a bounded manifold.

    Returns
    -------
    array, shape (m, 2)
        The least and the greatest ⟨W_j, Y⟩ on the manifold.

    Raises
    ------
    ValueError
        If the block is not affine, or a linear function has no closed-form minimum on the manifold.
    """
    problem = leanest(problem)
    x, block = sample(problem, np.random.default_rng(0)), problem.block
    if not (isinstance(block, Affine) and _has_lowest_point(problem)):
        raise ValueError("attainable ranges need an Affine block, a bounded manifold and a closed-form nearest point")
    ends = [
        block.measure(lowest_point(problem, sign * block.matrices[j], x))[j]
        for j in range(len(block))
        for sign in (1, -1)
    ]
    return np.reshape(ends, (len(block), 2))


def check_reachable(problem: SplittingProblem, tol: float = 1e-8) -> None:
    """Look for a proof that the constraints cannot hold, as `solve` does. It never calls the objective.

    Parameters
    ----------
    problem : SplittingProblem
        Only an `Affine` block is examined, and only where `reachable_ranges` works.
    tol : float, default 1e-8
        The violation that counts as feasible, in the constraints' units.

    Raises
    ------
    InfeasibleError
        If there is such a proof.
    """
    problem = leanest(problem)
    block = problem.block
    if not (isinstance(block, Affine) and len(block) and _has_lowest_point(problem)):
        return
    x = problem.manifold.random_point(np.random.default_rng(0))
    has_short_cut = len(block) * flatten(x).size <= JACOBIAN_ENTRIES and not is_relaxed(problem)
    if has_short_cut and feasible_point(problem, x, tol, NEWTON_STEPS) is not None:
        return
    ranges = reachable_ranges(problem)
    for j, (low, high) in enumerate(ranges):
        if block.lower[j] > high + tol or block.upper[j] < low - tol:
            raise out_of_reach(block, j, low, high)
    if len(block) > 1:
        _search_for_proof(problem, block, x, ranges, tol)


def out_of_reach(block: Block, j: int, low: float, high: float) -> InfeasibleError:
    assert isinstance(block, Affine)
    target = block.lower[j] if block.lower[j] > high else block.upper[j]
    message = f"constraint {j} cannot reach {target:.10g}: its attainable range is [{low:.10g}, {high:.10g}]"
    return InfeasibleError(message, [j], (float(low), float(high)))


def feasible_point(problem: SplittingProblem, x: Point, tol: float, steps: int) -> Point | None:
    """By Gauss-Newton steps from X, which settle the usual case without an eigenproblem. The block is affine."""
    block = problem.block
    assert isinstance(block, Affine)
    for _ in range(steps):
        values = block.measure(problem.alignment(x))
        excess = values - np.clip(values, block.lower, block.upper)
        if np.abs(excess).max(initial=0.0) <= tol:
            return x
        jacobian = problem.alignment.degree * constraint_gradients(problem, block, x)[excess != 0]
        step = np.linalg.lstsq(jacobian @ jacobian.T, -excess[excess != 0], rcond=1e-12)[0] @ jacobian
        if problem.manifold.bounded and norm(step) > norm(x):
            step *= norm(x) / norm(step)
        x = problem.manifold.retract(x, problem.manifold.project(x, unflatten(x, step)))
    return None


def _search_for_proof(problem: SplittingProblem, block: Affine, x: Point, ranges: Array, tol: float) -> None:
    """Wolfe's method for the shortest vector ν from the targets to the convex hull of the reachable values."""
    lower, upper = np.maximum(block.lower, ranges[:, 0] - tol), np.minimum(block.upper, ranges[:, 1] + tol)
    lengths = np.maximum(ranges[:, 1] - ranges[:, 0], 1e-3 * np.sqrt(np.diag(block.matrices.gram)) + tol)
    corners = [(block.measure(problem.alignment(x)) - lower) / lengths]
    for _ in range(SEARCH_STEPS):
        hull = np.transpose(corners)
        weights = nnls(np.vstack([hull, np.ones(len(corners))]), np.eye(len(block) + 1)[-1], maxiter=5000)[0]
        shortest = hull @ weights / weights.sum()
        if np.abs(shortest * lengths).max() <= tol:
            return
        nu = shortest / lengths
        miss = block.measure(lowest_point(problem, block.subgradient(nu), x)) - np.where(nu > 0, upper, lower)
        if nu @ miss > tol * np.abs(nu).sum():
            raise contradiction(shortest)
        corners.append(miss / lengths)
