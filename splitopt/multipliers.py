"""Multipliers of an affine block, where the KKT conditions must supply them or leave them open."""

import numpy as np

from .arrays import Array, Point, each, flatten, like, parts
from .blocks import Affine
from .blocks.affine import RANK_TOLERANCE
from .problem import SplittingProblem, is_subspace_problem
from .run import tangent_residual

WEAK_GRADIENT = 1e-4  # below this share of ‖W‖, a constraint's gradient says too little to fit a multiplier to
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
