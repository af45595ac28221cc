"""Davidson's method: a small basis that is steered towards the lowest eigenvectors of a large Hermitian matrix.

The matrix is a combination Σ c_j A_j whose weights may change from step to step. A few guard vectors follow the lowest
levels outside the chosen subspace. They start at random, so they find any lower level that the choice has missed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Array, adjoint, gaussian, hermitian, norm
from .operators import Operator, combination
from .preconditioners import preconditioner

GUARDS = 4
BLOCKS = 5  # the basis holds up to this many blocks of chosen and guard vectors
WHOLE = 200  # up to this size, dense methods on the whole space are the faster
SETTLED = 1e-3  # a guard with a residual below this share of its gap has no part worth the name in a lower level
DEPENDENT = 1e-12  # the square of the least part outside the basis that makes a vector new
MOST_STEPS = 2000


def is_large(size: int, columns: int) -> bool:
    """Whether a basis for this many columns is much smaller than the whole space."""
    return size > max(WHOLE, (BLOCKS + 1) * (columns + GUARDS))


@dataclass(frozen=True, eq=False)
class Block:
    """The chosen vectors and then the guards, each set in rising order of its levels."""

    matrix: Operator
    coordinates: Array
    vectors: Array
    levels: Array
    residuals: Array
    chosen: int

    def error(self) -> float:
        """A bound on that of the sum of the chosen levels. It is of second order where a gap lies above them."""
        p, residual = self.chosen, norm(self.residuals[:, : self.chosen])
        gap = self.levels[p] - norm(self.residuals[:, p]) - self.levels[p - 1] if 0 < p < len(self.levels) else 0.0
        return float(min(p**0.5 * residual, residual**2 / gap if gap > 0 else np.inf))

    def is_inverted(self, tol: float) -> bool:
        """Whether a level outside the chosen ones lies below one of them."""
        return bool(
            self.levels[self.chosen :].min(initial=np.inf) < self.levels[: self.chosen].max(initial=-np.inf) - tol
        )

    def is_guarded(self, tol: float) -> bool:
        """Whether the lowest level outside the chosen ones is known well enough to compare with them."""
        if self.chosen in (0, len(self.levels)):
            return True
        gap = abs(self.levels[self.chosen] - self.levels[self.chosen - 1])
        return norm(self.residuals[:, self.chosen]) <= max(SETTLED * gap, tol / SETTLED)


class Basis:
    """Orthonormal `vectors` V whose span holds `start`, with VᴴA_jV in `projected`."""

    def __init__(self, matrices: Sequence[Operator], start: Array, rng: np.random.Generator) -> None:
        self.matrices, self.vectors, self._last = list(matrices), start[:, :0], np.zeros((0, 0))
        self.projected = np.zeros((len(matrices), 0, 0), start.dtype)
        self.is_whole = not is_large(*start.shape)
        if self.is_whole:
            self.extend(np.eye(len(start), dtype=start.dtype))
            return
        self._precondition = preconditioner(self.matrices)
        self.extend(start)
        self.extend(gaussian(np.empty((len(start), GUARDS), start.dtype), rng))

    def hamiltonian(self, weights: Array) -> Array:
        return np.tensordot(weights, self.projected, 1)

    def block(self, weights: Array, chosen: Array) -> Block:
        """`chosen` is in the coordinates of the basis."""
        small, p, matrix = self.hamiltonian(weights), chosen.shape[1], combination(weights, self.matrices)
        sides = np.split(np.linalg.qr(chosen, mode="complete")[0], [p], axis=1)
        turned = np.hstack([side @ np.linalg.eigh(adjoint(side) @ small @ side)[1] for side in sides])[:, : p + GUARDS]
        vectors, coupling = self.vectors @ turned, adjoint(turned) @ small @ turned
        return Block(matrix, turned, vectors, coupling.diagonal().real, matrix @ vectors - vectors @ coupling, p)

    def improve(self, block: Block, tol: float) -> None:
        """Add corrections for the residuals above `tol`. A full basis first shrinks to this block and the last."""
        if self.is_whole:
            return
        coordinates, (size, width) = block.coordinates, block.coordinates.shape
        if size + width > BLOCKS * width:
            last = np.pad(self._last, ((0, size - len(self._last)), (0, 0)))
            kept = np.linalg.qr(np.hstack([coordinates, last]))[0]
            self.vectors, self.projected = self.vectors @ kept, adjoint(kept) @ self.projected @ kept
            coordinates = adjoint(kept) @ coordinates
        self._last, open_ = coordinates, np.linalg.norm(block.residuals, axis=0) > tol
        if open_.any():
            self.extend(self._precondition(block.matrix, block.vectors, block.levels[open_], block.residuals[:, open_]))

    def extend(self, new: Array) -> None:
        new = new / np.maximum(np.linalg.norm(new, axis=0), np.finfo(float).tiny)
        for _ in range(2):  # the second pass removes the rounding of the first
            new = new - self.vectors @ (adjoint(self.vectors) @ new)
            squares, turns = np.linalg.eigh(adjoint(new) @ new)
            new = new @ (turns[:, squares > DEPENDENT] / np.sqrt(squares[squares > DEPENDENT]))
        if not (count := new.shape[1]):
            return
        self.vectors, self.projected = (
            np.hstack([self.vectors, new]),
            np.pad(self.projected, ((0, 0), *[(0, count)] * 2)),
        )
        for matrix, small in zip(self.matrices, self.projected, strict=True):
            small[:, -count:] = adjoint(self.vectors) @ (matrix @ new)
            small[-count:, :-count] = adjoint(small[:-count, -count:])
            small[:] = hermitian(small)


@dataclass(frozen=True, eq=False)
class Lowest:
    levels: Array
    vectors: Array
    error: float  # the sum of the levels is too high by at most this


def lowest(matrices: Sequence[Operator], weights: Array, start: Array, accuracy: float = 1e-12) -> Lowest:
    """Of Σ c_j A_j, as many eigenpairs as `start` has columns. `accuracy` is relative to the size of its terms."""
    basis, p = Basis([combination(weights, matrices)], start, np.random.default_rng(0)), start.shape[1]
    probe = gaussian(start[:, :1], np.random.default_rng(1))
    size = sum(abs(c) * norm(term @ probe) for c, term in zip(weights, matrices, strict=True)) / (norm(probe) or 1.0)
    for _ in range(MOST_STEPS):
        block = basis.block(np.ones(1), np.linalg.eigh(basis.projected[0])[1][:, :p])
        error, tol = block.error(), accuracy * np.abs(block.levels).max(initial=size)
        if basis.is_whole or (error <= tol and block.is_guarded(tol)):
            return Lowest(block.levels[:p], block.vectors[:, :p], error)
        basis.improve(block, tol / (2 * p))
    raise np.linalg.LinAlgError(f"the lowest eigenvalues did not converge in {MOST_STEPS} steps (error {error:.1e})")
