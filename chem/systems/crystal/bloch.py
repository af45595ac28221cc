"""The Bloch sums of the AOs on a mesh.

They come from the AOs' Fourier transforms, χ(r) = Ω⁻¹ Σ_G χ̃(G + k) exp(i(G + k)·(r − R)), so they need no lattice sum.
The sum along the first axis is a product with a small matrix. So a slab of planes can be made alone, and those that do
not fit in memory are made again when they are needed.
"""

import math
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
import scipy.fft
from pyscf.gto.ft_ao import ft_ao

from ...method.molecules import functions_of, species
from ...support.arrays import Array, Mole
from ...support.threads import parallel_map
from .mesh import Mesh

Output = TypeVar("Output")

SLAB_VALUES = 1_000_000  # AO values in a slab, unless one plane has more
LEAST_SLABS = 4


class BlochSums:
    """For one k-point, given in units of the reciprocal vectors. Values are kept while they fit in `budget` MB."""

    def __init__(self, cell: Mole, mesh: Mesh, kpoint: Array, real: bool, budget: float) -> None:
        self.cell, self.mesh, self.real = cell, mesh, real
        first, plane = mesh.shape[0], mesh.size // mesh.shape[0]
        thickness = int(np.clip(SLAB_VALUES // (cell.nao * plane), 1, math.ceil(first / LEAST_SLABS)))
        self._slabs = [range(start, min(start + thickness, first)) for start in range(0, first, thickness)]
        sizes = np.cumsum([(8e-6 if real else 16e-6) * cell.nao * plane * len(slab) for slab in self._slabs])
        self._kept, self._cache = int((sizes <= budget).sum()), dict[range, Array]()
        self.megabytes = float(sizes[self._kept - 1]) if self._kept else 0.0
        # For each axis g + k, in the order of an FFT, and as near to zero as the mesh allows.
        self._shift = kpoint - np.rint(kpoint)
        self._orders = [(np.arange(n) + k + n / 2) % n - n / 2 for n, k in zip(mesh.shape, self._shift, strict=True)]
        self._waves = [np.exp(2j * np.pi * np.outer(np.arange(len(g)) / len(g), g)) for g in self._orders]

    def map(
        self, function: Callable[[slice, Callable[[tuple[int, ...]], Array]], Output], derivatives: bool = True
    ) -> Iterator[Output]:
        """Apply a function to every slab, in parallel.

        It gets the slab's points, and a function that gives the values (AO, point) differentiated along some axes.
        """
        plane = self.mesh.size // self.mesh.shape[0]
        tables = self._transforms() if derivatives or len(self._cache) < len(self._slabs) else []

        def apply(slab: range) -> Output:
            def values(axes: tuple[int, ...]) -> Array:
                found = None if axes else self._cache.get(slab)
                if found is None:
                    found = self._compute(tables, slab, axes)
                    if not axes and slab in self._slabs[: self._kept]:
                        self._cache[slab] = found
                return found

            return function(slice(slab.start * plane, slab.stop * plane), values)

        return parallel_map(apply, self._slabs)

    def _transforms(self) -> list[tuple[Array, Array]]:
        """For each species its atoms, and χ̃/Ω of the first one with the shape (g₁, AO, g₂, g₃).

        Where the Bloch sums are real, two of them travel as the real and the imaginary part of one.
        """
        first, second, last = (np.where(2 * np.abs(g) < len(g) - 1e-9, g, np.nan) for g in self._orders)
        across = np.reshape(
            second[:, None, None] * self.mesh.reciprocal[1] + last[:, None] * self.mesh.reciprocal[2], (-1, 3)
        )
        found = []
        for atoms in species(self.cell):
            own = functions_of(self.cell, atoms[0])
            count = -(-own.nao // 2) if self.real else own.nao
            table = np.zeros((len(first), count, len(across)), complex)

            def fill(i: int, own: Mole = own, table: Array = table) -> None:
                waves = across + first[i] * self.mesh.reciprocal[0]
                inside = np.isfinite(waves[:, 0])
                values = ft_ao(own, np.nan_to_num(waves)).T * (inside / self.mesh.volume)
                table[i] = values[: table.shape[1]]
                table[i, : len(values) - table.shape[1]] += 1j * values[table.shape[1] :]

            if own.nao:
                list(parallel_map(fill, range(len(first))))
                found.append((atoms, table.reshape(len(first), count, len(second), len(last))))
        return found

    def _compute(self, tables: list[tuple[Array, Array]], slab: range, axes: tuple[int, ...]) -> Array:
        mesh, first = self.mesh, self._orders[0]
        fractions, bounds = self.cell.atom_coords() @ np.linalg.inv(mesh.lattice), self.cell.aoslice_by_atom()[:, 2:]
        values = np.empty((self.cell.nao, len(slab), *mesh.shape[1:]), float if self.real else complex)
        for atoms, table in tables:
            offsets = fractions[atoms] - fractions[atoms[0]]
            along = np.exp(2j * np.pi * (np.array(slab) / mesh.shape[0] - offsets[:, :1])[..., None] * first)
            rows, flat = along.reshape(-1, len(first)), table.reshape(len(first), -1)
            planes = _sum_of_products(rows, flat, self._factors(axes), (len(atoms), len(slab), *table.shape[1:]))
            for atom, offset, own in zip(atoms, offsets, planes, strict=True):
                own = self._summed(self._summed(own, 2, offset[2]), 1, offset[1]).swapaxes(0, 1)
                target = values[slice(*bounds[atom])]
                target[: len(own)] = own.real if self.real else own
                target[len(own) :] = own.imag[: len(target) - len(own)]
        return values.reshape(len(values), -1)

    def _summed(self, values: Array, axis: int, offset: float) -> Array:
        """The Fourier sum along the mesh's axis 1 or 2, for an atom at this offset. A product beats a prime FFT."""
        orders, count = self._orders[axis], self.mesh.shape[axis]
        places, phases = np.arange(count) / count, np.exp(-2j * np.pi * offset * orders)
        if scipy.fft.next_fast_len(count) != count:
            matrix = self._waves[axis] * phases
            return np.asarray(matrix @ values if axis == 1 else values.reshape(-1, count) @ matrix.T).reshape(
                values.shape
            )
        shape = (-1, 1) if axis == 1 else (-1,)
        values = scipy.fft.ifft(values * phases.reshape(shape), axis=axis - 3, norm="forward", overwrite_x=True)
        return values * np.exp(2j * np.pi * self._shift[axis] * places).reshape(shape) if self._shift[axis] else values

    def _factors(self, axes: tuple[int, ...]) -> list[tuple[Array | float, Array | float]]:
        """The product of i(G + k) over `axes`, as a sum of functions of g₁ times functions of g₂ and g₃."""
        first, second, last = self._orders
        factors: list[tuple[Array | float, Array | float]] = [(1.0, 1.0)]
        for a, b, c in self.mesh.reciprocal.T[list(axes)]:
            parts = [(1j * a * first, 1.0)] * bool(a) + [(1.0, 1j * (b * second[:, None] + c * last))] * bool(b or c)
            factors = [(u * x, v * y) for u, v in factors for x, y in parts]
        return factors


def _sum_of_products(
    rows: Array, table: Array, factors: list[tuple[Array | float, Array | float]], shape: tuple[int, ...]
) -> Array:
    total = None
    for along, across in factors:
        part = ((rows * along) @ table).reshape(shape)
        if np.ndim(across):
            part *= across
        total = part if total is None else total + part
    return np.asarray(total)
