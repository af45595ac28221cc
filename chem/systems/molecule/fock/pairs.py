"""The pairs of basis functions that overlap. In a large molecule their number grows only as its size."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....support.arrays import Array, Mole

EXACT_OVERLAP = 1e-13  # dropping pairs that overlap by less keeps a Fock matrix within 1e-10 of PySCF's


class Patch(NamedTuple):
    """The shells of one atom against a run of other shells, as PySCF's `shls_slice` takes them."""

    first: int
    end: int
    other_first: int
    other_end: int


class Pairs:
    """Pairs μ ≥ ν, in the order of `rows` and `columns`, which is by the atom of μ."""

    def __init__(self, size: int, rows: Array, columns: Array) -> None:
        self.size, self.rows, self.columns = size, rows, columns

    @classmethod
    def every(cls, size: int) -> "Pairs":
        """In the order of PySCF's packed triangles."""
        return cls(size, *np.tril_indices(size))

    @classmethod
    def overlapping(cls, mol: Mole, threshold: float) -> "Pairs":
        sizes = np.diff(mol.ao_loc)
        near = near_shells(mol, threshold).repeat(sizes, axis=0).repeat(sizes, axis=1)
        return cls(int(mol.nao), *np.nonzero(np.tril(near)))

    def __len__(self) -> int:
        return len(self.rows)

    def pack(self, matrices: Array) -> Array:
        """The vectors whose product with a packed symmetric matrix is the trace with these."""
        both = matrices[..., self.rows, self.columns] + matrices[..., self.columns, self.rows]
        return np.asarray(np.where(self.rows == self.columns, both / 2, both))

    def unpack(self, packed: Array) -> Array:
        """Symmetric matrices, with zeros for the pairs that are left out."""
        padded = np.concatenate([packed, np.zeros((*packed.shape[:-1], 1))], axis=-1)
        return padded.take(self._places, axis=-1, mode="wrap")

    @cached_property
    def _places(self) -> Array:
        places = np.full((self.size, self.size), len(self))
        places[self.rows, self.columns] = places[self.columns, self.rows] = np.arange(len(self))
        return places


def near_shells(mol: Mole, threshold: float) -> Array:
    return np.asarray(mol.get_overlap_cond() < -np.log(threshold))


def patches(near: Array, first: int, end: int, limit: int | None = None) -> Iterator[Patch]:
    """Patches that cover what the shells from `first` to `end` overlap, among the shells before `limit`."""
    edges = np.flatnonzero(np.diff(near[first:end, :limit].any(axis=0), prepend=False, append=False))
    return (Patch(first, end, int(start), int(stop)) for start, stop in edges.reshape(-1, 2))
