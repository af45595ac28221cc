"""The sectors of a list of k-points."""

import numpy as np
from pyscf.pbc.scf.hf import get_ovlp

from ...support.arrays import Array, Mole
from ..space import Sector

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


def _is_whole(points: Array) -> Array:
    return np.asarray((np.abs(points - np.rint(points)) < SAME).all(axis=1))
