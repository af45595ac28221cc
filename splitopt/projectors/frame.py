"""Local coordinates on the manifold of projectors, in which the Hessian of a linear function is diagonal.

Let X and V be bases of the subspace and of its complement that diagonalise F there, with eigenvalues ε_i and ε_a.
Rotating X towards Vκ changes ⟨F, XXᴴ⟩ by 2⟨VᴴFX, κ⟩ + Σ (ε_a − ε_i)|κ_ai|², to second order.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..linalg.arrays import Array, Parts, Point, adjoint, each, flatten, like, norm, parts, unflatten
from ..linalg.stack import Stack

SOFT = 24  # how many entries of the diagonal count as soft: enough for the near-degeneracies of an open shell


def typical_curvature(diagonal: Array) -> float:
    return float(np.sort(np.abs(diagonal))[: min(SOFT, (len(diagonal) + 1) // 2)].max(initial=0.0))


def relaxed_scale(y: Point, hamiltonian: Point) -> float:
    """`Frame.scale` for a Y on a Fantope: the median over its blocks, each with its trace rounded."""
    scales = []
    for part, matrix in zip(parts(y), parts(hamiltonian), strict=True):
        levels, p = np.linalg.eigvalsh(matrix), max(1, min(round(np.trace(part).real), len(part) - 1))
        scales.append(typical_curvature(2 * (levels[p:, None] - levels[:p]).ravel()) or float(np.abs(levels).max()))
    return float(np.median(scales)) or max(scales) or 1.0


class Frame:
    """The coordinates κ around X, flattened into one real vector."""

    def __init__(self, x: Point, bases: list[tuple[Array, Array, Array, Array]]) -> None:
        self.inside, self.outside, self.low, self.high = (list(column) for column in zip(*bases, strict=True))
        self.x = like(x, self.inside)
        pairs = zip(self.outside, self.inside, strict=True)
        self._template = Parts(np.zeros((v.shape[1], part.shape[1]), part.dtype) for v, part in pairs)
        self.diagonal = self._differences(self.low, self.high)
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

    @classmethod
    def gap_exceeds(cls, x: Point, hamiltonian: Point, least: float) -> bool:
        """Whether `at(x, hamiltonian).gap > least`, by a Cholesky factorisation at a tenth of the frame's cost."""
        if least == np.inf:
            return False
        for basis, matrix in zip(parts(x), parts(hamiltonian), strict=True):
            if basis.size:
                image = matrix @ basis
                top = np.linalg.eigvalsh(adjoint(basis) @ image)[-1] + least
                shifted = _deflated(basis, matrix, image, top + (norm(matrix) or 1.0))
                shifted[np.diag_indices_from(shifted)] -= top
                try:
                    np.linalg.cholesky(shifted)  # not SciPy's, whose own BLAS threads would fight NumPy's
                except np.linalg.LinAlgError:
                    return False
        return True

    @staticmethod
    def tangent_part(x: Point, matrix: Point) -> Point:
        """The blocks of a Hermitian matrix that join the span of X to its complement."""

        def project(basis: Array, block: Array) -> Array:
            image = block @ basis
            half = (image - basis @ (adjoint(basis) @ image)) @ adjoint(basis)
            return half + adjoint(half)

        return each(project, x, matrix)

    def _for_blocks(self, matrix: Point) -> Sequence[Array]:
        """What a matrix shaped like Y is for each block of κ."""
        return parts(matrix)

    def _times(self, stack: Stack, block: int, x: Array) -> Array:
        return stack.times(block, x)

    def curvature(self, kappa: Array) -> Array:
        """The Hessian of ⟨F, Y⟩ times κ."""
        return np.asarray(self.diagonal * kappa)

    def gradient(self, matrix: Point) -> Array:
        """The gradient of ⟨matrix, Y⟩."""
        triples = zip(self.outside, self._for_blocks(matrix), self.inside, strict=True)
        return flatten(Parts(2 * adjoint(v) @ (m @ x) for v, m, x in triples))

    def gradients(self, stack: Stack) -> Array:
        """`gradient` of every matrix in a stack, one in each row."""
        pairs = enumerate(zip(self.outside, self.inside, strict=True))
        blocks = [adjoint(v) @ self._times(stack, k, 2 * x) for k, (v, x) in pairs]
        return np.hstack([block.reshape(len(stack), math.prod(block.shape[1:])).view(float) for block in blocks])

    def diagonal_of(self, matrix: Point) -> Array:
        """How `diagonal` changes, to first order, when this matrix is added to F."""
        low, high = (
            [np.einsum("ij,ij->j", v.conj(), m @ v).real for v, m in zip(side, self._for_blocks(matrix), strict=True)]
            for side in (self.inside, self.outside)
        )
        return self._differences(low, high)

    def _differences(self, low: list[Array], high: list[Array]) -> Array:
        units = (1 + 1j if np.iscomplexobj(part) else 1.0 for part in self.inside)
        return flatten(Parts(2 * unit * (a[:, None] - i) for unit, i, a in zip(units, low, high, strict=True)))

    def relax(self, hamiltonian: Point) -> Point:
        """X after a Newton step on ⟨hamiltonian, Y⟩, for a Hamiltonian that nearly commutes with Y and with F."""
        diagonal = np.maximum(np.abs(self.diagonal_of(hamiltonian)), 0.1 * self.scale)  # soft rotations stay put
        return self.move(-self.gradient(hamiltonian) / diagonal)

    def mirrored(self, stack: Stack) -> Point:
        """X turned along its softest coordinate until the ⟨W_j, Y⟩ change about as little as for no turn at all."""
        softest, kappa = np.argmin(self.diagonal), np.zeros(len(self.diagonal))
        slopes = self.gradients(stack)[:, softest]
        curvatures = np.array([self.diagonal_of(stack[j])[softest] for j in range(len(stack))])
        # Each changes by sin θ (slope·cos θ + curvature·sin θ / 2), and the bracket is least along this axis.
        cosine, sine = np.linalg.svd(np.column_stack([slopes, curvatures / 2]))[2][-1]
        kappa[softest] = math.atan2(sine, cosine)
        return self.move(kappa)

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
    low, rotation = np.linalg.eigh(adjoint(x) @ image)
    bottom = -2 * float(np.linalg.norm(hamiltonian, 1)) or -1.0  # puts the span of X below the wanted complement
    high, vectors = np.linalg.eigh(_deflated(x, hamiltonian, image, bottom))
    return x @ rotation, vectors[:, p:], low, high[p:]


def _deflated(x: Array, hamiltonian: Array, image: Array, level: float) -> Array:
    """(I − P)F(I − P) + level·P with P = XXᴴ, given the image FX."""
    half = x @ (adjoint(x) @ image + level * np.eye(x.shape[1])) / 2 - image
    return hamiltonian + np.hstack([half, x]) @ adjoint(np.hstack([x, half]))
