"""Distances in a space that may repeat."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import permutations, product

import numpy as np

from .arrays import Array

TIE = 1e-9  # bohr²; images whose squared distances differ by less are equally near


@dataclass(frozen=True, eq=False)
class Boundary:
    """`lattice` has a row for each vector, in bohr. With none, space is open and every point is its only image."""

    lattice: Array = field(default_factory=lambda: np.zeros((0, 3)))

    @property
    def has_internal_coordinates(self) -> bool:
        """Whether the bonds among one set of atoms are all their bonds, as an optimiser takes them to be."""
        return not len(self.lattice)

    def by_geometry(self, derivative: Array) -> Array:
        """A derivative by the positions and then by the strain, without the rows of the latter if space is open."""
        return derivative if len(self.lattice) else derivative[:-3]

    def unwrapped(self, vectors: Array) -> Array:
        """Less the lattice vectors that they are near to."""
        return np.asarray(vectors - np.rint(vectors @ self._reciprocal) @ self._reduced)

    def nearest(self, vectors: Array) -> tuple[Array, Array]:
        """The length of each vector's shortest image, and that image.

        Of equally short ones it gives the mean, which makes a slope across the kink that of a central difference.
        """
        if not len(self.lattice):
            return np.linalg.norm(vectors, axis=-1), vectors
        lengths, inside, shifts, shares = self._shortest_images(vectors)
        images = inside + shares.T @ shifts
        return lengths.reshape(vectors.shape[:-1]), images.reshape(vectors.shape)

    def nearest_by_strain(self, vectors: Array, loads: Array) -> Array:
        """The derivative of Σ loads × length²/2 by the strain, for the lengths that `nearest` gives.

        That is Σ loads × vvᵀ, with the mean over equally short images v. The images ±v both stretch, though their mean
        is zero.
        """
        if not len(self.lattice):
            return np.zeros((3, 3))
        _, inside, shifts, shares = self._shortest_images(vectors)
        loads = loads.ravel()
        mixed = (inside.T * loads) @ shares.T @ shifts
        return np.asarray((inside.T * loads) @ inside + mixed + mixed.T + (shifts.T * (shares @ loads)) @ shifts)

    def _shortest_images(self, vectors: Array) -> tuple[Array, Array, Array, Array]:
        """Their lengths, the unwrapped vectors, some translations, and the share of each in each vector's images."""
        inside = self.unwrapped(vectors).reshape(-1, 3)
        shifts = self._translations([1, 1, 1])
        gains = shifts @ (2 * inside.T) + (shifts**2).sum(axis=1)[:, None]
        useful = (gains < TIE).any(axis=1)
        least = gains[useful].min(axis=0, initial=0.0)
        ties = gains[useful] < least + TIE
        lengths = np.sqrt(np.maximum(np.einsum("gx,gx->g", inside, inside) + least, 0.0))
        return lengths, inside, shifts[useful], ties / ties.sum(axis=0)

    def shortest(self, vector: Array) -> Array:
        """One shortest image of a vector; itself if that is one."""
        found = np.vstack([vector, self.unwrapped(vector) + self._translations([1] * len(self.lattice))])
        return np.asarray(found[np.argmin((found**2).sum(axis=1) - TIE * (np.arange(len(found)) == 0))])

    def images(self, vectors: Array, reach: float) -> tuple[Array, Array]:
        """Every image of these vectors that is shorter than `reach`: the index of its vector, and itself."""
        counts = np.ceil(reach * np.linalg.norm(self._reciprocal, axis=0) - 0.5).astype(int).tolist()
        found = self.unwrapped(vectors)[:, None] + self._translations(counts)
        owners, shifts = np.nonzero(np.einsum("atx,atx->at", found, found) < reach**2)
        return owners, found[owners, shifts]

    def closest_pair(self, positions: Array, reach: float) -> tuple[int, int, float] | None:
        """Two positions within `reach` of each other, or one within that of its own image, and their distance."""
        for i, position in enumerate(positions):
            owners, images = self.images(positions[i:] - position, reach)
            for owner, image in zip(owners, images, strict=True):
                if owner or image.any():
                    return i, i + int(owner), float(np.linalg.norm(image))
        return None

    def _translations(self, counts: list[int]) -> Array:
        steps = list(product(*(range(-count, count + 1) for count in counts)))
        return np.asarray(np.reshape(steps, (len(steps), len(counts))) @ self._reduced)

    @cached_property
    def _reduced(self) -> Array:
        """Short vectors for the same lattice, so that the shortest image of a point is among its 27 first."""
        vectors, changed = np.array(self.lattice, float), len(self.lattice) > 0
        while changed:
            changed = False
            for i, j, k in permutations(range(3)):
                for other in (vectors[j], vectors[j] + vectors[k], vectors[j] - vectors[k]):
                    if abs(share := vectors[i] @ other / (other @ other)) > 0.5 + TIE:
                        vectors[i], changed = vectors[i] - np.rint(share) * other, True
        return vectors

    @cached_property
    def _reciprocal(self) -> Array:
        return np.linalg.inv(self._reduced) if len(self.lattice) else np.zeros((3, 0))
