"""The starting density: free atoms, charged and spin-polarised as the constraints and any starting moments imply."""

from collections.abc import Sequence

import numpy as np
from pyscf.data import elements
from scipy.linalg import block_diag

from ..method.molecules import element
from ..populations.constraints import Z_AXIS, Population
from ..support.arrays import Array, Mole, ao_atoms, power
from ..systems import System
from ..systems.atoms import FreeAtom
from .moments import SMALL, Moments

HUCKEL = 1.75  # the Wolfsberg-Helmholz constant
SHELL = 3e-3  # Eh; Hückel levels are too rough to trust any degeneracy but one by symmetry
SEED = 0.5  # of a free atom's spin; where the spin is free, a start with none could never leave that saddle
CLOSED_SHELL = 1.0  # unpaired electrons that a constraint on a direction starts with, if its atoms have none
TILT = 1e-3  # unequal filling of an open shell, which lines a degenerate hole up with the axes of the grid


def initial_density(system: System, populations: Sequence[Population], given: Moments | None = None) -> Array:
    """The AO matrices of the electron density and of the x, y and z spin densities."""
    mol, atoms, nelec = system.mol, system.free_atoms(), system.space.nelec
    nuclear = mol.atom_charges().astype(float)
    softness = np.minimum(nuclear, 4)  # hydrogen takes a smaller share than a heavy atom
    usable = [row for row in populations if row.region.atoms is not None and row.multiplier is None]
    rows = [row for row in usable if not row.one_spin]
    electrons = _least_change(nuclear, softness, [row for row in rows if row.axis is None], sum(nelec))

    moments = _moments(system, electrons, softness, [row for row in rows if row.axis], given)
    for sign, count in zip((1, -1), nelec, strict=True):
        if own := [row for row in usable if row.one_spin == sign]:
            before = (electrons + sign * moments[:, 2]) / 2
            change = _least_change(before, softness, own, count if system.space.fixes_spin else None) - before
            electrons, moments[:, 2] = electrons + change, moments[:, 2] + sign * change

    blocks = []
    for atom, count, moment in zip(atoms, electrons, moments, strict=True):
        length = float(np.linalg.norm(moment))
        size = min(length, max(min(count, 2 * len(atom.energies) - count), 0.0))  # what its orbitals can hold
        up, down = _fill(atom, (count + size) / 2), _fill(atom, (count - size) / 2)
        blocks.append([up + down, *np.multiply.outer(moment / (length or 1.0), up - down)])
    return np.array([block_diag(*component) for component in zip(*blocks, strict=True)])


def _moments(
    system: System, electrons: Array, softness: Array, rows: Sequence[Population], given: Moments | None
) -> Array:
    """A vector for each atom. Given moments change in proportion to their sizes, to meet the rows and a fixed spin."""
    space = system.space
    total = space.nelec[0] - space.nelec[1]
    fixed = total if space.fixes_spin else None
    hund = _hund(system.mol) + 1e-6 * softness
    start = np.zeros((system.mol.natm, 3)) if given is None else np.array(given)
    sizes = np.linalg.norm(start, axis=1)
    shares = softness if given is None else sizes + 1e-6 * softness
    if space.spinor and (given is not None or any(row.axis != Z_AXIS for row in rows)):
        return _turned(start, shares, rows, np.where(sizes >= SMALL, sizes, hund))
    if given is not None:
        orders = start[:, 2], np.sign(total) * sizes  # a high spin is met by turning them all parallel
        spins = orders[0] if fixed is None else min(orders, key=lambda order: abs(order.sum() - total))
    elif system.method.smearing:
        spins = hund * (SEED if fixed is None and abs(total) <= 1 else total / (hund.sum() or 1.0))
    else:
        spins = _fragment_spins(system, system.free_atoms(), electrons, softness, total)
        fixed = total  # spinors too start with the molecule's spin
    return np.outer(_least_change(spins, shares, rows, fixed), Z_AXIS)


def _fragment_spins(
    system: System, atoms: Sequence[FreeAtom], electrons: Array, softness: Array, total: float
) -> Array:
    """Each molecule's unpaired electrons are parallel, as far as the total spin allows.

    Opposite signs on two molecules give the broken-symmetry state of a singlet.
    """
    groups = [members for members in system.molecules() if softness[members].any()]
    mol, overlap, spins, spin = system.mol, system.space.sectors[0].overlap, np.zeros(system.mol.natm), 0.0
    unpaired = [_unpaired(_levels(mol, atoms, members, overlap), electrons[members].sum()) for members in groups]
    order = np.argsort(-np.round(unpaired, 6), kind="stable")
    for place, k in enumerate(order, 1):
        missing, spare = round(total - spins.sum(), 6), sum(unpaired[later] for later in order[place:])
        wanted = unpaired[k] * (np.sign(missing) or -np.sign(spin) or 1.0)
        spin = np.clip(np.clip(wanted, missing - spare, missing + spare), -unpaired[k], unpaired[k])
        spins[groups[k]] = spin * softness[groups[k]] / softness[groups[k]].sum()
    return spins


def _levels(mol: Mole, atoms: Sequence[FreeAtom], members: Array, overlap: Array) -> Array:
    """A molecule's extended Hückel levels, from the occupied shells of its free atoms."""
    shells = [(atoms[i], atoms[i].occupations > 0) for i in members]
    orbitals = block_diag(*(atom.orbitals[:, occupied] for atom, occupied in shells))
    energies = np.concatenate([atom.energies[occupied] for atom, occupied in shells])
    functions = np.isin(ao_atoms(mol), members)
    metric = orbitals.T @ overlap[np.ix_(functions, functions)] @ orbitals
    hamiltonian = HUCKEL * metric * (energies[:, None] + energies) / 2
    np.fill_diagonal(hamiltonian, energies)
    root = power(metric, -0.5)
    return np.linalg.eigvalsh(root @ hamiltonian @ root)


def _unpaired(levels: Array, electrons: float) -> float:
    """By Hund's rule for the shell that the last electron enters."""
    last = int(np.ceil(round(electrons, 6) / 2)) - 1
    if not 0 <= last < len(levels):
        return abs((electrons + 1) % 2 - 1)
    shell = np.flatnonzero(np.abs(levels - levels[last]) < SHELL)
    inside = electrons - 2 * shell[0]
    return float(min(inside, 2 * len(shell) - inside))


def _turned(start: Array, softness: Array, rows: Sequence[Population], sizes: Array) -> Array:
    """The least change of the moments that meets the rows. Where only a direction is given, `sizes` set the length."""
    matrix = np.reshape([np.kron(np.array(row.region.atoms), np.array(row.axis)) for row in rows], (-1, start.size))
    values = matrix @ start.ravel()
    targets = []
    for row, value in zip(rows, values, strict=True):
        length = np.abs(np.array(row.region.atoms)) @ sizes
        length = length if length >= SMALL else CLOSED_SHELL
        targets.append(np.clip(length if row.is_length else value, row.lower, row.upper))
    root = np.repeat(np.sqrt(softness), 3)
    change = root * np.linalg.lstsq(matrix * root, targets - values, rcond=1e-10)[0]
    return np.asarray(start + change.reshape(-1, 3))


def _hund(mol: Mole) -> Array:
    """The unpaired electrons of each atom's ground state. A `FreeAtom` may have fewer: its nickel is 3d¹⁰."""
    capacities = np.array([2, 6, 10, 14])
    numbers = [element(mol, i) if mol.atom_charge(i) else 0 for i in range(mol.natm)]
    outermost = np.array(elements.CONFIGURATION)[numbers] % capacities
    return np.asarray(np.minimum(outermost, capacities - outermost).sum(axis=1))


def _least_change(start: Array, softness: Array, rows: Sequence[Population], total: float | None) -> Array:
    """A `total` of None is free."""
    totals = [] if total is None else [total]
    start = start + sum((wanted - start.sum()) * softness / (softness.sum() or 1.0) for wanted in totals)
    matrix = np.reshape([*(row.region.atoms for row in rows), *(np.ones(len(start)) for _ in totals)], (-1, len(start)))
    values = matrix @ start
    targets = [*(np.clip(value, row.lower, row.upper) for value, row in zip(values, rows, strict=False)), *totals]
    root = np.sqrt(softness)
    return start + root * np.linalg.lstsq(matrix * root, targets - values, rcond=1e-10)[0]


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
