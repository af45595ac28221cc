"""The bonds between magnetic sites, in shells of one length. In a cell, every image of a neighbour is a bond."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array
from ..support.boundary import Boundary

SAME_SHELL = 0.02  # bohr

Bonds = Counter[tuple[int, int]]  # that share one J, with the number of each


@dataclass(frozen=True, eq=False)
class Sites:
    positions: Array  # in bohr
    boundary: Boundary

    def nearest_images(self, i: int, j: int) -> int:
        apart = self.positions[[j]] - self.positions[i]
        return len(self.boundary.images(apart, float(self.boundary.nearest(apart)[0][0]) + SAME_SHELL)[0])

    def shells(self, pairs: Sequence[tuple[int, int]], wanted: int | None) -> dict[float, Bonds]:
        """By distance. Unless a number is `wanted`, they reach as far as the nearest image of the farthest pair."""
        apart = np.array([self.positions[j] - self.positions[i] for i, j in pairs])
        reach = float(self.boundary.nearest(apart)[0].max()) + SAME_SHELL
        while True:
            owners, images = self.boundary.images(apart, reach)
            found, last = dict[float, Bonds](), -np.inf
            for distance, owner in sorted(zip(np.linalg.norm(images, axis=1).tolist(), owners, strict=True)):
                last = distance if distance > last + SAME_SHELL else last
                found.setdefault(last, Counter())[pairs[owner]] += 1
            if wanted is None or len(found) > wanted or not len(self.boundary.lattice):
                return dict(list(found.items())[:wanted])
            reach = 1.5 * reach + 1
