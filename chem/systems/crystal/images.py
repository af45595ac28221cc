"""Bloch sums over the images that reach a compact block of points, each with the primitives that do."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...method import Method
from ...method.primitives import Primitives
from ...support.arrays import Array
from ..grid import COMPONENTS, SECOND

CHUNK_VALUES = 400_000  # AO values made at once: few enough to stay in the CPU's cache


@dataclass(frozen=True, eq=False)
class _Images:
    """Some images of the atoms of one species."""

    atoms: Array
    centres: Array
    values: Array  # (derivative, image, AO, point)
    functions: Array  # the AOs of the atoms, each atom once
    phases: Array  # (part and atom, image)


class ImageSums:
    """Of these primitives on these atoms. Each part is Re exp(−i lag) χ_k, for one k-point and lag."""

    def __init__(self, method: Method, kinds: list[tuple[Array, Primitives]], kpoints: Array, lags: Array) -> None:
        self.mol, self.boundary = method.mol, method.boundary
        self._starts = self.mol.aoslice_by_atom()[:, 2]
        self._species = [(atoms, primitives) for atoms, primitives in kinds if len(primitives.exponents)]
        self._positions = self.mol.atom_coords()
        self._waves, self._lags = kpoints, lags

    def values(self, points: Array, deriv: int) -> Array:
        """With the shape (derivative, part, AO, point)."""
        sums = np.zeros((COMPONENTS[deriv], len(self._waves), self.mol.nao, len(points)))
        for images in self._images(points, deriv):
            for total, values in zip(sums, images.values, strict=True):
                folded = images.phases @ values.reshape(len(values), -1)
                total[:, images.functions] += folded.reshape(len(self._waves), -1, len(points))
        return sums

    def derivative(self, points: Array, loads: Array) -> Array:
        """That of Σ loads × `values` by the geometry, where the points strain with the cell."""
        total = np.zeros((self.mol.natm + 3, 3))
        for images in self._images(points, deriv=1 if len(loads) == 1 else 2):
            pulls = np.zeros((3, len(images.atoms), len(points)))
            for load, slopes in zip(loads, ((1, 2, 3), *SECOND), strict=False):
                unfolded = images.phases.T @ load[:, images.functions].reshape(len(images.phases), -1)
                for pull, slope in zip(pulls, slopes, strict=True):
                    values = images.values[slope]
                    pull += np.einsum("nig,nig->ng", unfolded.reshape(values.shape), values)
            by_image = pulls.sum(axis=2).T
            np.subtract.at(total, images.atoms, by_image)
            total[-3:] += (pulls.sum(axis=1) @ points).T - images.centres.T @ by_image
        return total

    def _images(self, points: Array, deriv: int) -> Iterator[_Images]:
        middle = points.mean(axis=0)
        radius = np.linalg.norm(points - middle, axis=1).max()
        points = np.asfortranarray(points)
        for members, primitives in self._species:
            owners, vectors = self.boundary.images(self._positions[members] - middle, primitives.reaches[-1] + radius)
            left_out = np.searchsorted(primitives.reaches, np.linalg.norm(vectors, axis=1) - radius)
            size = len(primitives.momenta_by_function)
            count = max(len(self._waves), CHUNK_VALUES // (size * len(points)))
            for some in (slice(start, start + count) for start in range(0, len(owners), count)):
                atoms, centres = members[owners[some]], middle + vectors[some]
                distinct = np.unique(atoms)
                phases = np.cos(self._waves @ (centres - self._positions[atoms]).T - self._lags[:, None])
                yield _Images(
                    atoms,
                    centres,
                    primitives.values(centres, left_out[some], points, deriv),
                    (self._starts[distinct, None] + np.arange(size)).ravel(),
                    (phases[:, None] * (distinct[:, None] == atoms)).reshape(-1, len(atoms)),
                )
