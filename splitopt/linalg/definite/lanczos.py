"""A lower bound on the spectrum from products alone, which fails only if the random start is very unlucky.

After k steps from a unit vector v, Lanczos's next vector is p(S)v, where p(t) = det(t − T)/(β₁ ⋯ β_k) and T is the
tridiagonal matrix. That vector has length 1, so |p(λ)| ≤ 1/|γ| for an eigenvalue λ whose eigenvector has the overlap γ
with v. Below the lowest eigenvalue of T, |p| only grows. So no eigenvalue lies below the t where |p(t)| = 1/ε, unless
|γ| < ε, which has a probability below ε√n. The argument needs only the recurrence, and not that the vectors stay
orthogonal. The idea is that of van Dorsselaer, Hochstenbach and van der Vorst, SIAM J. Matrix Anal. Appl. 22 (2000).
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy.linalg import eigh_tridiagonal, eigvalsh_tridiagonal
from scipy.linalg.lapack import dpttrf

from ..arrays import EPSILON, Array, adjoint, hermitian, inner, norm
from .pencil import Pencil, Shift

RISK = 1e-9
SEED = 0x5EED1A2C  # not one that a user's data will have come from
MOST_STEPS = 30_000
FIRST_LOOK, LOOK_GROWTH = 20, 1.1  # the steps at which the bound is worked out
RESOLVED = 1e-5  # of the spectrum's width: a distance that about 4,000 steps resolve
SHARP, ROUGH = 0.05, 1.0  # how far beyond the lowest Ritz value a bound may stay, as a share of it
REPLAYED = 200  # steps at least, that are taken again to form directions of descent


def by_lanczos(pencil: Pencil, goal: float, near_null: Array, sharp: bool) -> Shift:
    """For S scaled to D = I. Eigenvectors that are known are set aside, so that only the gap above them matters."""
    diagonal = pencil.diagonal_weight()
    assert diagonal is not None
    scales = 1 / np.sqrt(diagonal)[:, None]
    normals = np.linalg.qr(scales * pencil.normals)[0]
    start = pencil.random(1, np.random.default_rng(SEED))

    def scaled(v: Array) -> Array:
        return np.asarray(scales * pencil.times(scales * v))

    width = norm(scaled(start)) / norm(start)
    known, level, coupling = _known(_outside(scaled, normals, width), near_null / scales, goal, width)
    times = _outside(scaled, np.hstack([normals, known]), width)

    def needed(rest: float) -> float:
        """The shift, if the spectrum outside the known vectors starts at `rest`."""
        if not known.size:
            return max(-rest, 0.0)
        return max(math.hypot((rest - level) / 2, coupling) - (rest + level) / 2, 0.0)

    alphas, betas = [], []
    look, negative_at = FIRST_LOOK, MOST_STEPS
    for _, alpha, beta in _recurrence(times, start):
        alphas.append(alpha)
        betas.append(max(beta, EPSILON * width, np.finfo(float).tiny))
        is_last = len(alphas) == MOST_STEPS or beta <= EPSILON * width
        if len(alphas) < look and not is_last:
            continue
        look = int(LOOK_GROWTH * look)
        lowest, floor = _bracket(np.array(alphas), np.array(betas), RISK / math.sqrt(len(start)))
        if lowest < -goal:
            negative_at = min(negative_at, len(alphas))
        is_close = needed(lowest) > goal and needed(floor) <= (1 + (SHARP if sharp else ROUGH)) * needed(lowest)
        if is_last or is_close or needed(floor) <= goal:
            break

    def descents(count: int) -> Array:
        steps = min(len(alphas), max(2 * negative_at, REPLAYED))
        return np.asarray(scales * _ritz_vectors(times, start, alphas[:steps], betas[: steps - 1], count))

    return Shift(needed(floor), False, descents)


def _outside(times: Callable[[Array], Array], basis: Array, level: float) -> Callable[[Array], Array]:
    """The operator on the complement of an orthonormal basis, with the basis itself moved to a harmless level."""
    if not basis.size:
        return times
    rows = np.ascontiguousarray(adjoint(basis))

    def outside(v: Array) -> Array:
        inside = rows @ v
        image = times(v - basis @ inside)
        return np.asarray(image - basis @ (rows @ image - level * inside))

    return outside


def _known(times: Callable[[Array], Array], span: Array, goal: float, width: float) -> tuple[Array, float, float]:
    """The nearly null Ritz vectors of a span, their lowest level, and the norm of their residual."""
    if goal >= RESOLVED * width or not span.any():
        return span[:, :0], 0.0, 0.0
    basis, sizes, _ = np.linalg.svd(span, full_matrices=False)
    basis = basis[:, sizes > 1e-3 * sizes[0]]  # lesser directions are what the solver has yet to remove
    image = times(basis)
    levels, turn = np.linalg.eigh(hermitian(adjoint(basis) @ image))
    basis = basis @ turn
    residual = image @ turn - basis * levels
    kept = np.hypot(np.linalg.norm(residual, axis=0), levels) <= math.sqrt(goal * RESOLVED * width)
    return basis[:, kept], levels[kept].min(initial=math.inf), norm(residual[:, kept])


def _recurrence(times: Callable[[Array], Array], start: Array) -> Iterator[tuple[Array, float, float]]:
    """Each vector, with its α and the β that leads to the next."""
    vector = start / norm(start)
    last, beta = 0.0 * vector, 0.0
    while True:
        image = times(vector) - beta * last
        alpha = inner(vector, image)
        image -= alpha * vector
        beta = norm(image)
        yield vector, alpha, beta
        last, vector = vector, image / beta


def _bracket(alphas: Array, betas: Array, overlap: float) -> tuple[float, float]:
    """The lowest Ritz value, and a t below it with |p(t)| ≥ 1/overlap."""
    lowest = float(eigvalsh_tridiagonal(alphas, betas[:-1], select="i", select_range=(0, 0))[0])
    wanted = np.log(betas).sum() - math.log(overlap)

    def is_below(t: float) -> bool:
        if len(alphas) == 1:
            return alphas[0] > t and math.log(alphas[0] - t) >= wanted
        pivots, _, failed = dpttrf(alphas - t, betas[:-1])
        return not failed and np.log(pivots).sum() >= wanted

    near = far = EPSILON * (np.abs(alphas).max() + betas.max())
    while not is_below(lowest - far):
        near, far = far, 16 * far
    for _ in range(10):
        middle = math.sqrt(near) * math.sqrt(far)
        near, far = (near, middle) if is_below(lowest - middle) else (middle, far)
    return lowest, lowest - far


def _ritz_vectors(
    times: Callable[[Array], Array], start: Array, alphas: list[float], betas: list[float], count: int
) -> Array:
    """Those with negative values. The recurrence is run again, since its vectors are too many to keep."""
    levels, weights = eigh_tridiagonal(alphas, betas, select="i", select_range=(0, min(count, len(alphas)) - 1))
    weights = weights[:, levels < 0]
    vectors = np.zeros((len(start), weights.shape[1]), start.dtype)
    replay = _recurrence(times, start)
    for rows in np.split(weights, range(16, len(weights), 16)):
        vectors += np.hstack([vector for vector, _, _ in islice(replay, len(rows))]) @ rows
    basis, sizes, _ = np.linalg.svd(vectors, full_matrices=False)
    basis = basis[:, sizes > 1e-3 * sizes.max(initial=0.0)]  # rounding makes copies of converged vectors
    if not basis.size:
        return basis
    levels, turn = np.linalg.eigh(hermitian(adjoint(basis) @ times(basis)))
    return np.asarray(basis @ turn[:, levels < 0])
