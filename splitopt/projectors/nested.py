"""Local coordinates on nested projectors.

There is a block of κ for each two layers. A turn between them moves every projector that holds just the first, so its
F is the sum of theirs, and each block has the bases that diagonalise its own F. The Hessian of a linear function is
then diagonal but for terms between blocks, which only `curvature` has.
"""

import math

import numpy as np

from ..linalg.arrays import Array, Parts, Point, adjoint, flatten, unflatten
from ..linalg.spectra import nested_dominant
from ..linalg.stack import Stack
from ..statement.manifolds import Flag, Manifold
from ..statement.manifolds.flag import largest_first, pairs
from .frame import Frame


def frames(manifold: Manifold) -> type[Frame]:
    return NestedFrame if isinstance(manifold, Flag) else Frame


class NestedFrame(Frame):
    def __init__(self, x: Point, hamiltonian: Point) -> None:
        self._between: list[list[int]] = []
        self._hamiltonian = hamiltonian
        bases = []
        for inside, outside, between in pairs(x):
            own = sum(hamiltonian[k] for k in between)
            (low, first), (high, second) = (np.linalg.eigh(adjoint(v) @ own @ v) for v in (inside, outside))
            bases.append((inside @ first, outside @ second, low, high))
            self._between.append(between)
        super().__init__(x, bases)
        self.x = x

    @classmethod
    def at(cls, x: Point, hamiltonian: Point) -> Frame:
        return cls(x, hamiltonian)

    @classmethod
    def lowest(cls, template: Point, hamiltonian: Point) -> Frame:
        return cls(nested_dominant(-hamiltonian, template), hamiltonian)

    @classmethod
    def gap_exceeds(cls, x: Point, hamiltonian: Point, least: float) -> bool:
        return cls(x, hamiltonian).gap > least

    @staticmethod
    def tangent_part(x: Point, matrix: Point) -> Point:
        found = [0 * part for part in matrix]
        for inside, outside, between in pairs(x):
            mean = sum(matrix[k] for k in between) / len(between)
            half = outside @ (adjoint(outside) @ (mean @ inside)) @ adjoint(inside)
            for k in between:
                found[k] += half + adjoint(half)
        return Parts(found)

    def _for_blocks(self, matrix: Point) -> list[Array]:
        return [sum((matrix[k] for k in rest), matrix[first]) for first, *rest in self._between]

    def _times(self, stack: Stack, block: int, x: Array) -> Array:
        return np.asarray(sum(stack.times(k, x) for k in self._between[block]))

    def curvature(self, kappa: Array) -> Array:
        """The gradient of ½ Σ ⟨F_k, [K, [K, Y_k]]⟩."""
        total = np.zeros_like(turn := self._generator(kappa))
        for x, f in zip(self.x, self._hamiltonian, strict=True):
            y = x @ adjoint(x)
            total = total + _commutator(f, _commutator(turn, y)) + _commutator(_commutator(f, turn), y)
        return flatten(Parts(adjoint(v) @ total @ x for v, x in zip(self.outside, self.inside, strict=True)))

    def move(self, kappa: Array) -> Point:
        """By exp(K), within the small space that K acts on."""
        turn, widest = self._generator(kappa), self.x[largest_first(self.x)[0]]
        basis = np.linalg.qr(np.hstack([widest, turn @ widest]))[0]
        small = adjoint(basis) @ turn @ basis
        squares, axes = np.linalg.eigh(adjoint(small) @ small)
        angles = np.sqrt(np.maximum(squares, 0.0))
        rotation = (axes * np.cos(angles) + small @ axes * np.sinc(angles / math.pi)) @ adjoint(axes)
        moved, within = [basis @ (rotation @ (adjoint(basis) @ x)) for x in self.x], None
        for k in largest_first(self.x):  # keeps rounding from adding up
            end = moved[k] if within is None else within @ (adjoint(within) @ moved[k])
            moved[k] = within = 1.5 * end - 0.5 * end @ (adjoint(end) @ end)
        return Parts(moved)

    def _generator(self, kappa: Array) -> Array:
        triples = zip(self.outside, unflatten(self._template, kappa), self.inside, strict=True)
        half = np.asarray(sum(v @ k @ adjoint(x) for v, k, x in triples))
        return np.asarray(half - adjoint(half))


def _commutator(a: Array, b: Array) -> Array:
    return np.asarray(a @ b - b @ a)
