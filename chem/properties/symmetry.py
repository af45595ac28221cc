"""The symmetry of a geometry, to within the noise that an optimiser leaves. Lengths are in bohr."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from ..support.arrays import Array
from ..support.rotations import best_rotation

NOISE = 0.04  # ten times the last step of an optimisation, and less than a Jahn-Teller distortion
QUASILINEAR = 0.2  # how far from its line an optimiser may leave an atom of a molecule with a very soft bend


def is_linear(positions: Array, hessian: Array) -> bool:
    """Whether the molecule is linear, or would be if it were relaxed further.

    Turning a bent molecule about its long axis costs nothing. If it is only left bent, that is its second bend, and
    costs as much as the first. `hessian` has the shape (3n, 3n).
    """
    centred = positions - positions.mean(axis=0)
    axis = np.linalg.svd(centred)[2][0]
    bend = centred - np.outer(centred @ axis, axis)
    farthest = np.linalg.norm(bend, axis=1).max()
    if not NOISE / 2 < farthest < QUASILINEAR:
        return bool(farthest < QUASILINEAR)
    turn = np.cross(axis, bend)
    return bool(abs(turn.ravel() @ hessian @ turn.ravel()) > abs(bend.ravel() @ hessian @ bend.ravel()) / 2)


def symmetry_number(positions: Array, masses: Array, linear: bool) -> int:
    """The number of proper rotations that take every nucleus to one of the same mass."""
    centred = positions - masses @ positions / masses.sum()
    if linear:
        along = centred @ np.linalg.svd(centred)[2][0]
        order = np.argsort(along)
        mirrored = np.abs(along[order] + along[order[::-1]]).max() < NOISE
        return 1 + int(mirrored and np.array_equal(masses[order], masses[order[::-1]]))
    unlike = masses[:, None] != masses
    permutations = set()
    for rotation in _trial_rotations(centred, unlike):
        partners = np.where(unlike, np.inf, cdist(centred @ rotation.T, centred)).argmin(axis=1)
        fitted = centred @ best_rotation(centred, centred[partners]).T
        if len(set(partners)) == len(partners) and np.linalg.norm(fitted - centred[partners], axis=1).max() < NOISE:
            permutations.add(tuple(partners))
    return len(permutations)


def _trial_rotations(centred: Array, unlike: Array) -> Iterator[Array]:
    """Those that take two atoms, which are not in line with the centre, to two like them."""
    radii = np.linalg.norm(centred, axis=1)
    first = int(radii.argmax())
    second = int(np.linalg.norm(np.cross(centred[first], centred), axis=1).argmax())
    alike = ~unlike & (np.abs(radii[:, None] - radii) < NOISE)
    distances = cdist(centred, centred)
    for i in np.flatnonzero(alike[first]):
        for j in np.flatnonzero(alike[second] & (np.abs(distances[i] - distances[first, second]) < 2 * NOISE)):
            yield best_rotation(centred[[first, second]], centred[[i, j]])
