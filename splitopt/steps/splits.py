"""Each block's share of the augmented Lagrangian, minimised over its Y: a smooth function of alignment(X).

With A = alignment(X), the minimum of g(Y) + ⟨Λ, Y − A⟩ + (β/2)‖Y − A‖² is at Y = prox(A − Λ/β). It is the Moreau
envelope of g, and its gradient in A is a subgradient of g at Y.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..linalg.arrays import ZERO, Array, Multipliers, Point, inner, norm, single
from ..statement.blocks import Affine, Block
from ..statement.stacked import Scaled

WHITENED = 500  # equalities; up to this many are worth a dense m × m product, which undoes their correlation

Gradient: TypeAlias = Callable[[Point], Point]


class Share(NamedTuple):
    value: float
    gradient: Point  # in alignment(X)
    y: Point
    multipliers: Multipliers
    residual: float  # ‖Y − A‖


class Split:
    """A block, with Y and Λ shaped like its alignment."""

    def __init__(self, block: Block) -> None:
        self.block = block

    def lift(self, aligned: Point) -> Point:
        """The A that Y is to equal."""
        return aligned

    def dual(self, multipliers: Multipliers, lifted: Point) -> Point:
        """The Λ that stands for these multipliers."""
        return 0.0 * lifted - self.block.subgradient(multipliers)

    def minimise(self, lifted: Point, dual: Point, beta: float) -> Share:
        y, multipliers = self.block.resolve(lifted - dual / beta, 1 / beta)
        residual = y - lifted
        size = norm(residual)
        value = self.block.cost(y) + inner(dual, residual) + beta / 2 * size**2
        return Share(value, self.block.subgradient(multipliers), y, multipliers, size)

    def near(self, aligned: Point, dual: Point, beta: float, share: Share) -> Gradient:
        """The gradient close to this point, on the same side of every kink where the block can tell."""
        shift = dual / beta
        held = self.block.held(aligned - shift, 1 / beta)
        if held is None:
            return lambda other: self.block.subgradient(self.block.resolve(other - shift, 1 / beta)[1])
        stiffness = beta * held
        return lambda other: share.gradient + stiffness * (other - aligned)


class RowSplit(Split):
    """Linear inequalities, whose projection is a quadratic program. Y holds the value of each row, at unit length."""

    def __init__(self, rows: Affine, scale: float) -> None:
        self.rows = rows
        self._factors = scale / rows.lengths
        self._lower = self._factors * rows.lower
        self._upper = self._factors * rows.upper

    def lift(self, aligned: Point) -> Array:
        return self.rows.measure(aligned) / self.rows.lengths

    def dual(self, multipliers: Array, lifted: Point) -> Array:
        return -multipliers / self._factors

    def minimise(self, lifted: Point, dual: Point, beta: float) -> Share:
        shifted = single(lifted - dual / beta)
        y = np.minimum(np.maximum(shifted, self._lower), self._upper)
        residual, slopes = y - lifted, beta * (shifted - y)
        size = norm(residual)
        value = inner(dual, residual) + beta / 2 * size**2
        return Share(value, self.rows.subgradient(slopes / self.rows.lengths), y, slopes * self._factors, size)

    def near(self, aligned: Point, dual: Point, beta: float, share: Share) -> Gradient:
        rows = self.rows
        stiffness = beta / rows.lengths**2 * (rows.equality | (share.multipliers != 0))
        return lambda other: share.gradient + rows.subgradient(stiffness * rows.measure(other - aligned))


class NoSplit(Split):
    """A block that asks for nothing. Its Y is empty."""

    _nothing = Share(0.0, ZERO, np.zeros(0), np.zeros(0), 0.0)

    def lift(self, aligned: Point) -> Point:
        return self._nothing.y

    def minimise(self, lifted: Point, dual: Point, beta: float) -> Share:
        return self._nothing

    def near(self, aligned: Point, dual: Point, beta: float, share: Share) -> Gradient:
        return lambda other: ZERO


def cheapest_split(block: Block) -> Split:
    inside, scale = (block.block, block.scale) if isinstance(block, Scaled) else (block, 1.0)
    if isinstance(inside, Affine) and not len(inside):
        return NoSplit(block)
    if isinstance(inside, Affine) and (len(inside) > WHITENED or not inside.equality.all()):
        return RowSplit(inside, scale)
    return Split(block)
