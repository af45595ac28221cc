"""DFT+U."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
from pyscf.data import nist
from pyscf.dft import rkspu

from ...support.arrays import Array, MeanField
from ..kinds import Kind, is_periodic, kind_of
from .base import Term

LABEL = re.compile(r"^(\d+)\s*")  # an AO's label begins with its atom; in a Cartesian basis the space may be missing


class Hubbard(Term):
    plural = "Hubbard U"

    @staticmethod
    def is_in(mf: MeanField) -> bool:
        return any(re.fullmatch(r"K?[RU]KSpU", kind.__name__) for kind in type(mf).__mro__)

    @cached_property
    def sites(self) -> list[tuple[list[str], float, float]]:
        """For each site the labels of its orbitals, U in eV and the shift α, however the user has selected them."""
        mf = self.mf
        mol = mf.mol.copy(deep=False).set(verbose=0)
        _, values, labels = rkspu._set_U(mol, rkspu.reference_mol(mol, mf.minao_ref), mf.U_idx, mf.U_val)
        shifts = mf.alpha if hasattr(mf.alpha, "__len__") else [mf.alpha] * len(labels)
        triples = zip(labels, values, shifts, strict=False)
        return [(orbitals, float(u * nist.HARTREE2EV), float(shift or 0.0)) for orbitals, u, shift in triples]

    def settings(self) -> Any:
        return sorted(self.sites), str(self.mf.minao_ref).lower(), self.mf.C_ao_lo

    @property
    def attraction(self) -> float:
        """U Tr(n − n²)/2 has the curvature −U in the occupations, and one orbital may belong to several sites."""
        by_orbital = Counter[str]()
        for orbitals, u, _ in self.sites:
            by_orbital.update(dict.fromkeys(orbitals, max(u, 0.0)))
        return float(max(by_orbital.values(), default=0.0) / nist.HARTREE2EV)

    def notes(self) -> list[str]:
        reference = rkspu.reference_mol(self.mf.mol.copy(deep=False).set(verbose=0), self.mf.minao_ref)
        labels = [entry for entry in self.mf.U_idx if isinstance(entry, str)]
        return [
            f"No U acts for {label!r}: it matches none of the orbitals' labels, such as {reference.ao_labels()[0]!r}."
            for label in labels
            if not len(reference.search_ao_label(label))
        ]

    def obstacle(self) -> str | None:
        return None if self.mf.C_ao_lo is None else "its local orbitals for U, C_ao_lo, are those of one geometry"

    def restrict(self, part: MeanField, atoms: Sequence[int]) -> None:
        """Labels begin with the index of their atom among those that are not ghosts, which changes."""
        real = np.flatnonzero(self.mf.mol.atom_charges()).tolist()
        index = {str(old): new for new, old in enumerate(real.index(atom) for atom in sorted(atoms) if atom in real)}
        part.U_idx, part.U_val, shifts = [], [], []
        for labels, u, shift in self.sites:
            owners, names = zip(*(LABEL.split(label, maxsplit=1)[1:] for label in labels), strict=True)
            if len(set(owners)) > 1:
                raise ValueError(f"a site of U spans the atoms {', '.join(sorted(set(owners)))}, so it has no fragment")
            if owners[0] in index:
                part.U_idx.append(rf"^{index[owners[0]]}\s?({'|'.join(re.escape(n.strip()) for n in names)})\s*$")
                part.U_val.append(u)
                shifts.append(shift)
        part.alpha = shifts if any(shifts) else None

    def potential(self, dm: Array) -> tuple[float, Array]:
        """Its energy and its matrix in a cell, for a Fock build that is not PySCF's."""
        matrix = self._module("dft")._add_Vhubbard(np.zeros_like(dm), self._with_orbitals, dm, self.mf.kpts)
        return float(matrix.E_U.real), np.asarray(matrix)

    @cached_property
    def _with_orbitals(self) -> MeanField:
        """PySCF would make them again in every build."""
        mf = self.mf
        if mf.C_ao_lo is not None:
            return mf
        reference = rkspu.reference_mol(mf.mol, mf.minao_ref)
        return mf.copy().set(C_ao_lo=import_module("pyscf.pbc.dft.krkspu")._make_minao_lo(mf.mol, reference, mf.kpts))

    def _module(self, package: str) -> Any:
        name = f"{'r' if kind_of(self.mf) is Kind.RESTRICTED else 'u'}kspu"
        return import_module(f"pyscf.pbc.{package}.k{name}" if is_periodic(self.mf) else f"pyscf.{package}.{name}")

    def gradient(self, dm: Array) -> Array | float:
        if any(shift for *_, shift in self.sites):
            raise NotImplementedError("PySCF has no nuclear gradient for the shift mf.alpha of DFT+U")
        if not self.mf.mol.atom_charges().all():
            raise NotImplementedError("PySCF has no nuclear gradient for DFT+U with ghost atoms")
        module = self._module("grad")
        return np.asarray(module._hubbard_U_deriv1(self.mf.copy().set(alpha=None), dm)) if self.sites else 0.0
