"""Local coordinates on the manifold of projectors, in which the Hessian of a linear function is diagonal.

Let X and V be bases of the subspace and of its complement that diagonalise F there, with eigenvalues ε_i and ε_a.
Rotating X towards Vκ changes ⟨F, XXᴴ⟩ by 2⟨VᴴFX, κ⟩ + Σ (ε_a − ε_i)|κ_ai|², to second order.
"""

import math

import numpy as np

from .arrays import Array, Parts, Point, adjoint, flatten, like, parts, unflatten
from .stack import Stack

SOFT = 24  # how many entries of the diagonal count as soft: enough for the near-degeneracies of an open shell


def typical_curvature(diagonal: Array) -> float:
    return float(np.sort(np.abs(diagonal))[: min(SOFT, (len(diagonal) + 1) // 2)].max(initial=0.0))


class Frame:
    """The coordinates κ around X, flattened into one real vector."""

    def __init__(self, x: Point, bases: list[tuple[Array, Array, Array, Array]]) -> None:
        self.inside, self.outside, self.low, self.high = (list(column) for column in zip(*bases, strict=True))
        self.x = like(x, self.inside)
        gaps = [high[:, None] - low for low, high in zip(self.low, self.high, strict=True)]
        self._template = Parts(gap.astype(part.dtype) for gap, part in zip(gaps, self.inside, strict=True))
        self.diagonal = flatten(Parts(2 * g * (1 + 1j if np.iscomplexobj(g) else 1) for g in self._template))
        self.gap = float(self.diagonal.min(initial=math.inf)) / 2  # negative if X is not the lowest subspace

    @property
    def scale(self) -> float:
        """A typical curvature: the size of the diagonal just above its softest entries."""
        return typical_curvature(self.diagonal) or float(np.abs(self.diagonal).max(initial=0.0)) or 1.0

    @classmethod
    def at(cls, x: Point, hamiltonian: Point) -> "Frame":
        """The frame of F at X."""
        return cls(x, [_canonical(*pair) for pair in zip(parts(x), parts(hamiltonian), strict=True)])

    @classmethod
    def lowest(cls, template: Point, hamiltonian: Point) -> "Frame":
        """The frame of F at its own lowest subspace."""
        bases = []
        for x, matrix in zip(parts(template), parts(hamiltonian), strict=True):
            p, (values, vectors) = x.shape[1], np.linalg.eigh(matrix)
            bases.append((vectors[:, :p].copy(), vectors[:, p:], values[:p], values[p:]))
        return cls(template, bases)

    def gradient(self, matrix: Point) -> Array:
        """The gradient of ⟨matrix, Y⟩."""
        triples = zip(self.outside, parts(matrix), self.inside, strict=True)
        return flatten(Parts(2 * adjoint(v) @ (m @ x) for v, m, x in triples))

    def gradients(self, stack: Stack) -> Array:
        """`gradient` of every matrix in a stack, one in each row."""
        pairs = enumerate(zip(self.outside, self.inside, strict=True))
        blocks = [adjoint(v) @ stack.times(k, 2 * x) for k, (v, x) in pairs]
        return np.hstack([block.reshape(len(stack), math.prod(block.shape[1:])).view(float) for block in blocks])

    def move(self, kappa: Array) -> Point:
        """Follow the geodesic with velocity κ for unit time."""
        moved = []
        for x, v, k in zip(self.inside, self.outside, unflatten(self._template, kappa), strict=True):
            squares, axes = np.linalg.eigh(adjoint(k) @ k)
            angles = np.sqrt(np.maximum(squares, 0.0))
            end = (x @ axes * np.cos(angles) + v @ (k @ axes) * np.sinc(angles / np.pi)) @ adjoint(axes)
            moved.append(1.5 * end - 0.5 * end @ (adjoint(end) @ end))  # keeps rounding from adding up
        return like(self.x, moved)


def _canonical(x: Array, hamiltonian: Array) -> tuple[Array, Array, Array, Array]:
    p, image = x.shape[1], hamiltonian @ x
    block = adjoint(x) @ image
    low, rotation = np.linalg.eigh(block)
    # (I − P)F(I − P) − cP has the span of X at the bottom of its spectrum, and the wanted complement above it.
    depth = 2 * np.linalg.norm(hamiltonian, 1) or 1.0
    half = (x @ (block - depth * np.eye(p)) / 2 - image) @ adjoint(x)
    high, vectors = np.linalg.eigh(hamiltonian + half + adjoint(half))
    return x @ rotation, vectors[:, p:], low, high[p:]
