"""The Bloch sums χ_k(r) = Σ_T exp(ik·T) χ(r − R − T) of the AOs, at a compact block of points.

In a small cell a diffuse primitive has a thousand images, but only a few waves in its Fourier series,
χ_k(r) = Ω⁻¹ Σ_q χ̃(q) exp(iq·(r − R)) with q = G + k. So, as in Ewald's sum, each primitive goes where it is short.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...method import Method
from ...method.molecules import angular_momenta, species
from ...method.primitives import Primitives
from ...support.arrays import Array, ao_atoms, sum_by_atom
from ...support.boundary import Boundary
from ..space import Space
from .images import ImageSums
from .kpoints import own_kpoints

WAVES = 200  # cost about as much as the images that they replace
DECAY = 24.0  # q²/4α, where the transform of a primitive is negligible


@dataclass(frozen=True, eq=False)
class _Series:
    """Of one sector."""

    kpoint: Array
    parts: slice
    coefficients: Array  # (AO, wave)
    slopes: Array  # the part of their derivative by q that comes from χ̃: (axis, AO, wave)


class BlochSums:
    """Values and loads are real, with the shape (derivative, part, AO, point).

    A real sector has one part, and a complex one two. `mixing` (sector, part) adds them up to the Bloch sums.
    """

    def __init__(self, method: Method, space: Space) -> None:
        self.mol, self._lattice = method.mol, method.boundary.lattice
        reach = (6 * np.pi**2 * WAVES / abs(np.linalg.det(self._lattice))) ** (1 / 3)
        harmonic = not self.mol.cart or angular_momenta(self.mol).max() < 2
        kinds = [(atoms, Primitives.of(self.mol, atoms[0])) for atoms in species(self.mol)]
        exponents = np.concatenate([primitives.exponents for _, primitives in kinds])
        hardest = exponents[exponents < harmonic * reach**2 / (4 * DECAY)].max(initial=0.0)
        kpoints = own_kpoints(method, space)
        counts = [1 if sector.real else 2 for sector in space.sectors]
        owners = np.repeat(np.arange(len(counts)), counts)
        imaginary = np.concatenate([np.arange(count) for count in counts])
        self.mixing = np.real_if_close((np.arange(len(counts))[:, None] == owners) * 1j**imaginary)
        self._images = ImageSums(method, kpoints[owners], np.pi / 2 * imaginary, hardest)
        self._series: list[_Series] = []
        if hardest:
            reciprocal = Boundary(2 * np.pi * np.linalg.inv(self._lattice).T)
            shortest = reciprocal.unwrapped(kpoints)  # the same Bloch sums
            radius = math.sqrt(4 * DECAY * hardest) + np.linalg.norm(shortest, axis=1).max()
            _, self._waves = reciprocal.images(np.zeros((1, 3)), radius)
            transforms = [(atoms, own.between(0, hardest).transformed()) for atoms, own in kinds if own.tables]
            for kpoint, end, count in zip(shortest, np.cumsum(counts), counts, strict=True):
                self._series.append(self._series_at(kpoint, slice(end - count, end), transforms))

    def values(self, points: Array, deriv: int) -> Array:
        """`deriv` is 0 or 1."""
        found = self._images.values(points, deriv)
        waves = self._waves_at(points)
        for series in self._series:
            coefficients = self._factors(series, len(found))[:, None] * series.coefficients
            values = coefficients @ waves * np.exp(1j * points @ series.kpoint)
            for total, part in zip(found[:, series.parts].swapaxes(0, 1), (values.real, values.imag), strict=False):
                total += part
        return found

    def derivative(self, points: Array, loads: Array) -> Array:
        """That of Σ loads × `values` by the geometry, where the points strain with the cell."""
        total = self._images.derivative(points, loads)
        waves = self._waves_at(points)
        for series, mixing in zip(self._series, self.mixing, strict=False):
            load = np.tensordot(mixing[series.parts], loads[:, series.parts], (0, 1))
            q = self._waves + series.kpoint
            by_component = (load.conj() * np.exp(1j * points @ series.kpoint)) @ waves.T
            by_coefficient = np.einsum("cq,ciq->iq", self._factors(series, len(load)), by_component)
            terms = by_coefficient * series.coefficients
            total[:-3] += sum_by_atom(self.mol, terms.imag @ q)
            by_wave = np.einsum("iq,xiq->xq", by_coefficient, series.slopes).real
            if len(load) > 1:
                by_wave -= np.einsum("xiq,iq->xq", by_component[1:], series.coefficients).imag
            total[-3:] -= by_wave @ q + terms.real.sum() * np.eye(3)
        return total

    def _series_at(self, kpoint: Array, parts: slice, transforms: list[tuple[Array, Primitives]]) -> _Series:
        q, owners = self._waves + kpoint, ao_atoms(self.mol)
        table = np.zeros((4, self.mol.nao, len(q)), complex)
        for atoms, transform in transforms:
            values = transform.values(np.zeros((1, 3)), np.zeros(1, int), q, deriv=1)[:, 0]
            values = values * (-1j) ** transform.momenta_by_function[:, None]
            table[:, np.isin(owners, atoms)] = np.tile(values, (len(atoms), 1))
        table *= np.exp(-1j * self.mol.atom_coords()[owners] @ q.T) / abs(np.linalg.det(self._lattice))
        return _Series(kpoint, parts, table[0], table[1:])

    def _factors(self, series: _Series, components: int) -> Array:
        """What each derivative multiplies a wave by."""
        return np.vstack([np.ones(len(self._waves)), 1j * (self._waves + series.kpoint).T])[:components]

    def _waves_at(self, points: Array) -> Array:
        """exp(iG·r) with the shape (wave, point), as a product over the axes."""
        if not self._series:
            return np.zeros(0)
        orders = np.rint(self._waves @ self._lattice.T / (2 * np.pi)).astype(int)
        found = np.ones((len(orders), len(points)), complex)
        for own, fractions in zip(orders.T, (points @ np.linalg.inv(self._lattice)).T, strict=True):
            found *= np.exp(2j * np.pi * np.outer(np.arange(own.min(), own.max() + 1), fractions))[own - own.min()]
        return found
