"""Coulomb and exchange matrices by density fitting, over the pairs of basis functions that overlap.

With the metric V = (P|Q) and TᵀT = V⁻¹, the fit is (μν|λσ) = Σ_P B_Pμν B_Pλσ, where B = T (P|μν). Coulomb matrices
alone do not need B, which costs as much as the integrals: there T is applied to a vector in each build.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from pyscf import lib

from ....support.arrays import Array, Mole
from ....support.threads import parallel_blas, parallel_map
from .integrals import COULOMB, Operator, ThreeCentre, inverse_root, times_root, two_centre
from .pairs import EXACT_OVERLAP, Pairs, near_shells, patches

SLICE_VALUES = 500_000  # integrals handled at once: few enough to stay in the CPU's cache
LEAST_ROWS = 8  # in a slice, for products that are worth their overhead
BLOCK_VALUES = 1_000_000  # integrals made at once: few enough for the allocator to reuse their memory
TASKS_PER_THREAD = 2


@dataclass(frozen=True)
class Accuracy:
    overlap: float  # below which a pair is left out
    dtype: type  # in which integrals are stored; sums are always in double precision


EXACT = Accuracy(EXACT_OVERLAP, np.float64)
ROUGH = Accuracy(1e-8, np.float32)  # below the error of a coarse grid, even in a nearly dependent basis


@dataclass(frozen=True, eq=False)
class Fit:
    """`values` has a row for each P and a column for each pair. They are B if `orthonormal`, and else (P|μν)."""

    pairs: Pairs
    values: Any  # an array, or a dataset in `file`
    root: Array | None = None  # T, if it is known
    orthonormal: bool = True
    file: Any = None

    @classmethod
    def compute(
        cls,
        mol: Mole,
        auxiliary: Mole,
        operator: Operator = COULOMB,
        *,
        for_exchange: bool = True,
        accuracy: Accuracy = EXACT,
        on_disk: bool = False,
    ) -> "Fit":
        pairs, near = Pairs.overlapping(mol, accuracy.overlap), near_shells(mol, accuracy.overlap)
        with parallel_blas():
            root = inverse_root(two_centre(auxiliary, operator))
        integrals, starts = ThreeCentre(mol, auxiliary, operator), mol.ao_loc
        shape, file = (len(root) if for_exchange else auxiliary.nao, len(pairs)), lib.H5TmpFile() if on_disk else None
        values = np.empty(shape, accuracy.dtype) if file is None else file.create_dataset("B", shape, accuracy.dtype)

        def fill(shells: tuple[int, int]) -> None:
            first, end = starts[list(shells)]
            own = slice(*np.searchsorted(pairs.rows, [first, end]))
            parts = list(patches(near, *shells, limit=shells[1]))
            reached = np.concatenate([np.arange(starts[p.other_first], starts[p.other_end]) for p in parts])
            places = np.searchsorted(reached, pairs.columns[own]) * (end - first) + pairs.rows[own] - first
            block = np.concatenate([integrals(p).reshape(auxiliary.nao, -1) for p in parts], axis=1).take(places, 1)
            values[:, own] = times_root(root, block) if for_exchange else block

        list(parallel_map(fill, shell_groups(mol, near, auxiliary.nao)[::-1]))  # the largest first
        return cls(pairs, values, root, for_exchange, file)

    def coulomb(self, densities: Array) -> Array:
        """For a stack of real density matrices."""
        packed = self.pairs.pack(densities)
        if self.orthonormal:
            return self.pairs.unpack(
                self._sum(lambda _, piece: np.array([np.dot(np.dot(piece, d), piece) for d in packed]))
            )
        coefficients = self.coefficients(
            lambda piece: np.transpose([np.dot(piece, d) for d in packed]), len(packed)
        ).T.copy()
        return self.pairs.unpack(
            self._sum(lambda rows, piece: np.array([np.dot(c, piece) for c in coefficients[:, rows]]))
        )

    def coefficients(self, project: Callable[[Array], Array], count: int) -> Array:
        """V⁻¹(P|ρ) for `count` densities ρ. `project` contracts a slice of the rows with each of them."""
        assert self.root is not None
        found = np.empty((len(self.values), count))

        def fill(rows: slice, piece: Array) -> float:
            found[rows] = project(piece)
            return 0.0

        self._sum(fill)
        return np.asarray(self.root.T @ (found if self.orthonormal else times_root(self.root, found)))

    def exchange(self, densities: Array, orbitals: Sequence[Array | None]) -> Array:
        """For a stack of real density matrices, each from a C with D = CCᵀ where that is known."""
        assert self.orthonormal
        n = self.pairs.size

        def contract(_: slice, piece: Array) -> Array:
            square, parts = self.pairs.unpack(piece), np.empty(densities.shape)
            for part, density, c in zip(parts, densities, orbitals, strict=True):
                half = ((density if c is None else c).T @ square).reshape(-1, n)
                np.matmul(half.T, square.reshape(-1, n) if c is None else half, out=part)
            return parts

        return self._sum(contract)

    def _sum(self, function: Callable[[slice, Array], Array | float]) -> Array:
        """Add up a function of slices of the rows."""
        count = max(LEAST_ROWS, SLICE_VALUES // self.pairs.size**2)
        slices = [slice(start, start + count) for start in range(0, len(self.values), count)]

        def add(share: list[slice]) -> Array | float:
            total: Array | float = 0.0
            for rows in share:
                total += function(rows, np.asarray(self.values[rows], float))
            return total

        tasks = min(TASKS_PER_THREAD * lib.num_threads(), 1 + self.values.size // SLICE_VALUES)
        return np.asarray(sum(parallel_map(add, [slices[k::tasks] for k in range(tasks)])))


def shell_groups(mol: Mole, near: Array, depth: int) -> list[tuple[int, int]]:
    """Runs of shells on one atom, each with few enough integrals to make at once, at `depth` for a pair."""
    sizes, groups = np.diff(mol.ao_loc), list[tuple[int, int]]()
    for first, end in mol.aoslice_by_atom()[:, :2].tolist():
        loads = sizes[first:end] * depth * (sizes @ near[first:end].any(axis=0))
        edges = [*(first + np.unique(np.cumsum(loads) // BLOCK_VALUES, return_index=True)[1]).tolist(), end]
        groups += pairwise(edges)
    return groups
