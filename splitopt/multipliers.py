"""Multipliers of an affine block, where the KKT conditions must supply them or leave them open."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from .arrays import Array, Point, each, flatten, like, parts
from .blocks import Affine
from .blocks.affine import RANK_TOLERANCE
from .frame import Frame
from .problem import SplittingProblem, is_subspace_problem, require_subspace_problem
from .result import Iterate, Result
from .run import tangent_residual

WEAK_GRADIENT = 1e-4  # below this share of ‖W‖, a constraint's gradient says too little to fit a multiplier to
REACH = 10  # how far the ends of an interval of multipliers are sought, in units of the curvature scale
ACTIVE = 1e-6  # distance within which a starting point counts as lying on a bound


def constraint_gradients(problem: SplittingProblem, block: Affine, x: Point) -> Array:
    """The tangent residual of every W_j, flattened into a row."""
    rows = [flatten(tangent_residual(problem, x, block.matrices[j])) for j in range(len(block))]
    return np.reshape(rows, (len(block), flatten(x).size))


def fit_multipliers(problem: SplittingProblem, block: Affine, x: Point, gradient: Point) -> Array:
    """The least-squares multipliers at X: zero for a slack constraint, and wherever X does not determine them."""
    values, scales = block.measure(problem.alignment(x)), block.matrices.spectral_norms
    ceiling = np.where(block.equality | (values > block.upper - ACTIVE), np.inf, 0.0)
    floor = np.where(block.equality | (values < block.lower + ACTIVE), -np.inf, 0.0)
    jacobian = constraint_gradients(problem, block, x) * ((floor < ceiling) / scales)[:, None]
    left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
    kept = singular > WEAK_GRADIENT
    residual = flatten(tangent_residual(problem, x, gradient))
    return np.clip(-left[:, kept] @ (right[kept] @ residual / singular[kept]) / scales, floor, ceiling)


def redundancies(block: Affine, y: Point) -> Array:
    """Orthonormal columns ν that span the combinations of equalities whose value is the same for every projector.

    Those are the ν for which Σ ν_j W_j is a multiple of the identity in each part, since the traces are fixed.
    """
    gram = block.matrices.gram.copy()
    lengths = np.sqrt(np.diag(gram))
    zero = each(np.zeros_like, y)
    for k, part in enumerate(parts(y)):
        identity = like(y, (np.eye(len(part)) if i == k else z for i, z in enumerate(parts(zero))))
        traces = block.measure(identity)
        gram -= np.outer(traces, traces) / len(part)
    used = block.equality
    lengths = np.where(lengths > 0, lengths, 1.0)[used]
    values, vectors = np.linalg.eigh(gram[np.ix_(used, used)] / np.outer(lengths, lengths))
    null = vectors[:, values < RANK_TOLERANCE] / lengths[:, None]
    return np.eye(len(block))[:, used] @ np.linalg.qr(null)[0]


def least_norm(problem: SplittingProblem, y: Point, multipliers: Point) -> Point:
    """Remove from the multipliers what has no effect on the manifold."""
    if not (is_subspace_problem(problem) and isinstance(problem.block, Affine)):
        return multipliers
    null = redundancies(problem.block, y)
    return multipliers - null @ (null.T @ multipliers)


def free_directions(problem: SplittingProblem, point: Iterate | Result, tol: float) -> Array:
    """Columns ν along which the multipliers can move by the curvature scale and leave stationarity within `tol`.

    They arise where the gradient of a constraint vanishes. Exact redundancies are not among them.
    """
    block = require_subspace_problem(problem, "the analysis of multipliers")
    null = redundancies(block, point.y)
    values, vectors = np.linalg.eigh(np.diag(block.equality * 1.0) - null @ null.T)
    basis = vectors[:, values > 0.5]
    left, singular, _ = np.linalg.svd(basis.T @ constraint_gradients(problem, block, point.x), full_matrices=False)
    directions = basis @ left
    directions /= np.abs(directions).T @ block.matrices.spectral_norms
    weak = singular * np.linalg.norm(directions, axis=0) < WEAK_GRADIENT
    if not weak.any():
        return directions[:, weak]
    scale = Frame.at(point.x, point.gradient + block.subgradient(point.multipliers)).scale
    return directions[:, singular * np.linalg.norm(directions, axis=0) * scale < tol]


def centre_multipliers(problem: SplittingProblem, point: Iterate, tol: float) -> tuple[Array, float]:
    """Multipliers that do not depend on the path to the point, and the eigengap of their effective Hamiltonian.

    Along a free direction, X is the lowest subspace for an interval of multipliers. This takes the middle of that
    interval, or the nearest value to zero with half the greatest gap if the interval has no end.
    """
    block = require_subspace_problem(problem, "the analysis of multipliers")
    mu = point.multipliers

    def frame(multipliers: Array) -> Frame:
        return Frame.at(point.x, point.gradient + block.subgradient(multipliers))

    for direction in free_directions(problem, point, tol).T:
        mu = mu + direction * _centre(lambda t: frame(mu + t * direction).gap, frame(mu).scale, -(mu @ direction) / (direction @ direction))  # noqa: B023
    return mu, frame(mu).gap


def _centre(gap: Callable[[float], float], scale: float, origin: float) -> float:
    """`gap` is concave and piecewise linear. `origin` is where the multipliers are least."""
    ends = (origin - REACH * scale, origin + REACH * scale)
    best = minimize_scalar(lambda t: -gap(t), bounds=ends, options={"xatol": 1e-2 * scale})
    top, height = (best.x, -best.fun) if -best.fun > gap(0.0) else (0.0, gap(0.0))
    if height <= 0:
        return top
    closed = [end for end in ends if gap(end) < 0]
    if len(closed) == 2:
        return sum(brentq(gap, end, top, xtol=1e-7 * scale) for end in closed) / 2
    return origin if gap(origin) >= height / 2 else brentq(lambda t: gap(t) - height / 2, origin, top, xtol=1e-7 * scale)
