"""The sectors of a list of k-points.

Of ±k only one is kept, and where the two are the same the sector is real. Spinors have no time reversal, so each of
their k-points is a sector.
"""

import numpy as np
from pyscf.pbc.scf.hf import get_ovlp

from ...method import Method
from ...support.arrays import Array, Mole, ao_atoms
from ..space import Sector, Space

SAME = 1e-8  # in units of the reciprocal vectors


def sectors(cell: Mole, kpoints: Array, paired: bool, local: bool) -> list[Sector]:
    """If `paired`, time reversal makes the orbitals at −k the conjugates of those at k, so one of each pair is kept.

    Where the two are one, the Bloch sums are real. A potential that is not `local`, such as exact exchange, has that
    symmetry only if every k-point's opposite is in the list.
    """
    reversible = local or all(_is_whole(kpoints + point).any() for point in kpoints)
    groups, taken = list[tuple[int, ...]](), set[int]()
    for k, point in enumerate(kpoints):
        if k not in taken:
            opposite = [int(j) for j in np.flatnonzero(_is_whole(kpoints + point)) if j > k and j not in taken]
            groups.append((k, *opposite[: paired and reversible]))
            taken.update(groups[-1])
    own = kpoints[[group[0] for group in groups]]
    overlaps = (s / 2 + s.conj().T / 2 for s in get_ovlp(cell, cell.get_abs_kpts(own)))
    return [
        Sector(overlap.real if real else overlap.astype(complex), group, len(group) / len(kpoints))
        for overlap, group, real in zip(overlaps, groups, _is_whole(2 * own) & reversible, strict=True)
    ]


def own_fractions(method: Method, space: Space) -> Array:
    """The k-point of each sector, in units of the reciprocal vectors."""
    return method.kpoints[[sector.points[0] for sector in space.sectors]]


def own_kpoints(method: Method, space: Space) -> Array:
    """The same in 1/bohr."""
    return np.asarray(method.mol.get_abs_kpts(own_fractions(method, space)))


def jump_phases(method: Method, space: Space, jumps: Array) -> Array:
    """What the coefficients of the Bloch sums gain when each atom jumps by a lattice vector T: exp(ik·T).

    It is a column in the shape of one spin's orbitals.
    """
    phases = np.exp(1j * method.mol.get_abs_kpts(method.kpoints) @ jumps[ao_atoms(method.mol)].T)
    phases = np.real_if_close(phases if space.indexed else phases[0], tol=1e6)
    return np.tile(phases, 1 + space.spinor)[..., None]


def _is_whole(points: Array) -> Array:
    return np.asarray((np.abs(points - np.rint(points)) < SAME).all(axis=1))
