"""Bloch sums over the images that reach a compact block of points, each with the primitives that do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...method import Method
from ...method.molecules import species
from ...method.primitives import Primitives
from ...support.arrays import Array
from ..grid import COMPONENTS
from ..space import Space
from .kpoints import own_kpoints

CHUNK_VALUES = 400_000  # AO values made at once: few enough to stay in the CPU's cache
SECOND = ((4, 5, 6), (5, 7, 8), (6, 8, 9))  # where PySCF keeps ∂x∂y


@dataclass(frozen=True, eq=False)
class _Images:
    """Some images of the atoms of one species."""

    atoms: Array
    centres: Array
    values: Array  # (derivative, image, AO, point)
    functions: Array  # the AOs of the atoms, each atom once
    phases: Array  # (part and atom, image)


class ImageSums:
    """Of the primitives with exponents above `least`.

    Inside, a real sector has one part, and a complex one two: its real and its imaginary part.
    """

    def __init__(self, method: Method, space: Space, least: float) -> None:
        self.mol, self.boundary = method.mol, method.boundary
        self._starts = self.mol.aoslice_by_atom()[:, 2]
        kinds = [(atoms, Primitives.of(self.mol, atoms[0]).between(least, np.inf)) for atoms in species(self.mol)]
        self._species = [(atoms, primitives) for atoms, primitives in kinds if len(primitives.exponents)]
        self._positions = self.mol.atom_coords()
        self._real = [sector.real for sector in space.sectors]
        counts = [1 if real else 2 for real in self._real]
        self._waves = np.repeat(own_kpoints(method, space), counts, axis=0)
        self._lags = np.pi / 2 * np.concatenate([np.arange(count) for count in counts])  # turn a cosine into a sine

    def values(self, points: Array, deriv: int) -> list[Array]:
        """For each sector, with the shape (derivative, AO, point)."""
        sums = np.zeros((COMPONENTS[deriv], len(self._waves), self.mol.nao, len(points)))
        for images in self._images(points, deriv):
            for total, values in zip(sums, images.values, strict=True):
                folded = images.phases @ values.reshape(len(values), -1)
                total[:, images.functions] += folded.reshape(len(self._waves), -1, len(points))
        parts = iter(sums.swapaxes(0, 1))
        return [next(parts) if real else next(parts) + 1j * next(parts) for real in self._real]

    def derivative(self, points: Array, loads: Sequence[Array]) -> Array:
        """That of Re Σ conj(loads) × `values` by the geometry, where the points strain with the cell."""
        pairs = zip(loads, self._real, strict=True)
        parts = np.stack([part for load, real in pairs for part in (load.real, load.imag)[: 2 - real]], axis=1)
        total = np.zeros((self.mol.natm + 3, 3))
        for images in self._images(points, deriv=1 if len(parts) == 1 else 2):
            pulls = np.zeros((3, len(images.atoms), len(points)))
            for load, slopes in zip(parts, ((1, 2, 3), *SECOND), strict=False):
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
            count = max(1, CHUNK_VALUES // (size * len(points)))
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
