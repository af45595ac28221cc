"""Pulay's extrapolation of a self-consistent iteration."""

from collections import deque

import numpy as np

from ..linalg.arrays import Array, Point, each, flatten, unflatten


class DIIS:
    def __init__(self, space: int) -> None:
        self._history: deque[tuple[Array, Array]] = deque(maxlen=space)

    def extrapolate(self, matrix: Point, hamiltonian: Point, y: Point) -> Point:
        """The affine combination of this and past matrices whose commutators [hamiltonian, Y] cancel best."""
        self._history.append((flatten(matrix), flatten(each(lambda f, p: f @ p - p @ f, hamiltonian, y))))
        matrices, errors = map(np.array, zip(*self._history, strict=True))
        weights = np.linalg.lstsq((errors[:-1] - errors[-1]).T, -errors[-1], rcond=1e-10)[0]
        return unflatten(matrix, matrices[-1] + weights @ (matrices[:-1] - matrices[-1]))
