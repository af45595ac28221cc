"""Free atoms: spherical, spin-restricted and neutral, in the molecule's basis and functional."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from pyscf import gto, scf
from pyscf.data import elements
from scipy import sparse
from scipy.linalg import block_diag

from ...method import Kind, Method
from ...method.molecules import angular_momenta, atom_tables, functions_of
from ...support.arrays import Array, Mole
from ..atoms import FreeAtom, FreeAtomError
from ..grid import GridBlock
from .fock.builder import FockBuilder, Storage

RADIAL_POINTS = 100
ANGULAR_POINTS = 6  # Σ_m Y_lm² is constant, so any angular grid is exact for a spherical density
MAX_CYCLES = 100
CONVERGED = 1e-8  # in the density matrix


_known: dict[str, FreeAtom] = {}


def free_atoms(method: Method) -> list[FreeAtom]:
    """One for each atom of the molecule. They are computed once in a process."""
    mol, functional, by_label = method.mol, method.functional_key, {}
    for label in {mol.atom_symbol(i) for i in range(mol.natm)}:
        tables = atom_tables(mol, label)
        key = repr((label, tables, functional, mol.cart))
        if key not in _known:
            with warnings.catch_warnings():  # PySCF's table of integrals lacks those of a second GTH projector
                warnings.filterwarnings("ignore", "Function int1e_r._origi")
                _known[key] = _solve(method, label, tables)
        by_label[label] = _known[key]
    return [by_label[mol.atom_symbol(i)] for i in range(mol.natm)]


def _solve(method: Method, label: str, tables: dict[str, object]) -> FreeAtom:
    if "basis" not in tables:
        return FreeAtom(np.zeros((0, 0)), np.zeros(0), np.zeros(0))
    atom: Mole = gto.M(atom=[(label, (0, 0, 0))], spin=None, verbose=0, **tables)
    to_molecule = atom.cart2sph_coeff() if method.mol.cart else np.eye(atom.nao)
    if atom.nelectron == 0:  # a ghost
        return FreeAtom(to_molecule[:, :0], np.zeros(0), np.zeros(0))
    build = _unpolarised_fock(method.for_atom(atom, RADIAL_POINTS, ANGULAR_POINTS))
    overlap, momenta, diis = scf.hf.get_ovlp(atom), angular_momenta(atom), scf.diis.CDIIS()
    dm = np.asarray(scf.hf.init_guess_by_minao(atom))
    for cycle in range(MAX_CYCLES):
        fock = _spherical_average(build(dm), momenta)
        found = _aufbau(atom, diis.update(overlap, dm, fock) if cycle else fock, overlap, momenta)
        dm, last = (found.orbitals * found.occupations) @ found.orbitals.T, dm
        if np.abs(dm - last).max() < CONVERGED:
            break
    return replace(found, orbitals=to_molecule @ found.orbitals)


def _unpolarised_fock(method: Method) -> Callable[[Array], Array]:
    build = FockBuilder(method, method.mol.max_memory, Storage(math.inf))
    if method.kind is Kind.RESTRICTED:
        return lambda dm: build(dm)[1]
    return lambda dm: build(np.array([dm, dm]) / 2)[1][0]


def _radial(matrix: Array, momenta: Array, momentum: int) -> Array:
    """The block of one angular momentum, averaged over m."""
    block, width = matrix[np.ix_(momenta == momentum, momenta == momentum)], 2 * momentum + 1
    return np.einsum("pmqm->pq", block.reshape(len(block) // width, width, -1, width)) / width


def _spherical_average(matrix: Array, momenta: Array) -> Array:
    average = np.zeros_like(matrix)
    for momentum in set(momenta):
        block = np.ix_(momenta == momentum, momenta == momentum)
        average[block] = np.kron(_radial(matrix, momenta, momentum), np.eye(2 * momentum + 1))
    return average


def _aufbau(atom: Mole, fock: Array, overlap: Array, momenta: Array) -> FreeAtom:
    """Fill each angular momentum with its electrons in PySCF's spin-restricted configuration, less the ECP's cores."""
    symbol = atom.atom_pure_symbol(0)
    cores = gto.ecp.core_configuration(atom.atom_nelec_core(0), atom_symbol=symbol)
    electrons = [n - (4 * k + 2) * cores[k] for k, n in enumerate(elements.NRSRHF_CONFIGURATION[gto.charge(symbol)])]
    orbitals, energies, occupations = [], [], []
    for momentum in sorted(set(momenta)):
        width, basis = 2 * momentum + 1, scf.hf.check_linear_dependency(_radial(overlap, momenta, momentum))
        levels, vectors = np.linalg.eigh(basis.T @ _radial(fock, momenta, momentum) @ basis)
        orbitals.append(np.eye(len(momenta))[:, momenta == momentum] @ np.kron(basis @ vectors, np.eye(width)))
        energies.append(np.repeat(levels, width))
        per_orbital = (electrons[momentum] if momentum < len(electrons) else 0) / width
        occupations.append(np.repeat(np.clip(per_orbital - 2 * np.arange(len(levels)), 0, 2), width))
    found = FreeAtom(np.hstack(orbitals), np.concatenate(energies), np.concatenate(occupations))
    if not np.isclose(found.occupations.sum(), atom.nelectron):
        raise FreeAtomError(f"the basis of {symbol} cannot hold the free atom; is an ECP missing?")
    return found


class Promolecule:
    """The `AtomDensities` of free atoms, taken from the AO values that the Fock build uses."""

    def __init__(self, atoms: Sequence[FreeAtom]) -> None:
        filled = [(atom.orbitals * np.sqrt(atom.occupations))[:, atom.occupations > 0] for atom in atoms]
        self.orbitals = sparse.csr_array(block_diag(*filled))
        self.owners = sparse.csr_array(block_diag(*(np.ones((1, each.shape[1])) for each in filled)))
        self.atoms = np.repeat(np.arange(len(atoms)), [len(each) for each in filled])  # of the AOs

    def values(self, block: GridBlock, ao: Array) -> Array:
        return np.asarray(self.owners @ (self.orbitals[block.functions].T @ ao[0]) ** 2)

    def derivative(self, block: GridBlock, ao: Array, loads: Array) -> Array:
        near = self.orbitals[block.functions]
        by_function = np.einsum("xig,ig->ix", ao[1:4], near @ ((near.T @ ao[0]) * (self.owners.T @ loads)))
        return np.asarray(-2 * np.eye(len(loads))[self.atoms[block.functions]].T @ by_function)


def radial_density(mol: Mole, index: int, atom: FreeAtom, radii: Array) -> Array:
    """That of the free atom which belongs to this atom of the molecule."""
    if not atom.orbitals.size:
        return np.zeros_like(radii)
    points = mol.atom_coord(index) + np.outer(radii, [0, 0, 1])
    values = gto.eval_gto(functions_of(mol, index), f"GTOval_{'cart' if mol.cart else 'sph'}", points)
    return np.asarray((values @ atom.orbitals) ** 2 @ atom.occupations)
