"""A uniform mesh in a cell, and its Fourier series."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
from pyscf import lib

from ...support.arrays import Array
from ...support.threads import parallel_map
from ..grid import GridBlock, compact_groups

BLOCK_POINTS = 4096  # few enough to be compact, and enough to hide Python's overhead
AXES = (-3, -2, -1)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Real functions are flat arrays over the points. Their Fourier coefficients fill half a box of wave vectors."""

    lattice: Array
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def volume(self) -> float:
        return abs(float(np.linalg.det(self.lattice)))

    @property
    def weight(self) -> float:
        """The volume of one point."""
        return self.volume / self.size

    @property
    def steps(self) -> Array:
        """From one point to the next along each axis."""
        return np.asarray(self.lattice / np.array(self.shape)[:, None])

    @cached_property
    def reciprocal(self) -> Array:
        return 2 * np.pi * np.linalg.inv(self.lattice).T

    @property
    def cutoff(self) -> float:
        """The kinetic energy, in Eh, up to which it holds every plane wave."""
        reach = (np.array(self.shape) - 1) // 2 * 2 * np.pi / np.linalg.norm(self.lattice, axis=1)
        return float(reach.min() ** 2 / 2)

    @cached_property
    def orders(self) -> list[Array]:
        """For each axis, the multiples of its reciprocal vector."""
        first, second, last = self.shape
        return [np.fft.fftfreq(first, 1 / first), np.fft.fftfreq(second, 1 / second), np.arange(last // 2 + 1.0)]

    @cached_property
    def inside(self) -> Array:
        """Which coefficients count. On an even mesh the last has no definite sign, so it is left out."""
        first, second, last = (2 * np.abs(g) < count for g, count in zip(self.orders, self.shape, strict=True))
        return np.asarray(first[:, None, None] & second[:, None] & last)

    @cached_property
    def waves(self) -> Array:
        """The wave vectors G, with x, y and z first."""
        return np.tensordot(self.reciprocal.T, np.meshgrid(*self.orders, indexing="ij"), 1) * self.inside

    @cached_property
    def squares(self) -> Array:
        """G²."""
        return np.asarray((self.waves**2).sum(axis=0))

    @cached_property
    def coulomb(self) -> Array:
        """4π/G². A uniform background takes up any net charge."""
        return np.asarray(4 * np.pi / np.where(self.squares > 0, self.squares, np.inf))

    def forward(self, values: Array) -> Array:
        box = values.reshape(*values.shape[:-1], *self.shape)
        return np.asarray(scipy.fft.rfftn(box, axes=AXES, norm="forward", workers=lib.num_threads()))

    def back(self, coefficients: Array) -> Array:
        box = scipy.fft.irfftn(coefficients, self.shape, axes=AXES, norm="forward", workers=lib.num_threads())
        return np.asarray(box.reshape(*box.shape[:-3], -1))

    def gradient(self, values: Array) -> Array:
        """That of one function's Fourier series, with x, y and z first."""
        return self.back(1j * self.waves * self.forward(values))

    def divergence(self, vectors: Array) -> Array:
        return self.back((1j * self.waves * self.forward(vectors)).sum(axis=0))

    def potential(self, density: Array) -> Array:
        """The Coulomb potential of a density."""
        return self.back(self.coulomb * self.forward(density))

    def point_charges(self, positions: Array, charges: Array) -> Array:
        """The Fourier coefficients of their density."""
        first, second, last = self._phases(positions)
        return np.asarray((first.T[:, None] * second.T * charges) @ last * self.inside / self.volume)

    def slopes(self, coefficients: Array, positions: Array) -> Array:
        """The gradient of the function with these coefficients, with a row for each position."""
        first, second, last = (phase.conj() for phase in self._phases(positions))
        partial_sums = ((1j * g * coefficients) @ (last * self._copies).T for g in self.waves)
        return np.transpose([np.einsum("ijn,ni,nj->n", part, first, second).real for part in partial_sums])

    def total(self, values: Array) -> float:
        """Σ f(G) over the whole box, for an f that is real and even."""
        return float((values * self._copies).sum())

    def second_moment(self, values: Array) -> Array:
        """The same for f(G) G Gᵀ."""
        waves = self.waves.reshape(3, -1)
        return np.asarray((waves * (values * self._copies).ravel()) @ waves.T)

    def around(self, position: Array, reach: float) -> tuple[Array, Array]:
        """Every image of a point within reach of a position: the index of the point, and the vector to the image."""
        inverse = np.linalg.inv(self.steps)
        middle, margins = position @ inverse, reach * np.linalg.norm(inverse, axis=0)
        ranges = map(np.arange, np.ceil(middle - margins), np.floor(middle + margins) + 1)
        places = lib.cartesian_prod(list(ranges))
        vectors = places @ self.steps - position
        near = np.einsum("gx,gx->g", vectors, vectors) < reach**2
        return np.ravel_multi_index(tuple(places[near].astype(int).T), self.shape, mode="wrap"), vectors[near]

    def boxes(self, most: int) -> list["Box"]:
        """Its points in boxes of about equal edges, each with no more than this many."""
        lengths, counts = np.linalg.norm(self.steps, axis=1), np.ones(3, int)
        while (edges := -(-np.array(self.shape) // counts)).prod() > most:
            counts[np.argmax((edges - 1) * lengths)] += 1
        ranges = (np.array_split(np.arange(size), count) for size, count in zip(self.shape, counts, strict=True))
        return [Box(self, own) for own in itertools.product(*ranges)]

    @cached_property
    def points(self) -> "Points":
        return Points(lib.cartesian_prod([np.arange(float(count)) for count in self.shape]) @ self.steps, self.weight)

    @property
    def _copies(self) -> Array:
        """How many coefficients each one stands for, along the last axis."""
        return np.where(self.orders[-1] > 0, 2, 1)

    def _phases(self, positions: Array) -> list[Array]:
        """For each axis, the factor of exp(−iG·R) with the shape (position, order)."""
        fractions = positions @ np.linalg.inv(self.lattice)
        return [np.exp(-2j * np.pi * np.outer(x, g)) for x, g in zip(fractions.T, self.orders, strict=True)]


@dataclass(frozen=True, eq=False)
class Box:
    """The points of a mesh whose index along each axis is in one of these ranges."""

    mesh: Mesh
    ranges: tuple[Array, ...]

    @property
    def size(self) -> int:
        return math.prod(map(len, self.ranges))

    @property
    def indices(self) -> Array:
        return np.ravel_multi_index(np.ix_(*self.ranges), self.mesh.shape).ravel()

    @property
    def fractions(self) -> list[Array]:
        """Of each axis."""
        return [own / count for own, count in zip(self.ranges, self.mesh.shape, strict=True)]

    @property
    def coords(self) -> Array:
        return np.asarray(lib.cartesian_prod(self.fractions) @ self.mesh.lattice)


class Points:
    """Any points, cut into compact blocks that carry no AO values."""

    def __init__(self, coords: Array, weight: float = 1.0) -> None:
        self.coords, self.weight = coords, weight
        self.groups = list(compact_groups(coords, np.arange(len(coords)), BLOCK_POINTS))

    def map(self, function: Any) -> Any:
        """Each block's indices, with `function(block, indices)`. It runs in parallel."""
        none = np.zeros(0, int)

        def apply(indices: Array) -> tuple[Array, Any]:
            return indices, function(
                GridBlock(self.coords[indices], np.full(len(indices), self.weight), none, none), indices
            )

        return parallel_map(apply, self.groups)

    def sample(self, functions: Any) -> Array:
        indices, parts = zip(*self.map(lambda block, _: functions(block, None)), strict=True)
        values = np.empty((len(parts[0]), len(self.coords)))
        for where, part in zip(indices, parts, strict=True):
            values[:, where] = part
        return values
