"""One plain form for a molecule or a cell, so that no later code meets the other spellings that PySCF allows."""

from typing import Any

import numpy as np
from pyscf import gto
from pyscf.data import elements

from ..support.arrays import MeanField, Mole


def plain_molecule(mol: Mole) -> Mole:
    """With Cartesian coordinates, a pseudopotential for each label, and no Cartesian functions that PySCF gets wrong.

    A molecule that is plain already is returned itself.
    """
    changes: dict[str, Any] = {}
    if getattr(mol, "fractional", False):
        positions = mol.atom_coords(unit=mol.unit).tolist()
        changes |= {"fractional": False, "atom": [(mol.atom_symbol(i), r) for i, r in enumerate(positions)]}
    missing = _missing_pseudopotentials(mol)
    tables = {**mol._pseudo, **missing}
    if missing:
        changes["pseudo"] = tables
    if mol.cart and any(_has_d_projectors(tables.get(mol.atom_symbol(i), ())) for i in range(mol.natm)):
        if mol._bas[:, gto.ANG_OF].max() > 1:
            raise ValueError(
                "cart=True is not supported with pseudopotentials that have d or f projectors, whose integrals PySCF "
                "then gets wrong; use spherical functions"
            )
        changes["cart"] = False  # s and p functions are the same in both
    if not changes:
        return mol
    plain = mol.copy().set(verbose=0, **changes)
    return plain.build(dump_input=False, parse_arg=False).set(verbose=mol.verbose)


def with_plain_molecule(mf: MeanField) -> MeanField:
    """For a private copy of an object, which is changed. What it had computed goes, if that was for other ions."""
    plain = plain_molecule(mf.mol)
    if plain is mf.mol:
        return mf
    if plain.cart == mf.mol.cart and np.array_equal(plain.atom_charges(), mf.mol.atom_charges()):
        vars(mf.mol).update(vars(plain))  # all parts of the object share this molecule
        return mf
    return mf.reset(plain).set(converged=False, mo_coeff=None, mo_occ=None)


def label_notes(mol: Mole) -> list[str]:
    if not (labels := sorted(_missing_pseudopotentials(mol))):
        return []
    return [
        f"The atoms labelled {', '.join(labels)} have their element's basis, so they got its pseudopotential too. "
        "PySCF's own calculations on this object leave it out."
    ]


def _missing_pseudopotentials(mol: Mole) -> dict[str, Any]:
    """PySCF gives an element's basis to its labels, but not its pseudopotential. A basis of their own is a choice."""
    found = {}
    for label in {mol.atom_symbol(i) for i in range(mol.natm)} if mol._pseudo else ():
        symbol = elements._rm_digit(label)
        own_basis = isinstance(mol.basis, dict) and label in mol.basis and mol.basis[label] != mol.basis.get(symbol)
        if symbol in mol._pseudo and not (label in mol._pseudo or label in mol._ecp or own_basis):
            found[label] = mol._pseudo[symbol]
    return found


def _has_d_projectors(table: Any) -> bool:
    """After five entries for its local part, a GTH table has the radius and the number of projectors for each l."""
    return any(channel[1] for channel in table[7:])
