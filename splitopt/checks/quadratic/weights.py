"""A bound Tr(VᴴDV) ≤ τ on the factors that the manifold leaves free."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from ...linalg.arrays import Array, Point, flatten, gaussian, norm, unflatten
from ...linalg.probing import as_sparse
from ...statement.alignments import Identity
from ...statement.blocks import Affine, Box
from ...statement.maps import Linear
from .layout import Layout
from .pieces import Piece

EQUATIONS = 4  # for each unknown, in the fit
MOST_PROBES = 16
FIT, FIT_STEPS = 1e-4, 200  # D need only be close to the identity, since the bound holds for whatever it is


def trace_bound(pieces: list[Piece], layout: Layout, free: Array) -> tuple[Any, float] | None:
    """D and τ from the combination of the constraints that is closest to Tr(VᴴV) over the `free` rows."""
    usable = [
        piece
        for piece in pieces
        if isinstance(piece.block, Affine | Box) and not isinstance(piece.alignment, Identity | Linear)
    ]
    if not usable:
        return None
    x = layout.template
    minorants = [
        (piece, nu, piece.minorant(nu, x)) for piece, nu in zip(usable, _fit(usable, layout, free), strict=True)
    ]
    if any(norm(form.linear) or not form.acts_on_columns(layout) for _, _, form in minorants):
        return None
    matrices = [as_sparse(form.matrix(layout, piece.guesses(nu))) for piece, nu, form in minorants]
    return sum(matrices[1:], matrices[0]), -sum(form.constant for _, _, form in minorants)


def _fit(pieces: list[Piece], layout: Layout, free: Array) -> list[Point]:
    """Multipliers ν with Σ ν_j W_j Z ≈ Z for random Z, by least squares. Each piece is brought to unit size."""
    x, rng = layout.template, np.random.default_rng(0)
    zeros = [piece.block.zero_multipliers(piece.alignment(x)) for piece in pieces]
    ends = np.cumsum([flatten(zero).size for zero in zeros])
    count = int(min(np.ceil(EQUATIONS * ends[-1] / layout.v.size) + 1, MOST_PROBES))
    probes = [gaussian(x, rng) for _ in range(count)]
    maps = [_products(piece, probes, zero) for piece, zero in zip(pieces, zeros, strict=True)]
    sizes = [
        norm(forward(rng.standard_normal(flatten(zero).size))) or 1.0
        for (forward, _), zero in zip(maps, zeros, strict=True)
    ]

    def times(nu: Array) -> Array:
        triples = zip(maps, np.split(nu, ends[:-1]), sizes, strict=True)
        return np.asarray(sum(forward(own) / size for (forward, _), own, size in triples))

    def transposed(residual: Array) -> Array:
        return np.concatenate([backward(residual) / size for (_, backward), size in zip(maps, sizes, strict=True)])

    wanted = np.concatenate([flatten(layout.point(free[:, None] * layout.matrix(probe))) for probe in probes])
    system = LinearOperator((len(wanted), ends[-1]), times, transposed, dtype=float)
    nu = lsqr(system, wanted, atol=FIT, btol=FIT, iter_lim=FIT_STEPS)[0]
    return [unflatten(zero, own / size) for zero, own, size in zip(zeros, np.split(nu, ends[:-1]), sizes, strict=True)]


def _products(
    piece: Piece, probes: list[Point], zero: Point
) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
    """The map from ν to the Σ ν_j W_j Z, and its transpose, which for a quadratic h is a central difference."""
    alignment, block = piece.alignment, piece.block

    def forward(nu: Array) -> Array:
        slope = alignment.restrict(block.subgradient(unflatten(zero, nu)))
        return np.concatenate([flatten(alignment.pullback(probe, slope)) for probe in probes]) / 2

    def backward(residual: Array) -> Array:
        scale = (norm(residual) or 1.0) / len(residual) ** 0.5
        changes = []
        for probe, piece in zip(probes, np.split(residual / scale, len(probes)), strict=True):
            step = unflatten(probe, piece)
            changes.append(alignment(probe + step) - alignment(probe - step))
        change = sum(changes[1:], changes[0]) * (scale / 4)
        return block.measure(change) if isinstance(block, Affine) else flatten(change)

    return forward, backward
