"""Each block's share of the augmented Lagrangian, minimised over its Y: a smooth function of alignment(X).

With A = alignment(X) that minimum is at Y = prox(A + Λ/β). Its gradient in A is Λ + β(A − Y), which is also the next Λ.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ...linalg.arrays import Array, Point, inner, norm
from ...statement.blocks import Affine, Block
from ...statement.stacked import Scaled

WHITENED = 500  # equalities; up to this many are worth a dense m × m product, which undoes their correlation


Force: TypeAlias = Callable[[Point], Point]


class Share(NamedTuple):
    value: float
    force: Point  # the gradient in A
    multipliers: Point
    miss: float  # ‖A − Y‖


class Envelope:
    """One block's Λ and β."""

    def __init__(self, block: Block, multipliers: Point, beta: float) -> None:
        self.block, self.beta, self.last_miss = block, beta, math.inf
        self.dual = block.subgradient(multipliers)

    def __call__(self, aligned: Point) -> Share:
        y, multipliers = self.block.resolve(aligned + self.dual / self.beta, 1 / self.beta)
        miss, force = aligned - y, self.block.subgradient(multipliers)
        return Share(self.block.cost(y) + inner(self.dual + force, miss) / 2, force, multipliers, norm(miss))

    def near(self, aligned: Point, share: Share) -> Force:
        """The force close to this point, on the same side of every kink where the block can tell."""
        held = self.block.held(aligned + self.dual / self.beta, 1 / self.beta)
        if held is None:
            return lambda other: self(other).force
        stiffness = self.beta * held
        return lambda other: share.force + stiffness * (other - aligned)

    def move(self, share: Share) -> None:
        self.dual = share.force


class RowEnvelope(Envelope):
    """For inequalities, whose projection is a quadratic program. Each row is bounded alone instead, at unit length."""

    def __init__(self, block: Affine, scale: float, multipliers: Array, beta: float) -> None:
        self.rows, self.scale, self.multipliers, self.beta, self.last_miss = block, scale, multipliers, beta, math.inf
        self._weights = (scale / block.lengths) ** 2

    def __call__(self, aligned: Point) -> Share:
        rows, stiffness = self.rows, self.beta * self._weights
        values = rows.measure(aligned) / self.scale
        shifted = values + self.multipliers / stiffness
        bounded = np.minimum(np.maximum(shifted, rows.lower), rows.upper)
        miss, multipliers = values - bounded, stiffness * (shifted - bounded)
        value, force = float((self.multipliers + multipliers) @ miss) / 2, rows.subgradient(multipliers / self.scale)
        return Share(value, force, multipliers, math.sqrt((self._weights * miss) @ miss))

    def near(self, aligned: Point, share: Share) -> Force:
        rows = self.rows
        stiffness = self.beta / rows.lengths**2 * (rows.equality | (share.multipliers != 0))
        return lambda other: share.force + rows.subgradient(stiffness * rows.measure(other - aligned))

    def move(self, share: Share) -> None:
        self.multipliers = share.multipliers


class Free(Envelope):
    """For a block that asks for nothing."""

    def __call__(self, aligned: Point) -> Share:
        return Share(0.0, 0.0, np.zeros(0), 0.0)

    def near(self, aligned: Point, share: Share) -> Force:
        return lambda other: 0.0


def envelope(block: Block, multipliers: Point, beta: float) -> Envelope:
    inside, scale = (block.block, block.scale) if isinstance(block, Scaled) else (block, 1.0)
    if isinstance(inside, Affine) and not len(inside):
        return Free(block, multipliers, beta)
    if isinstance(inside, Affine) and (len(inside) > WHITENED or not inside.equality.all()):
        return RowEnvelope(inside, scale, multipliers, beta)
    return Envelope(block, multipliers, beta)
