"""What PySCF keeps in the private parts of a molecule."""

import io
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.data import elements, nist

from ..support.arrays import Array, Mole
from .plain import plain_molecule

MINAO_CORES = ((36, 0), (54, 28), (118, 60))  # up to each element, the electrons that the minao set leaves out


def element(mol: Mole, atom: int) -> int:
    """The atomic number; for a ghost, that of the element whose basis functions it carries."""
    return int(elements.charge(elements._std_symbol_without_ghost(mol.atom_symbol(atom))))


def basis_sets(mol: Mole) -> dict[str, Any]:
    """The exponents and coefficients for each label of an atom."""
    return dict(mol._basis)


def angular_momenta(mol: Mole) -> Array:
    """The l of each basis function."""
    return np.repeat(mol._bas[:, gto.ANG_OF], np.diff(mol.ao_loc))


def atom_tables(mol: Mole, label: str) -> dict[str, Any]:
    """The basis, ECP and pseudopotential of the atoms with this label, as arguments for a molecule of one such atom."""
    names = (label, elements._rm_digit(label), elements._std_symbol(label))
    tables = {"basis": mol._basis, "ecp": mol._ecp, "pseudo": mol._pseudo}
    found = {key: next((table[name] for name in names if name in table), None) for key, table in tables.items()}
    return {key: {label: entry} for key, entry in found.items() if entry}


def with_shells(mol: Mole, shells: Array) -> Mole:
    """A view of the molecule with only these shells of basis functions."""
    view = mol.copy(deep=False)
    view._bas = mol._bas[shells]
    return view


def part_of(mol: Mole, atoms: Sequence[int], charge: int, spin: int) -> Mole:
    """These atoms alone, in their places."""
    part = mol.copy()
    part.atom, part.unit = [mol._atom[i] for i in sorted(atoms)], "bohr"
    part.set(basis=mol._basis, charge=charge, spin=spin, symmetry=False, magmom=[])
    part.nelectron = None
    if len(vectors := lattice(mol)):
        part.a, part.mesh = vectors, mol.mesh
    return part.build(dump_input=False, verbose=0)


def moved(mol: Mole, coordinates: Array) -> Mole:
    """A copy of the molecule at these coordinates in bohr, in its own units and with no symmetry imposed."""
    copy = plain_molecule(mol).copy().set(verbose=0, symmetry=False)
    copy.set_geom_(coordinates * _length_unit(mol))
    return copy.set(verbose=mol.verbose)


def _length_unit(mol: Mole) -> float:
    """One bohr in the units that the molecule was given in."""
    if not isinstance(mol.unit, str):
        return float(mol.unit)
    return 1.0 if mol.unit.upper().startswith(("B", "AU")) else float(nist.BOHR)


def same_molecule(a: Mole, b: Mole) -> bool:
    """Whether they have the same nuclei, in the same places, with the same basis functions."""
    same_nuclei = a.elements == b.elements and np.allclose(a.atom_coords(), b.atom_coords(), rtol=0, atol=1e-12)
    return bool(same_nuclei and a.cart == b.cart and a._basis == b._basis and np.array_equal(lattice(a), lattice(b)))


def lattice(mol: Mole) -> Array:
    """A row for each lattice vector, in bohr. A molecule has none."""
    return np.array(mol.lattice_vectors()) if hasattr(mol, "lattice_vectors") else np.zeros((0, 3))


def with_whole_nuclei(mol: Mole) -> Mole:
    """A view in which each charge is the atomic number, whatever an ECP has taken from it. A ghost's stays zero."""
    view = mol.copy(deep=False)
    view._atm = mol._atm.copy()
    view._atm[:, gto.CHARGE_OF] = [elements.charge(mol.atom_symbol(i)) for i in range(mol.natm)]
    return view


def species(mol: Mole) -> list[Array]:
    """The atoms of each label, which have the same basis functions and pseudopotential."""
    labels = np.array([mol.atom_symbol(i) for i in range(mol.natm)])
    return [np.flatnonzero(labels == label) for label in dict.fromkeys(labels)]


def functions_of(mol: Mole, atom: int) -> Mole:
    """A view with the basis functions of one atom."""
    return with_shells(mol, np.arange(*mol.aoslice_by_atom()[atom, :2]))


def minimal_basis(mol: Mole) -> Mole:
    """The molecule in PySCF's minao basis, without the shells that its ECPs replace, and with none on ghosts."""
    sets = {}
    for atom, *_ in species(mol):
        if mol.atom_charge(atom):
            symbol, number = mol.atom_pure_symbol(atom), element(mol, atom)
            try:
                with warnings.catch_warnings(action="ignore"):
                    shells = gto.basis.load("minao", symbol)
            except RuntimeError:
                raise ValueError(f"PySCF's minimal basis has no functions for {symbol}; use other weights") from None
            cores = number - int(mol.atom_charge(atom)), next(core for last, core in MINAO_CORES if number <= last)
            extra = np.subtract(*(gto.ecp.core_configuration(core, symbol) for core in cores))
            if extra.min() < 0:
                raise ValueError(f"PySCF's minimal basis for {symbol} needs an ECP for at least {cores[1]} electrons")
            kept = [[momentum, *([p[0], *p[1 + extra[momentum] :]] for p in rest)] for momentum, *rest in shells]
            sets[mol.atom_symbol(atom)] = [shell for shell in kept if len(shell[1]) > 1]
    minimal = mol.copy().set(basis=sets, symmetry=False, verbose=0, cart=False)
    with redirect_stderr(io.StringIO()):  # it reports the ghosts' lack of functions
        minimal.build(dump_input=False, parse_arg=False)
    return with_shells(minimal, np.flatnonzero(mol.atom_charges()[minimal._bas[:, gto.ATOM_OF]]))
