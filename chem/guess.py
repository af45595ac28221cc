"""The starting density: free atoms, charged and spin-polarised as the constraints imply."""

from collections.abc import Sequence

import numpy as np
from pyscf.data import elements, radii
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

from .arrays import Array, MeanField, Mole
from .atoms import FreeAtom, free_atoms
from .constraints import Z_AXIS, Population

BOND = 0.85  # bohr; atoms within this of the sum of their covalent radii belong to one molecule
TILT = 1e-3  # unequal filling of an open shell, which lines a degenerate hole up with the axes of the grid


def initial_density(mf: MeanField, populations: Sequence[Population], nelec: Sequence[int], spinor: bool) -> Array:
    """The AO matrices of the electron density and of the x, y and z spin densities."""
    mol, atoms = mf.mol, free_atoms(mf)
    nuclear = mol.atom_charges().astype(float)
    softness = np.minimum(nuclear, 4)  # hydrogen takes a smaller share than a heavy atom
    rows = [row for row in populations if row.region.atoms is not None]
    electrons = _least_change(nuclear, softness, [row for row in rows if row.axis is None], sum(nelec))

    spin_rows, moments = [row for row in rows if row.axis], np.zeros((mol.natm, 3))
    if spinor and any(row.axis != Z_AXIS for row in spin_rows):
        moments = _moments(atoms, softness, spin_rows)
    else:
        spins = _odd_electrons(mol, electrons, softness, nelec[0] - nelec[1])
        moments[:, 2] = _least_change(spins, softness, spin_rows, nelec[0] - nelec[1])

    blocks = []
    for atom, count, moment in zip(atoms, electrons, moments, strict=True):
        size = float(np.linalg.norm(moment))
        up, down = _fill(atom, (count + size) / 2), _fill(atom, (count - size) / 2)
        blocks.append([up + down, *np.multiply.outer(moment / (size or 1.0), up - down)])
    return np.array([block_diag(*component) for component in zip(*blocks, strict=True)])


def _odd_electrons(mol: Mole, electrons: Array, softness: Array, total: float) -> Array:
    """A molecule left with an odd electron has a spin. Opposite signs give the broken-symmetry state of a singlet."""
    spins, spin = np.zeros(mol.natm), 0.0
    groups = [members for members in molecules(mol) if softness[members].any()]
    odd = [abs((electrons[members].sum() + 1) % 2 - 1) for members in groups]
    for k in np.argsort(-np.round(odd, 6), kind="stable"):
        missing = round(total - spins.sum(), 6)
        spin = odd[k] * (np.sign(missing) or -np.sign(spin) or 1.0)
        spins[groups[k]] = spin * softness[groups[k]] / softness[groups[k]].sum()
    return spins


def _moments(atoms: Sequence[FreeAtom], softness: Array, rows: Sequence[Population]) -> Array:
    """The least moments that meet the constraints. Where only a direction is given, Hund's rule sets the size."""
    unpaired = np.array([np.minimum(atom.occupations, 2 - atom.occupations).sum() for atom in atoms])
    matrix = np.array([np.kron(np.array(row.region.atoms), np.array(row.axis)) for row in rows])
    sizes = [np.abs(np.array(row.region.atoms)) @ unpaired for row in rows]
    targets = [np.clip(size, row.lower, row.upper) for size, row in zip(sizes, rows, strict=True)]
    root = np.repeat(np.sqrt(softness), 3)
    return (root * np.linalg.lstsq(matrix * root, targets, rcond=1e-10)[0]).reshape(-1, 3)


def _least_change(start: Array, softness: Array, rows: Sequence[Population], total: float) -> Array:
    start = start + (total - start.sum()) * softness / (softness.sum() or 1.0)
    matrix = np.array([*(row.region.atoms for row in rows), np.ones(len(start))])
    values = matrix @ start
    targets = [*(np.clip(value, row.lower, row.upper) for value, row in zip(values, rows, strict=False)), total]
    root = np.sqrt(softness)
    return start + root * np.linalg.lstsq(matrix * root, targets - values, rcond=1e-10)[0]


def molecules(mol: Mole) -> list[Array]:
    """The atom indices of each group of atoms that bonds connect."""
    sizes = radii.COVALENT[[elements.charge(mol.atom_pure_symbol(i)) for i in range(mol.natm)]]
    coords = mol.atom_coords()
    count, labels = connected_components(
        np.linalg.norm(coords[:, None] - coords, axis=2) < sizes[:, None] + sizes + BOND
    )
    return [np.flatnonzero(labels == k) for k in range(count)]


def _fill(atom: FreeAtom, electrons: float) -> Array:
    """The density of one spin: the free atom's, with electrons added at the bottom or taken from the top."""
    occupations = atom.occupations / 2
    change = electrons - occupations.sum()
    levels = np.unique(atom.energies)
    for level in levels if change > 0 else levels[::-1]:
        shell = atom.energies == level
        moved = np.clip(change / shell.sum(), -occupations[shell][0], 1 - occupations[shell][0])
        occupations[shell] += moved
        change -= moved * shell.sum()
    for level in levels:
        shell = np.flatnonzero(atom.energies == level)
        filling = occupations[shell[0]]
        occupations[shell] += TILT * filling * (1 - filling) * (np.arange(len(shell)) - (len(shell) - 1) / 2)
    return (atom.orbitals * occupations) @ atom.orbitals.T
