"""Multipliers of an affine block, where the KKT conditions must supply them or leave them open."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..driver.run import tangent_residual
from ..linalg.arrays import Array, Multipliers, Point, each, flatten, inner, like, parts
from ..statement.blocks import Affine
from ..statement.blocks.affine import RANK_TOLERANCE
from ..statement.fantope import Fantope
from ..statement.problem import SplittingProblem, has_projectors, require_projectors
from .nested import frames

WEAK_GRADIENT = 1e-4  # below this share of ‖W‖, a constraint's gradient says too little to fit a multiplier to
LEVEL_SHIFT = 0.2  # gaps that change more slowly than this with a multiplier lie within a fragment and set no limit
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


def _fixed_traces(problem: SplittingProblem, y: Point) -> Iterator[Point]:
    if isinstance(problem.manifold, Fantope):
        yield from problem.manifold.units(y)
        return
    zero = each(np.zeros_like, y)
    for k, part in enumerate(parts(y)):
        yield like(y, (np.eye(len(part)) if i == k else z for i, z in enumerate(parts(zero))))


def redundancies(problem: SplittingProblem, y: Point) -> Array:
    """Orthonormal columns ν that span the combinations of equalities whose value is the same for every projector.

    Those are the ν for which Σ ν_j W_j is a multiple of the identity in each part, since the traces are fixed.
    """
    block = require_projectors(problem, "the analysis of multipliers")
    gram = block.matrices.gram.copy()
    lengths = np.sqrt(np.diag(gram))
    for unit in _fixed_traces(problem, y):
        traces = block.measure(unit)
        gram -= np.outer(traces, traces) / inner(unit, unit)
    used = block.equality
    lengths = np.where(lengths > 0, lengths, 1.0)[used]
    values, vectors = np.linalg.eigh(gram[np.ix_(used, used)] / np.outer(lengths, lengths))
    null = vectors[:, values < RANK_TOLERANCE] / lengths[:, None]
    return np.eye(len(block))[:, used] @ np.linalg.qr(null)[0]


def least_norm(problem: SplittingProblem, y: Point, multipliers: Multipliers) -> Multipliers:
    """Remove from the multipliers what has no effect on the manifold."""
    if not has_projectors(problem):
        return multipliers
    null = redundancies(problem, y)
    return multipliers - null @ (null.T @ multipliers)


@dataclass(frozen=True, eq=False)
class Freedom:
    """The multipliers μ + t·direction fit the point for every t from `low` to `high`."""

    direction: Array
    low: float
    high: float


def freedoms(problem: SplittingProblem, x: Point, hamiltonian: Point, tol: float) -> Iterator[Freedom]:
    """The ways in which vanishing constraint gradients leave the multipliers open. Redundancies are not among them.

    Along such a direction ν, Σ ν_j W_j only shifts the levels of the Hamiltonian, and X stays its lowest subspace over
    an interval. A direction counts if the constraints still hold to `tol` after X has responded to the shift.
    """
    block = require_projectors(problem, "the analysis of multipliers")
    null = redundancies(problem, problem.alignment(x))
    values, vectors = np.linalg.eigh(np.diag(block.equality * 1.0) - null @ null.T)
    basis = vectors[:, values > 0.5]
    jacobian = basis.T @ constraint_gradients(problem, block, x)
    squares, left = np.linalg.eigh(jacobian @ jacobian.T)
    frame = None
    for square, direction in zip(squares, (basis @ left).T, strict=True):
        length = np.abs(direction) @ block.matrices.spectral_norms
        if square > 100 * tol * length:  # the response to a shift would break the constraint
            return
        frame = frame or frames(problem.manifold).at(x, hamiltonian)
        shift = block.subgradient(direction)
        slopes = frame.diagonal_of(shift)
        rising, falling = slopes > LEVEL_SHIFT * length, slopes < -LEVEL_SHIFT * length
        low = (-frame.diagonal[rising] / slopes[rising]).max(initial=-math.inf)
        high = (-frame.diagonal[falling] / slopes[falling]).min(initial=math.inf)
        if low >= high or (math.isinf(low) and math.isinf(high)):
            continue
        width = frame.scale / length  # stands in for an interval without end
        low, high = (high - width, high) if math.isinf(low) else (low, low + width) if math.isinf(high) else (low, high)
        probes = (frame.relax(hamiltonian + t * shift) for t in np.linspace(low, high, 5)[1:-1])
        if all(np.abs(block.measure(problem.alignment(p)) - block.lower)[block.equality].max() <= tol for p in probes):
            yield Freedom(direction, float(low), float(high))


def centre_multipliers(
    problem: SplittingProblem, x: Point, gradient: Point, mu: Array, tol: float
) -> tuple[Point, Array]:
    """Move open multipliers to the middle of their intervals, which does not depend on the path that led here."""
    hamiltonian = gradient + problem.block.subgradient(mu)
    found = list(freedoms(problem, x, hamiltonian, tol))
    if not found:
        return x, mu
    shift = np.mean([free.direction * (free.low + free.high) / 2 for free in found], axis=0)
    shifted = hamiltonian + problem.block.subgradient(shift)
    return frames(problem.manifold).at(x, shifted).relax(shifted), mu + shift
