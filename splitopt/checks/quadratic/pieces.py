"""What a block or a term adds to the Lagrangian, and what else it says about a feasible X."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...linalg.arrays import Array, Multipliers, Point, each, gaussian, inner, largest, norm
from ...linalg.operators import as_array, conjugate_transpose, weighted_sum
from ...statement.alignments import Alignment, Gram, Identity
from ...statement.blocks import L1, Affine, Block, Box
from ...statement.maps import Linear, Traces
from .forms import Quadratic
from .layout import Layout

MOST_NORMALS = 300  # beyond this many, linear equalities enter by their multipliers alone
DEPENDENT = 1e-8


@dataclass(frozen=True, eq=False)
class Piece:
    """g(h(X)), for the problem's block or one of its terms."""

    name: str
    alignment: Alignment
    block: Block

    def __post_init__(self) -> None:
        if not isinstance(self.block, Affine | Box | L1):
            kind = type(self.block).__name__
            raise ValueError(f"the dual bound needs Affine, Box or L1 blocks, but {self.name} has a {kind}")

    @property
    def is_empty(self) -> bool:
        return isinstance(self.block, Affine) and not len(self.block)

    def minorant(self, multipliers: Multipliers, x: Point) -> Quadratic:
        """⟨s, h(X)⟩ − g*(s), which is nowhere above g(h(X)). Multipliers are first moved to where g* is finite."""
        multipliers, conjugate = self._admissible(multipliers)
        slope = self.alignment.restrict(self.block.subgradient(multipliers))

        def function(v: Point) -> tuple[float, Point]:
            return inner(slope, self.alignment(v)) - conjugate, self.alignment.pullback(v, slope)

        return Quadratic(function, x)

    def violation(self, x: Point) -> float:
        """The largest distance of an entry of h(X), or of a row of an `Affine` block, from its bounds."""
        y = self.alignment(x)
        if not isinstance(self.block, Affine):
            return largest(y - self.block.prox(y, 0.0))
        return self.block.distance(y, self.block.zero_multipliers(y), 1.0)

    def guesses(self, multipliers: Multipliers) -> Iterator[Any]:
        """At the minorant's matrix, which save probing it."""
        slope = self.block.subgradient(self._admissible(multipliers)[0])
        if isinstance(self.alignment, Gram):
            yield self.alignment.restrict(slope)
        if isinstance(self.alignment, Traces) and len(self.alignment.forms) == 1:
            yield weighted_sum(slope, self.alignment.forms[0].matrices)

    def _admissible(self, multipliers: Multipliers) -> tuple[Point, float]:
        block = self.block
        if isinstance(block, L1):
            return each(lambda s: np.sign(s) * np.minimum(np.abs(s), block.weight), multipliers), 0.0
        assert isinstance(block, Affine | Box)

        def bounds(s: Array) -> Array:
            return np.where(s.real > 0, block.upper, block.lower)

        kept = each(lambda s: np.where(np.isfinite(bounds(s)), s, 0.0), multipliers)
        return kept, inner(kept, each(lambda s: np.where(s == 0, 0.0, bounds(s)), kept))

    def equalities(self, layout: Layout) -> tuple[Array, Array] | None:
        """N and B, if the piece says just that NᴴV = B."""
        block, x = self.block, layout.template
        if not (isinstance(block, Affine | Box) and np.all(block.lower == block.upper)):
            return None
        if isinstance(block, Affine) and isinstance(self.alignment, Identity):
            return _affine_equalities(block, layout)
        if isinstance(block, Box) and isinstance(self.alignment, Linear) and layout.axes in ((-1,), (None,)):
            rows = self.alignment.Q
            if rows.shape[0] <= MOST_NORMALS and (np.iscomplexobj(x) or rows.dtype.kind != "c"):
                normals = as_array(conjugate_transpose(rows))
                targets = np.broadcast_to(block.lower, self.alignment(x).shape)
                return normals, targets.reshape(rows.shape[0], -1)
        return None


def _affine_equalities(block: Affine, layout: Layout) -> tuple[Array, Array] | None:
    """The columns of random normal vectors span N. That is right only if every matrix with such columns is normal."""
    x = layout.template
    width = layout.v.shape[1]
    rng = np.random.default_rng(0)
    if len(block) > MOST_NORMALS * width:
        return None
    draws = (
        block.subgradient(rng.standard_normal(len(block)) / block.lengths)
        for _ in range(math.ceil(len(block) / width**2) + 1)
    )
    basis, sizes, _ = np.linalg.svd(np.hstack([layout.matrix(0.0 * x + draw) for draw in draws]), full_matrices=False)
    normals = basis[:, sizes > DEPENDENT * sizes[0]]
    trial = layout.point(normals @ gaussian(np.empty((normals.shape[1], width), layout.v.dtype), rng))
    if norm(block.project_tangent(trial)) > DEPENDENT * norm(trial):
        return None
    return normals, normals.conj().T @ layout.matrix(block.project(0.0 * x))
