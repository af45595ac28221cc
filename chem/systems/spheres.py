"""Spherical densities on the atoms, summed over their images."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ..support.arrays import Array
from ..support.boundary import Boundary
from .grid import GridBlock

KNOTS = 3000  # they give a Gaussian core beside a diffuse tail to about 1e-8
VANISHING = 1e-15  # a density that no share of a point depends on
DWARFED = 1e-10  # an image is left out of a block where it has less than this share of the density
CHUNK_VALUES = 50_000  # distances handled at once: few enough to stay in the CPU's cache


class Profile:
    """A function of the distance that vanishes within `limit`, as a spline with evenly spaced knots."""

    def __init__(self, function: Callable[[Array], Array], limit: float) -> None:
        radii = np.linspace(0, limit, KNOTS)
        self.reach = float(radii[function(radii) > VANISHING].max(initial=radii[1]))
        radii = np.linspace(0, self.reach, KNOTS)
        values, self._step = function(radii), radii[1]
        spline = CubicSpline(np.arange(KNOTS), values, bc_type=((1, 0.0), "not-a-knot"))
        self._coefficients = np.pad(spline.c, ((0, 0), (0, 1)))  # zero beyond the reach
        self._ceiling = np.maximum.accumulate(values[::-1])[::-1]

    def __call__(self, distances: Array, slope: bool = False) -> Array:
        places = distances / self._step
        knots = places.astype(np.intp)
        places -= knots
        a, b, c = (row.take(knots, mode="clip") for row in self._coefficients[:3])
        if slope:
            return np.asarray(((3 * a * places + 2 * b) * places + c) / self._step)
        return np.asarray(((a * places + b) * places + c) * places + self._coefficients[3].take(knots, mode="clip"))

    def most_beyond(self, distances: Array) -> Array:
        return self._ceiling.take((distances / self._step).astype(np.intp), mode="clip")


class Spheres:
    """The `AtomDensities` of these profiles, one for each centre. It is fastest on compact blocks."""

    def __init__(self, profiles: Sequence[Profile], centres: Array, boundary: Boundary) -> None:
        self.centres, self.boundary = centres, boundary
        self._kinds = {profile: np.flatnonzero([each is profile for each in profiles]) for profile in profiles}

    def values(self, block: GridBlock, ao: Any) -> Array:
        found = np.zeros((len(self.centres), len(block.coords)))
        for profile, atoms, _, _, distances in self._near(block):
            owners, starts = np.unique(atoms, return_index=True)
            found[owners] += np.add.reduceat(profile(distances), starts)
        return found

    def derivative(self, block: GridBlock, ao: Any, loads: Array) -> Array:
        found = np.zeros((len(self.centres) + 3, 3))
        for profile, atoms, images, points, distances in self._near(block):
            pulls = loads[atoms] * profile(distances, slope=True) / np.maximum(distances, VANISHING)
            by_image = images * pulls.sum(axis=1)[:, None] - pulls @ points
            by_point = points * pulls.sum(axis=0)[:, None] - pulls.T @ images
            np.add.at(found, atoms, by_image)
            found[-3:] += images.T @ by_image + points.T @ by_point
        return self.boundary.by_geometry(found)

    def _near(self, block: GridBlock) -> Iterator[tuple[Profile, Array, Array, Array, Array]]:
        """A few images at a time: their profile, atoms and places, the block's points, and the distances."""
        middle = block.coords.mean(axis=0)
        points, found, least = block.coords - middle, [], 0.0
        squares = np.einsum("gx,gx->g", points, points)
        radius, count = np.sqrt(squares.max()), max(1, CHUNK_VALUES // len(points))
        for profile, atoms in self._kinds.items():
            owners, images = self.boundary.images(self.centres[atoms] - middle, profile.reach + radius)
            lengths = np.linalg.norm(images, axis=1)
            found.append((profile, atoms[owners], images, profile.most_beyond(np.maximum(lengths - radius, 0))))
            least += np.minimum(profile(lengths + radius), profile(np.maximum(lengths - radius, 0))).sum()
        for profile, atoms, images, most in found:
            atoms, images = atoms[most > DWARFED * least], images[most > DWARFED * least]
            for start in range(0, len(atoms), count):
                some = images[start : start + count]
                distances = -2 * some @ points.T + squares + np.einsum("ax,ax->a", some, some)[:, None]
                yield profile, atoms[start : start + count], some, points, np.sqrt(np.abs(distances))
