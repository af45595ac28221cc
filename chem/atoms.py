"""Free atoms: spherical, spin-restricted and neutral, in the molecule's basis and functional."""

import math
from dataclasses import dataclass

import numpy as np
from pyscf import gto, scf
from pyscf.data import elements
from pyscf.scf import atom_ks, dispersion

from .arrays import Array, MeanField, Mole
from .fock.builder import FockBuilder

RADIAL_POINTS = 100
ANGULAR_POINTS = 6  # Σ_m Y_lm² is constant, so any angular grid is exact for a spherical density
MAX_CYCLES = 100
CONVERGED = 1e-8  # in the density matrix


@dataclass(frozen=True, eq=False)
class FreeAtom:
    orbitals: Array  # over the atom's own AOs; the 2l + 1 orbitals of a shell are adjacent
    energies: Array
    occupations: Array


_known: dict[str, FreeAtom] = {}


def free_atoms(mf: MeanField) -> list[FreeAtom]:
    """One for each atom of the molecule. They are computed once in a process."""
    mol = mf.mol
    xc = dispersion.parse_dft(mf.xc)[0] if isinstance(mf, scf.hf.KohnShamDFT) else "hf"
    by_label = {}
    for label in {mol.atom_symbol(i) for i in range(mol.natm)}:
        setting = [_lookup(table, label) for table in (mol._basis, mol._ecp, mol._pseudo)]
        key = repr((label, setting, xc, mol.cart))
        if key not in _known:
            _known[key] = _solve(label, *setting, xc=xc, cart=mol.cart)
        by_label[label] = _known[key]
    return [by_label[mol.atom_symbol(i)] for i in range(mol.natm)]


def _lookup(table: dict[str, object], label: str) -> object:
    names = (label, elements._rm_digit(label), elements._std_symbol(label))
    return next((table[name] for name in names if name in table), None)


def _solve(label: str, basis: object, ecp: object, pseudo: object, *, xc: str, cart: bool) -> FreeAtom:
    if basis is None:
        return FreeAtom(np.zeros((0, 0)), np.zeros(0), np.zeros(0))
    cores = {name: {label: table} for name, table in (("ecp", ecp), ("pseudo", pseudo)) if table}
    atom: Mole = gto.M(atom=[(label, (0, 0, 0))], basis={label: basis}, spin=None, verbose=0, **cores)
    to_molecule = atom.cart2sph_coeff() if cart else np.eye(atom.nao)
    if atom.nelectron == 0:  # a ghost
        return FreeAtom(to_molecule[:, :0], np.zeros(0), np.zeros(0))
    mf = atom_ks.AtomSphericAverageRKS(atom)
    mf.xc, mf.nlc, mf.grids.atom_grid, mf.grids.prune = xc, False, (RADIAL_POINTS, ANGULAR_POINTS), None
    try:
        occupations = mf.get_occ()
    except (AssertionError, IndexError):
        raise ValueError(f"the basis of {label} cannot hold the free atom; is an ECP missing?") from None
    build, overlap, diis = FockBuilder(mf, atom.max_memory, math.inf), mf.get_ovlp(), scf.diis.CDIIS()
    dm = scf.hf.init_guess_by_minao(atom)
    for cycle in range(MAX_CYCLES):
        fock = _spherical_average(atom, build(np.asarray(dm))[1])
        energies, orbitals = mf.eig(diis.update(overlap, dm, fock) if cycle else fock, overlap)
        dm, last = (orbitals * occupations) @ orbitals.T, dm
        if np.abs(dm - last).max() < CONVERGED:
            break
    return FreeAtom(to_molecule @ orbitals, energies, occupations)


def _spherical_average(atom: Mole, matrix: Array) -> Array:
    shells = np.repeat(atom._bas[:, gto.ANG_OF], np.diff(atom.ao_loc))
    average = np.zeros_like(matrix)
    for momentum in set(shells):
        block, width = np.ix_(shells == momentum, shells == momentum), 2 * momentum + 1
        count = len(matrix[block]) // width
        radial = np.einsum("pmqm->pq", matrix[block].reshape(count, width, count, width)) / width
        average[block] = np.kron(radial, np.eye(width))
    return average
