"""Bloch sums of diffuse primitives, by their Fourier series χ_k(r) = Ω⁻¹ Σ_q χ̃(q) exp(iq·(r − R)), with q = G + k.

On a box of mesh points a wave is a product of three factors, so the series is summed along one axis at a time.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ...method.primitives import Primitives
from ...support.arrays import Array
from .mesh import Box

DECAY = 24.0  # q²/4α, where the transform of a primitive is negligible


def highest_orders(lattice: Array, exponent: float) -> Array:
    """For each axis, up to which multiple of its reciprocal vector a primitive with this exponent has waves."""
    return np.asarray(math.sqrt(4 * DECAY * exponent) * np.linalg.norm(lattice, axis=1) / (2 * np.pi))


class Series:
    """Of atoms of one species at these `places`, in fractions of the cell, for a k-point in those of the zone.

    Where the Bloch sums are `real`, half of the waves give their real part.
    """

    def __init__(self, primitives: Primitives, places: Array, lattice: Array, kpoint: Array, real: bool) -> None:
        self._places = places
        kpoint = np.rint(2 * kpoint) / 2 if real else kpoint
        highest = np.maximum(highest_orders(lattice, primitives.exponents[0]), 0.5)  # so that each axis has a wave
        limits = zip(highest, kpoint, strict=True)
        self._orders = [np.arange(np.floor(-limit - k), np.floor(limit - k) + 1) + k for limit, k in limits]
        if real:
            self._orders[0] = self._orders[0][self._orders[0] >= 0]
        orders = np.stack(np.meshgrid(*self._orders, indexing="ij"), axis=-1).reshape(-1, 3)
        self._waves = 2 * np.pi * orders @ np.linalg.inv(lattice).T
        self._factors = np.hstack([np.ones((len(orders), 1)), 1j * self._waves])  # of the value and each derivative

        self._transforms = primitives.transformed()
        self._shares = np.where(real & (orders[:, 0] > 0), 2, 1) / abs(np.linalg.det(lattice))
        (self._coefficients,) = self._table(deriv=0)

    def _table(self, deriv: int) -> Array:
        """χ̃/Ω and perhaps its gradient by q, with the shape (derivative, wave, AO)."""
        table = self._transforms.values(np.zeros((1, 3)), np.zeros(1, int), self._waves, deriv)[:, 0]
        table = table * (-1j) ** self._transforms.momenta_by_function[:, None] * self._shares
        return np.ascontiguousarray(table.swapaxes(1, 2))

    def values(self, box: Box, components: int) -> Iterator[Array]:
        """For each atom, its Bloch sums and perhaps their gradient, with the shape (component, AO, point)."""
        coefficients = self._factors[:, :components, None] * self._coefficients[:, None]
        for axes in self._along_axes(box):
            sums = coefficients
            for waves in axes:
                sums = sums.reshape(len(waves), -1).T @ waves
            yield sums.reshape(components, -1, box.size)

    def derivative(self, box: Box, loads: Iterable[Array], components: int) -> tuple[Array, Array]:
        """That of Re Σ loads × `values` by each atom's position, and by a strain of the cell with its points."""
        factors = self._factors[:, :components]
        coefficients = factors[:, :, None] * self._coefficients[:, None]
        by_coefficient = np.zeros_like(coefficients)
        terms = []
        for axes, sums in zip(self._along_axes(box), loads, strict=True):
            for waves in reversed(axes):
                sums = waves @ sums.reshape(-1, waves.shape[1]).T
            sums = sums.reshape(coefficients.shape)
            by_coefficient += sums
            terms.append(np.einsum("qci,qci->q", sums, coefficients))

        by_transform = np.einsum("qc,qci->qi", factors, by_coefficient)
        by_wave = np.einsum("qi,xqi->xq", by_transform, self._table(deriv=1)[1:]).real
        if components > 1:
            by_wave -= np.einsum("qxi,qi->xq", by_coefficient[:, 1:], self._coefficients).imag
        return np.imag(terms) @ self._waves, -by_wave @ self._waves - np.real(terms).sum() * np.eye(3)

    def _along_axes(self, box: Box) -> list[tuple[Array, ...]]:
        """For each atom, each axis's factor of exp(iq·(r − R)), with the shape (order, point)."""
        factors = []
        for orders, fractions, places in zip(self._orders, box.fractions, self._places.T, strict=True):
            at_points = np.exp(2j * np.pi * np.outer(orders, fractions))
            at_atoms = np.exp(-2j * np.pi * np.outer(places, orders))
            factors.append(at_atoms[:, :, None] * at_points)
        return list(zip(*factors, strict=True))
