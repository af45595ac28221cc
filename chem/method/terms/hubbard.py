"""DFT+U in the form of Dudarev and others (Phys. Rev. B 57, 1505): E = Σ U Tr(n − n²)/2 over the sites.

A site's occupation matrix n has a row for each of its local orbitals and each spin. In a cell it is the mean over the
k-points, so that a mesh gives the energy of its supercell. The sites are read from the attributes that PySCF's DFT+U
objects have: `U_idx`, `U_val`, `minao_ref`, `C_ao_lo` and `alpha`.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyscf.data import nist

from ...support.arrays import Array, MeanField
from ..molecules import lattice
from ..projectors import Projectors, adjoint, overlaps
from ..reference import Label, Reference
from .base import Term

PYSCF_CLASSES = {"RKSpU", "UKSpU", "KRKSpU", "KUKSpU"}


@dataclass(frozen=True)
class Site:
    orbitals: tuple[int, ...]  # among the reference functions
    labels: tuple[Label, ...]
    u: float  # eV
    shift: float  # Eh; PySCF's alpha, which is added to the site's levels

    @property
    def name(self) -> str:
        """Such as "0 Ni 3d", or "1 O 2pz" for one orbital of a shell."""
        first = self.labels[0]
        return f"{first.atom} {first.symbol} {first.shell}{first.part * (len(self.labels) == 1)}"


class Hubbard(Term):
    plural = "Hubbard U"

    @staticmethod
    def is_in(mf: MeanField) -> bool:
        return any(kind.__name__ in (*PYSCF_CLASSES, "WithU") for kind in type(mf).__mro__)

    @cached_property
    def reference(self) -> Reference:
        """PySCF's, as far as that has the shells with U. The columns of a user's `C_ao_lo` go by PySCF's labels."""
        mf = self.mf
        named = Reference(mf.mol, mf.minao_ref, as_in_pyscf=mf.C_ao_lo is not None)
        selected = [i for entry in mf.U_idx for group in self._selected(entry, named) for i in group]
        unsuited = {named.labels[i].symbol for i in selected if not named.suits(i)}
        return Reference(mf.mol, mf.minao_ref, free=unsuited) if unsuited else named

    @cached_property
    def sites(self) -> list[Site]:
        """However the user has selected them."""
        mf = self.mf
        if len(mf.U_idx) != len(mf.U_val):
            raise ValueError(f"U_idx has {len(mf.U_idx)} entries, but U_val has {len(mf.U_val)}")
        entries = zip(mf.U_idx, mf.U_val, strict=True)
        groups = [(group, u) for entry, u in entries for group in self._selected(entry, self.reference)]
        shifts = mf.alpha if hasattr(mf.alpha, "__len__") else [mf.alpha] * len(groups)
        if len(shifts) < len(groups):
            raise ValueError(f"alpha has {len(shifts)} entries, but there are {len(groups)} sites of U")
        return [
            Site(tuple(group), tuple(self.reference.labels[i] for i in group), float(u), float(shift or 0.0))
            for (group, u), shift in zip(groups, shifts, strict=False)
        ]

    def _selected(self, entry: str | Sequence[int], reference: Reference) -> list[list[int]]:
        """A pattern gives a site on each atom that it matches, and indices of basis functions give one site."""
        if isinstance(entry, str):
            return reference.search(entry)
        own = self.mf.mol.ao_labels(fmt=False)
        labels = [Label(*own[i]) for i in entry]
        for label in set(labels) - set(reference.labels):
            raise ValueError(f"U_idx names the function {reference.text(label)!r}, which minao_ref does not have")
        return [[reference.labels.index(label) for label in labels]] if labels else []

    def settings(self) -> Any:
        sites = sorted((site.orbitals, site.u, site.shift) for site in self.sites)
        return sites, str(self.mf.minao_ref).lower(), self.mf.C_ao_lo

    @property
    def attraction(self) -> float:
        """U Tr(n − n²)/2 has the curvature −U in the occupations, and one orbital may belong to several sites."""
        by_orbital = Counter[int]()
        for site in self.sites:
            by_orbital.update(dict.fromkeys(site.orbitals, max(site.u, 0.0)))
        return float(max(by_orbital.values(), default=0.0) / nist.HARTREE2EV)

    def notes(self) -> list[str]:
        example = self.reference.text(self.reference.labels[0])
        found = [
            f"No U acts for {entry!r}: it matches none of the orbitals' labels, such as {example!r}."
            for entry in self.mf.U_idx
            if isinstance(entry, str) and not self.reference.search(entry)
        ]
        counts = Counter(orbital for site in self.sites for orbital in site.orbitals)
        if shared := [site.name for site in self.sites if any(counts[orbital] > 1 for orbital in site.orbitals)]:
            found.append(f"Several entries of U name {', '.join(dict.fromkeys(shared))}, so their values add up.")
        if departure := getattr(self.mf, "_departure", None):
            found.append(f"The energy of U differs from PySCF's, which {departure}.")
        return found

    def obstacle(self) -> str | None:
        return None if self.mf.C_ao_lo is None else "its local orbitals for U, C_ao_lo, are those of one geometry"

    def restrict(self, part: MeanField, atoms: Sequence[int]) -> None:
        """Labels begin with the number of their atom, which changes."""
        kept = [atom for atom in sorted(atoms) if self.mf.mol.atom_charge(atom)]
        for site in self.sites:
            if len(owners := sorted({label.atom for label in site.labels})) > 1:
                raise ValueError(f"a site of U spans the atoms {', '.join(map(str, owners))}, so it has no fragment")
        sites = [site for site in self.sites if site.labels[0].atom in kept]
        part.U_idx = [_pattern_of(site.labels, kept.index(site.labels[0].atom)) for site in sites]
        part.U_val = [site.u for site in sites]
        part.alpha = [site.shift for site in sites] if any(site.shift for site in sites) else None

    def potential(self, dm: Array) -> tuple[float, Array]:
        """Its energy and its matrix, for a density matrix in any of PySCF's shapes."""
        energy, by_occupations = self._on_sites(dm)
        duals = _for_spins(self.duals, self._is_spinor(dm))
        return energy, (duals @ by_occupations @ adjoint(duals)).reshape(dm.shape)

    def potential_at(self, dm: Array, kpts: Array) -> Array:
        """Its matrix at other k-points, in 1/bohr, with axes for the spins and the points."""
        if self.mf.C_ao_lo is not None:
            raise NotImplementedError("the local orbitals for U, C_ao_lo, are known only at the object's own k-points")
        projectors = Projectors(self.mf.mol, self.reference.mol, self._fractions(kpts))
        duals = _for_spins(projectors.duals[..., self._columns], self._is_spinor(dm))
        return np.asarray(duals @ self._on_sites(dm)[1] @ adjoint(duals))

    def gradient(self, dm: Array) -> Array:
        """In a cell it has three more rows, for the strain."""
        densities, occupancy = self._by_spin(dm)
        spinor = self._is_spinor(dm)
        loads = 2 * occupancy * densities @ _for_spins(self.duals, spinor) @ self._on_sites(dm)[1]
        loads = loads.sum(axis=0) / densities.shape[1]
        if spinor:
            functions, orbitals = self.duals.shape[-2:]
            loads = loads[:, :functions, :orbitals] + loads[:, functions:, orbitals:]
        selection = np.eye(len(self.reference.labels))[self._columns]
        return self._projectors.derivative(loads @ selection)

    @cached_property
    def duals(self) -> Array:
        """The overlaps of the basis with the orbitals of one site after another, as (spin, k, function, orbital).

        There is one entry for both spins, unless the user has given orbitals for each.
        """
        if self.mf.C_ao_lo is None:
            return np.asarray(self._projectors.duals[None, ..., self._columns])
        overlap = overlaps(self.mf.mol, self.mf.mol, self._kpoints)
        own = np.asarray(self.mf.C_ao_lo)
        return np.asarray(overlap @ own.reshape(-1, len(overlap), *own.shape[-2:])[..., self._columns])

    @cached_property
    def _projectors(self) -> Projectors:
        return Projectors(self.mf.mol, self.reference.mol, self._kpoints)

    @cached_property
    def _columns(self) -> list[int]:
        return [orbital for site in self.sites for orbital in site.orbitals]

    @cached_property
    def _kpoints(self) -> Array | None:
        return self._fractions(self.mf.kpts) if len(lattice(self.mf.mol)) else None

    def _fractions(self, kpts: Array) -> Array:
        return np.asarray(self.mf.mol.get_scaled_kpts(np.reshape(kpts, (-1, 3))))

    def _is_spinor(self, dm: Array) -> bool:
        return bool(dm.shape[-1] == 2 * self.duals.shape[-2])

    def _by_spin(self, dm: Array) -> tuple[Array, int]:
        """The density matrices as (spin, k, i, j), and the number of spins that each stands for."""
        densities = dm.reshape(-1, self.duals.shape[1], *dm.shape[-2:])
        occupancy = 1 if self._is_spinor(dm) or len(densities) == 2 else 2
        return densities / occupancy, occupancy

    def _on_sites(self, dm: Array) -> tuple[float, Array]:
        """The energy, and its derivative by the occupation matrices, as the diagonal blocks of (spin, 1, i, j)."""
        densities, occupancy = self._by_spin(dm)
        spinor = self._is_spinor(dm)
        duals = _for_spins(self.duals, spinor)
        owners = np.array([k for k, site in enumerate(self.sites) for _ in site.orbitals] * (1 + spinor), int)
        occupations = (adjoint(duals) @ densities @ duals).mean(axis=1, keepdims=True) * (owners[:, None] == owners)
        if not spinor:  # by time reversal, each k-point stands for its opposite too
            occupations = occupations.real
        u = np.array([site.u for site in self.sites])[owners, None] / nist.HARTREE2EV
        levels = np.diag(u[:, 0] / 2 + np.array([site.shift for site in self.sites])[owners])
        energy = occupancy * np.vdot(occupations, levels - u * occupations / 2).real
        return float(energy), levels - u * occupations


def _pattern_of(labels: Sequence[Label], number: int) -> str:
    """An entry of `U_idx` for just these orbitals of one atom, which has this number among those that are no ghosts."""
    names = "|".join(re.escape(label.shell + label.part) for label in labels)
    return rf"^{number}\s*{re.escape(labels[0].symbol)}\s({names})\s*$"


def _for_spins(duals: Array, spinor: bool) -> Array:
    return np.kron(np.eye(2), duals) if spinor else duals
