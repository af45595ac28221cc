"""An integration grid cut into compact blocks, each with the values of the AOs that reach it."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
from pyscf import gto
from pyscf.gto.eval_gto import make_screen_index

from ..method.molecules import with_shells
from ..support.arrays import Array, Mole
from ..support.threads import parallel_map

Output = TypeVar("Output")

EXACT_CUTOFF = 1e-11  # dropping AO values below this keeps a Fock matrix within 1e-10 of PySCF's
BLOCK_VALUES = 250_000  # AO values in a block: enough to hide Python's overhead, few enough to stay in the CPU's cache
LEAST_POINTS = 1024
BEARABLE_LOSS = 0.1  # seconds; more than a passing delay
COMPONENTS = (1, 4, 10)  # of the AO values, up to each order of derivative
SECOND = ((4, 5, 6), (5, 7, 8), (6, 8, 9))  # where PySCF keeps ∂x∂y
NEGLIGIBLE = 1e-14  # a point that adds less than this to the trace of a matrix is skipped
CHUNK = 10_000  # points in a block that is not screened


@dataclass(eq=False)
class GridBlock:
    coords: Array
    weights: Array
    shells: Array
    functions: Array  # the AOs of those shells
    keep: bool = False
    cached: Array | None = None

    def restrict(self, matrix: Array) -> Array:
        """The part of a matrix over AOs that matters here."""
        if len(self.functions) == len(matrix):
            return matrix
        return matrix.take(self.functions, 0).take(self.functions, 1)

    def add(self, total: Array, part: Array) -> None:
        """Add matrices over this block's AOs to matrices over all of them."""
        add_block(total, self.functions, part)


@dataclass(eq=False)
class Account:
    """Whether keeping AO values pays. On some virtual machines new memory costs ten times what computing them does.

    The values are the same either way, so no result depends on the clock.
    """

    reuses: float = math.inf  # that are expected of each value
    loss: float = 0.0  # seconds

    @property
    def pays(self) -> bool:
        return self.loss < BEARABLE_LOSS

    def book(self, computing: float, storing: float) -> None:
        self.loss = max(0.0, self.loss + storing - self.reuses * max(computing, 1e-6))


# From a block and its AO values to an array with the shape (function, point). Only a promolecule reads the values.
Functions: TypeAlias = Callable[[GridBlock, Any], Array]


class Potential(Protocol):
    """A local potential that moves with the nuclei."""

    def __call__(self, block: GridBlock, ao: Any, charges: Array) -> tuple[Array, Array]:
        """Its values for each channel, and the derivative by the nuclear positions of the energy of fixed `charges`.

        Those are the electrons at each point, in the channels that a functional sees.
        """


@dataclass(frozen=True, eq=False)
class Grid:
    """Blocks of points, with the AO values and their derivatives up to order `deriv`."""

    mol: Mole
    deriv: int
    blocks: list[GridBlock]
    megabytes: float = 0.0  # of the values that are kept; the others are recomputed
    account: Account = field(default_factory=Account)

    @classmethod
    def screened(cls, mol: Mole, grids: Any, deriv: int, budget: float, cutoff: float = EXACT_CUTOFF) -> "Grid":
        """From PySCF's grid. Values are kept while they fit in `budget` MB."""
        sizes, blocks, megabytes = np.diff(mol.ao_loc), [], 0.0
        for points in compact_groups(
            grids.coords, np.flatnonzero(grids.weights), max(LEAST_POINTS, BLOCK_VALUES // mol.nao)
        ):
            coords = np.asfortranarray(grids.coords[points])
            reaches = make_screen_index(mol, coords, cutoff=cutoff, blksize=len(points)).any(axis=0)
            if reaches.any():
                functions = np.flatnonzero(np.repeat(reaches, sizes))
                size = 8e-6 * COMPONENTS[deriv] * len(functions) * len(points)
                keep = megabytes + size <= budget
                blocks.append(GridBlock(coords, grids.weights[points], np.flatnonzero(reaches), functions, keep))
                megabytes += keep * size
        return cls(mol, deriv, blocks, megabytes)

    @classmethod
    def in_order(cls, mol: Mole, coords: Array) -> "Grid":
        """Any points, in their order and with unit weights."""
        chunks = np.array_split(coords, 1 + len(coords) // CHUNK)
        return cls(mol, 0, [GridBlock(c, np.ones(len(c)), np.arange(mol.nbas), np.arange(mol.nao)) for c in chunks])

    def map(
        self, function: Callable[[GridBlock, Array], Output], derivatives: bool = True
    ) -> Iterator[tuple[GridBlock, Output]]:
        """Apply a function to every block and its AO values, in parallel.

        The values have the shape (derivative, AO, point), and last only for the call. Without `derivatives` it may get
        the values alone.
        """
        own = threading.local()
        size = COMPONENTS[self.deriv] * max((len(b.functions) * len(b.weights) for b in self.blocks), default=0)

        def apply(block: GridBlock) -> tuple[GridBlock, Output]:
            if block.cached is not None:
                return block, function(block, block.cached)
            own.buffer = own.buffer if hasattr(own, "buffer") else np.empty(size)
            return block, function(block, self._compute(block, derivatives, own.buffer))

        return parallel_map(apply, self.blocks)

    def _compute(self, block: GridBlock, derivatives: bool, buffer: Array) -> Array:
        keep, began = block.keep and self.account.pays, time.thread_time()
        name = f"GTOval_{'cart' if self.mol.cart else 'sph'}_deriv{self.deriv if keep or derivatives else 0}"
        values = gto.eval_gto(with_shells(self.mol, block.shells), name, block.coords, out=buffer).swapaxes(-1, -2)
        values = values.reshape(-1, len(block.functions), len(block.weights))
        if keep:
            computed, block.cached = time.thread_time(), values.copy()
            self.account.book(computed - began, time.thread_time() - computed)
        return np.asarray(values)


def add_block(total: Array, functions: Array, part: Array) -> None:
    """Add matrices over these AOs, in ascending order, to matrices over all of them."""
    if len(functions) == total.shape[-1]:
        total += part
    else:
        entries = (functions[:, None] * total.shape[-1] + functions).ravel()
        for whole, piece in zip(total, part, strict=True):
            whole.reshape(-1)[entries] += piece.ravel()


def local_matrix(ao: Array, weights: Array, sizes: Array | float = 1.0) -> Array:
    """Σ_g w_g χ(g)* χ(g)ᵀ, as symmetric products for each sign of w. `sizes` bound |χ(g)|²."""
    total = np.zeros((len(ao), len(ao)), ao.dtype)
    for sign in (1, -1):
        points = sign * weights * sizes > NEGLIGIBLE
        if points.any():
            scaled = ao.compress(points, axis=1)
            scaled *= np.sqrt(sign * weights[points])
            total += sign * (scaled.conj() @ scaled.T)
    return total


def compact_groups(coords: Array, points: Array, size: int) -> Iterator[Array]:
    """Halve the points along their widest axis until at most `size` are left."""
    if len(points) <= size:
        yield points
        return
    axes = np.take(coords, points, axis=0).T
    widest = np.argmax(axes[:, :: 1 + len(points) // 256].std(axis=1))
    half = -(-len(points) // size) // 2 * size
    order = np.argpartition(axes[widest], half)
    yield from compact_groups(coords, points[order[:half]], size)
    yield from compact_groups(coords, points[order[half:]], size)
