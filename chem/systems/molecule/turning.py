"""Turning orbitals with their atoms, so that a state can be compared with itself at another geometry."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from pyscf import gto
from scipy.linalg import block_diag

from ...support.arrays import Array, Mole
from ...support.rotations import best_rotation, rigid_rotation

RANGE = 1.0  # bohr; a neighbour's say in how an atom turns falls by e over this distance
IN_LINE = 1e-3  # atoms within the root of this share of their distances from a line do not tell an angle about it


def atomic_rotations(now: Array, earlier: Array, rigidly: bool = False) -> list[Array]:
    """How each atom's surroundings have turned. What those leave open, or all if `rigidly`, is the molecule's turn."""
    whole = rigid_rotation(earlier, now, 0.0 if rigidly else IN_LINE)
    if rigidly:
        return [whole] * len(now)
    rotations = []
    for atom in range(len(now)):
        before, after = earlier - earlier[atom], now - now[atom]
        weights = np.exp(-np.linalg.norm(before, axis=1) / RANGE)[:, None]
        rotations.append(best_rotation(weights * before, weights * after, whole, IN_LINE))
    return rotations


def ao_rotation(mol: Mole, rotations: Sequence[Array]) -> Array:
    """The matrix that turns the AO coefficients on each atom by its rotation."""
    blocks = []
    for shell in range(mol.nbas):
        momentum, rotation = mol.bas_angular(shell), rotations[mol.bas_atom(shell)]
        here, turned = (_angular_values(momentum, mol.cart, _points() @ axes) for axes in (np.eye(3), rotation))
        blocks += [np.linalg.lstsq(here, turned)[0]] * mol.bas_nctr(shell)
    return np.asarray(block_diag(*blocks))


def _angular_values(momentum: int, cartesian: bool, points: Array) -> Array:
    powers = [(x, y, momentum - x - y) for x in range(momentum, -1, -1) for y in range(momentum - x, -1, -1)]
    monomials = (points[:, None] ** np.array(powers)).prod(axis=2)
    return np.asarray(monomials if cartesian else monomials @ gto.cart2sph(momentum))


@cache
def _points() -> Array:
    """Enough directions to tell apart the functions of any shell."""
    points = np.random.default_rng(0).standard_normal((60, 3))
    return points / np.linalg.norm(points, axis=1)[:, None]
