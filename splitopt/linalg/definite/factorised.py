"""Positive definiteness from the signs of the pivots in LDLᴴ, by Sylvester's law of inertia."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..arrays import Array, adjoint, hermitian
from .pencil import ROUNDING, Pencil, Shift

CHEAP = 5e9  # operations, in a band, that take about a second
FLAT, THICK = 8, 100  # times n²: the operations in the band of a flat mesh, and of one with several unknowns to a node
DEAR = 1e11  # beyond this, only a flat mesh is worth factorising
SMALL = 300  # rows; up to here dense factors are the quicker
GROWTH = 1e3  # of |L||D||Lᴴ| over the matrix; beyond it an indefinite factorisation has lost too many digits
FIRST, RUNG = 1 / 64, 32.0  # the first shift as a share of the goal, and the ratio of each to the last
RUNGS = 24
KRYLOV_BLOCKS, RESTARTS = 6, 8
MARGINS = (1e-8, 1e-4, 1e-2, 0.3)  # relative, tried in turn above an estimate of the least shift

Solve: TypeAlias = Callable[[Array], Array]


def is_affordable(matrix: Any) -> bool:
    """By the work in the band of a Cuthill–McKee ordering, which a minimum-degree ordering seldom exceeds."""
    n, pattern = matrix.shape[0], sparse.csr_array(matrix)
    ordinary = np.flatnonzero(np.diff(pattern.indptr) <= 10 * math.sqrt(n))  # a few full rows go last, and cost little
    pattern = sparse.csr_array(abs(pattern[ordinary][:, ordinary]) + sparse.eye_array(len(ordinary)))
    widths: Array = np.zeros(0)
    if len(ordinary):
        place = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
        widths = place - np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])
    full = n - len(ordinary)
    work = float(((widths + float(full)) ** 2).sum()) + full**3 / 3
    return work <= max(FLAT * n**2, min(CHEAP + THICK * n**2, DEAR))


def symmetric_factors(matrix: Any) -> Any:
    """SuperLU's factors of a Hermitian matrix, with a symmetric ordering and no pivoting."""
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=4, options={"SymmetricMode": True})


def by_factorisation(pencil: Pencil, goal: float, sharp: bool) -> Shift:
    """Raise δ until S + δD is positive definite. Its factors then find the least δ, which others confirm."""
    shift = FIRST * goal
    for _ in range(RUNGS):
        if (solve := _solver(pencil, shift)) is not None:
            break
        shift *= RUNG
    else:
        return Shift(math.inf, True, lambda count: pencil.normals[:, :0])
    inverse, definite = solve, shift

    def descents(count: int) -> Array:
        levels, vectors = _lowest(pencil, inverse, definite, count, 1e-2)
        return vectors[:, levels < 0]

    if shift > goal:
        estimate = max(-_lowest(pencil, inverse, definite, 1, 1e-9 if sharp else 1e-2)[0][0], 0.0)
        closer = [estimate * (1 + margin) + FIRST * goal for margin in (MARGINS if sharp else MARGINS[-1:])]
        shift = next((lower for lower in closer if lower < shift and _solver(pencil, lower)), shift)
    return Shift(shift, True, descents)


def _solver(pencil: Pencil, shift: float) -> Solve | None:
    """The inverse of S + δD on the vectors that count, or None if it is not positive definite on them."""
    sizes = pencil.row_sizes
    slack = sparse.diags_array(np.where(sizes > 0, ROUNDING * sizes, np.finfo(float).tiny ** 0.5))
    matrix = (pencil.matrix + (shift * pencil.weight + slack)).astype(pencil.dtype)
    if sparse.issparse(matrix) and matrix.shape[0] > SMALL:
        return _sparse_solver(pencil, matrix)
    dense = matrix.toarray() if sparse.issparse(matrix) else matrix
    if pencil.update.size:
        dense = dense + pencil.update @ adjoint(pencil.update)
    if pencil.normals.size:
        lift = np.abs(dense).max() * pencil.normals @ adjoint(pencil.normals)
        dense = pencil.confined(adjoint(pencil.confined(dense))) + lift
    try:
        factors = scipy.linalg.cho_factor(dense, check_finite=False)
    except np.linalg.LinAlgError:
        return None
    return lambda v: pencil.confined(scipy.linalg.cho_solve(factors, pencil.confined(v), check_finite=False))


def _sparse_solver(pencil: Pencil, matrix: Any) -> Solve | None:
    """With the border W = (U, normals) and E = diag(1, 0), the matrix [[A, W], [Wᴴ, −E]] must have just as many
    negative eigenvalues as W has columns. They are those of A and of the Schur complement −E − WᴴA⁻¹W."""
    border = np.hstack([pencil.update, pencil.normals]).astype(pencil.dtype)
    try:
        factors = symmetric_factors(matrix)
    except RuntimeError:  # a pivot is exactly zero
        return None
    upper = factors.U
    pivots = upper.diagonal().real
    negative = int((~(pivots > 0)).sum())
    if negative > border.shape[1] or not np.array_equal(factors.perm_r, factors.perm_c):
        return None
    if negative and not ((abs(upper) ** 2).T @ (1 / np.abs(pivots))).max() <= GROWTH * abs(matrix).max():
        return None
    if not border.size:
        return factors.solve
    solved = factors.solve(border)
    corner = np.diag(np.arange(border.shape[1]) < pencil.update.shape[1]) + hermitian(adjoint(border) @ solved)
    scales = 1 / np.sqrt(np.maximum(np.abs(corner).max(axis=0), np.finfo(float).tiny))
    values, vectors = np.linalg.eigh(corner * scales * scales[:, None])
    if (values < 0).sum() != negative or not values.all():
        return None
    turned = solved @ (scales[:, None] * vectors)
    return lambda v: pencil.confined(factors.solve(v) - (turned / values) @ (adjoint(turned) @ v))


def _lowest(pencil: Pencil, solve: Solve, shift: float, count: int, accuracy: float) -> tuple[Array, Array]:
    """Estimates from above of the lowest eigenvalues of (S, D), with their vectors, by block inverse iteration."""
    block = pencil.random(count + 1, np.random.default_rng(0))
    levels = np.full(1, math.inf)
    for _ in range(RESTARTS):
        blocks = [block]
        for _ in range(KRYLOV_BLOCKS):
            blocks.append(np.linalg.qr(solve(pencil.weight @ blocks[-1]))[0])
        basis, sizes, _ = np.linalg.svd(pencil.confined(np.hstack(blocks[1:])), full_matrices=False)
        basis = pencil.confined(basis[:, sizes > 1e-12 * sizes[0]])
        weight = hermitian(adjoint(basis) @ (pencil.weight @ basis))
        energies, turn = np.linalg.eigh(hermitian(adjoint(basis) @ pencil.times(basis)) + shift * weight)
        kept = energies > 1e-14 * np.abs(energies).max()
        whitening = turn[:, kept] / np.sqrt(energies[kept])
        inverses, turn = np.linalg.eigh(adjoint(whitening) @ weight @ whitening)
        chosen = np.flatnonzero(inverses > 0)[::-1][: count + 1]
        if not len(chosen):
            return np.zeros(1), block[:, :1]
        last = levels[0]
        levels = 1 / inverses[chosen] - shift
        block = basis @ (whitening @ turn[:, chosen])
        if abs(last - levels[0]) <= accuracy * abs(levels[0]):
            break
    return levels[:count], block[:, :count]
