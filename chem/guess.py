"""The starting density: free atoms, charged and spin-polarised as the constraints imply."""

from collections.abc import Sequence

import numpy as np
from pyscf.data import elements, radii
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

from .arrays import Array, MeanField, Mole
from .atoms import FreeAtom, free_atoms
from .constraints import Population

BOND = 1.3  # atoms closer than this multiple of their covalent radii belong to one molecule
TILT = 1e-3  # unequal filling of an open shell, which lines a degenerate hole up with the axes of the grid


def initial_density(mf: MeanField, populations: Sequence[Population], nelec: tuple[int, int]) -> Array:
    """Density matrices for the two spins."""
    electrons, spins = atomic_counts(mf.mol, populations, nelec)
    atoms = free_atoms(mf)
    return np.array([block_diag(*map(_fill, atoms, (electrons + sign * spins) / 2)) for sign in (1, -1)])


def atomic_counts(mol: Mole, populations: Sequence[Population], nelec: tuple[int, int]) -> tuple[Array, Array]:
    """Electrons and spin for each atom: the least change from neutral atoms that meets the constraints."""
    nuclear = mol.atom_charges().astype(float)
    softness = np.minimum(nuclear, 4)  # hydrogen takes a smaller share than a heavy atom
    rows = [row for row in populations if row.region.atoms is not None and not row.relative]
    electrons = _least_change(nuclear, softness, [row for row in rows if row.axis is None], sum(nelec))

    # A molecule left with an odd electron has a spin; opposite signs give the broken-symmetry state of a singlet.
    spins, unassigned = np.zeros(mol.natm), float(nelec[0] - nelec[1])
    molecules = [members for members in _molecules(mol) if softness[members].any()]
    odd = [abs((electrons[members].sum() + 1) % 2 - 1) for members in molecules]
    for k in np.argsort(-np.round(odd, 6), kind="stable"):
        spin = odd[k] if unassigned > -1e-6 else -odd[k]
        spins[molecules[k]] = spin * softness[molecules[k]] / softness[molecules[k]].sum()
        unassigned -= spin
    return electrons, _least_change(spins, softness, [row for row in rows if row.axis], nelec[0] - nelec[1])


def _least_change(start: Array, softness: Array, rows: Sequence[Population], total: float) -> Array:
    start = start + (total - start.sum()) * softness / (softness.sum() or 1.0)
    matrix = np.array([*(row.region.atoms for row in rows), np.ones(len(start))])
    values = matrix @ start
    targets = [*(np.clip(value, row.lower, row.upper) for value, row in zip(values, rows, strict=False)), total]
    root = np.sqrt(softness)
    return start + root * np.linalg.lstsq(matrix * root, targets - values, rcond=1e-10)[0]


def _molecules(mol: Mole) -> list[Array]:
    sizes = radii.COVALENT[[elements.charge(mol.atom_pure_symbol(i)) for i in range(mol.natm)]]
    coords = mol.atom_coords()
    count, labels = connected_components(np.linalg.norm(coords[:, None] - coords, axis=2) < BOND * (sizes[:, None] + sizes))
    return [np.flatnonzero(labels == k) for k in range(count)]


def _fill(atom: FreeAtom, electrons: float) -> Array:
    """The density of one spin: the free atom's, with electrons added to its lowest gaps or taken from its top shells."""
    occupations = atom.occupations / 2
    change = electrons - occupations.sum()
    levels = np.unique(atom.energies)
    for level in levels if change > 0 else levels[::-1]:
        shell = atom.energies == level
        moved = np.clip(change / shell.sum(), -occupations[shell][0], 1 - occupations[shell][0])
        occupations[shell] += moved
        change -= moved * shell.sum()
    for level in levels[: len(occupations)]:
        shell = np.flatnonzero(atom.energies == level)
        filling = occupations[shell[0]]
        occupations[shell] += TILT * filling * (1 - filling) * (np.arange(len(shell)) - (len(shell) - 1) / 2)
    return (atom.orbitals * occupations) @ atom.orbitals.T
