"""The Bloch sums χ_k(r) = Σ_T exp(ik·T) χ(r − R − T) of the AOs, at a box of mesh points.

A diffuse primitive has many images, but only a few waves in its Fourier series. So, as in Ewald's sum, each primitive
goes where it is short.
"""

from dataclasses import dataclass

import numpy as np

from ...method import Method
from ...method.molecules import angular_momenta, species
from ...method.primitives import Primitives
from ...support.arrays import Array
from ..space import Space
from .images import ImageSums
from .kpoints import own_kpoints
from .mesh import BLOCK_POINTS, Box
from .series import Series, highest_orders

IMAGE_COST = 40  # of one image's AO at one point, in complex products of a series


@dataclass(frozen=True, eq=False)
class _Diffuse:
    """The diffuse primitives of one species in one sector."""

    atoms: Array
    sector: int
    parts: slice
    series: Series


class BlochSums:
    """Values and loads are real, with the shape (derivative, part, AO, point).

    A real sector has one part, and a complex one two. `mixing` (sector, part) adds them up to the Bloch sums.
    """

    def __init__(self, method: Method, space: Space) -> None:
        mol, lattice = method.mol, method.boundary.lattice
        kpoints = own_kpoints(method, space)
        counts = [1 if sector.real else 2 for sector in space.sectors]
        owners = np.repeat(np.arange(len(counts)), counts)
        imaginary = np.concatenate([np.arange(count) for count in counts])
        self.mixing = np.real_if_close((np.arange(len(counts))[:, None] == owners) * 1j**imaginary)
        self._functions = [slice(*ends) for ends in mol.aoslice_by_atom()[:, 2:]]

        harmonic = not mol.cart or angular_momenta(mol).max() < 2  # else the transforms are no such AOs
        places = mol.atom_coords() @ np.linalg.inv(lattice)
        compact = []
        self._diffuse: list[_Diffuse] = []
        for atoms in species(mol):
            primitives = Primitives.of(mol, atoms[0])
            limit = _cheapest_limit(primitives, lattice, len(owners)) if harmonic else 0.0
            compact.append((atoms, primitives.between(limit, np.inf)))
            if not limit:
                continue
            diffuse = primitives.between(0, limit)
            for sector, kpoint in enumerate(kpoints @ lattice.T / (2 * np.pi)):
                series = Series(diffuse, places[atoms], lattice, kpoint, space.sectors[sector].real)
                parts = slice(sum(counts[:sector]), sum(counts[: sector + 1]))
                self._diffuse.append(_Diffuse(atoms, sector, parts, series))
        self._images = ImageSums(method, compact, kpoints[owners], np.pi / 2 * imaginary)

    def values(self, box: Box, deriv: int) -> Array:
        """`deriv` is 0 or 1."""
        found = self._images.values(box.coords, deriv)
        for own in self._diffuse:
            for atom, values in zip(own.atoms, own.series.values(box, len(found)), strict=True):
                totals = found[:, own.parts, self._functions[atom]].swapaxes(0, 1)
                for total, part in zip(totals, (values.real, values.imag), strict=False):
                    total += part
        return found

    def derivative(self, box: Box, loads: Array) -> Array:
        """That of Σ loads × `values` by the geometry, where the points strain with the cell."""
        total = self._images.derivative(box.coords, loads)
        for own in self._diffuse:
            mixing = self.mixing[own.sector, own.parts].conj()
            by_atom = (mixing @ loads[:, own.parts, self._functions[atom]].swapaxes(1, 2) for atom in own.atoms)
            by_position, by_strain = own.series.derivative(box, by_atom, len(loads))
            total[own.atoms] += by_position
            total[-3:] += by_strain
        return total


def _cheapest_limit(primitives: Primitives, lattice: Array, parts: int) -> float:
    """The exponent up to which primitives go to the series, or 0."""
    edge = BLOCK_POINTS ** (1 / 3)
    limits = np.append(primitives.exponents, 0.0)
    orders = np.array([2 * highest_orders(lattice, limit) for limit in limits]).prod(axis=1) ** (1 / 3)
    products = parts / 2 * (orders**3 / edge**2 + orders**2 / edge + orders)
    reaches = np.append(0.0, primitives.reaches)  # of the primitives above each limit
    images = 4 / 3 * np.pi * reaches**3 / abs(np.linalg.det(lattice))
    return float(limits[np.argmin(products + images * (IMAGE_COST + parts))])
