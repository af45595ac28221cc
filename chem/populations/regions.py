"""Where a population is counted: a signed sum of atoms, or of atomic orbitals."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

from ..support.arrays import Array, Mole, ao_atoms

Where: TypeAlias = int | str | Iterable[int | str] | Mapping[int | str, float]

LABEL = re.compile(r"\s*(?:(\d+)(?:\s+|$))?(?:([A-Za-z][\w@-]*)(?:\s+|$))?(\d*[a-z]\S*)?\s*")


@dataclass(frozen=True)
class Region:
    orbitals: tuple[float, ...]  # a coefficient for each basis function
    atoms: tuple[float, ...] | None  # one for each atom, unless AO labels were used
    words: str

    @staticmethod
    def combined(terms: Sequence[tuple[float, "Region"]]) -> "Region":
        """A weighted sum of regions."""
        factors, regions = np.array([factor for factor, _ in terms]), [region for _, region in terms]
        whole = all(region.atoms is not None for region in regions)
        atoms = tuple(factors @ np.array([region.atoms for region in regions])) if whole else None
        return Region(tuple(factors @ np.array([region.orbitals for region in regions])), atoms, "a sum of regions")


def resolve_region(mol: Mole, where: Where, minus: Where | None = None) -> Region:
    sides = [_terms(mol, where, "where")] + ([] if minus is None else [_terms(mol, minus, "minus")])
    owners, atoms = ao_atoms(mol), np.zeros(mol.natm)
    coefficients = np.zeros((2, mol.nao))
    for side, (terms, sign) in enumerate(zip(sides, (1, -1), strict=False)):
        for key, coefficient in terms.items():
            coefficients[side, match_label(mol, key) if isinstance(key, str) else owners == key] = coefficient
            if not isinstance(key, str):
                atoms[key] += sign * coefficient
    for atom in owners[coefficients.all(axis=0)]:
        raise ValueError(f"atom {atom} ({mol.atom_symbol(atom)}) is on both sides of a difference")
    labelled = any(isinstance(key, str) for terms in sides for key in terms)
    words = " minus ".join(_words(mol, terms) for terms in sides)
    return Region(tuple(coefficients[0] - coefficients[1]), None if labelled else tuple(atoms), words)


def _terms(mol: Mole, where: Any, name: str) -> dict[int | str, float]:
    if isinstance(where, str | Integral):
        where = [where]
    if not isinstance(where, Iterable):
        raise TypeError(f"{name} must be a list of atom indices or an AO label, not {where!r}")
    terms: dict[int | str, float] = {}
    for key, coefficient in where.items() if isinstance(where, Mapping) else ((key, 1.0) for key in where):
        if isinstance(key, bool) or not isinstance(key, str | Integral):
            raise TypeError(f"{name} must hold atom indices or AO labels, not {key!r}")
        if not (isinstance(coefficient, Real) and math.isfinite(coefficient)):
            raise ValueError(f"the coefficient of {key!r} must be a finite number, not {coefficient!r}")
        key = key if isinstance(key, str) else int(key)
        if isinstance(key, int) and not 0 <= key < mol.natm:
            raise ValueError(f"atom index {key} is out of range: the atoms are numbered 0 to {mol.natm - 1}")
        if key in terms:
            raise ValueError(f"{name} lists {key!r} twice")
        terms[key] = float(coefficient)
    if not any(terms.values()):
        raise ValueError(f"{name} selects no atoms")
    return terms


def match_label(mol: Mole, label: str) -> Array:
    """The basis functions that "index symbol shell" names; any of the three may be left out.

    PySCF's own search is by substring, so that "0 C 2p" would also select atom 10.
    """
    found = LABEL.fullmatch(label)
    index, symbol, shell = found.groups() if found and label.strip() else ("-1", None, None)
    mask = [
        (index is None or int(index) == atom)
        and (symbol is None or symbol.lower() in (name.lower(), mol.atom_pure_symbol(atom).lower()))
        and (shell is None or (level + m).startswith(shell) or (level.lstrip("0123456789") + m).startswith(shell))
        for atom, name, level, m in mol.ao_labels(fmt=False)
    ]
    if not any(mask):
        example = " ".join(map(str, mol.ao_labels(fmt=False)[-1][:3]))
        raise ValueError(f"the AO label {label!r} matches no basis function; labels here look like {example!r}")
    return np.array(mask)


def _words(mol: Mole, terms: dict[int | str, float]) -> str:
    names = [
        ("" if coefficient == 1 else f"{coefficient:g} × ")
        + (repr(key) if isinstance(key, str) else f"{key} {mol.atom_symbol(key)}")
        for key, coefficient in terms.items()
    ]
    if any(isinstance(key, str) for key in terms):
        return f"orbitals {', '.join(names)}"
    return f"{'atom' if len(names) == 1 else 'atoms'} {', '.join(names)}"
