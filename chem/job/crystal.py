"""The settings of a job in a periodic cell, with every name checked before PySCF sees it."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import gto
from scipy.fft import next_fast_len

from ..method.resolution import sensible_cutoff
from ..support.arrays import MeanField, Mole
from . import basis, surroundings
from .geometry import three_counts
from .structure import Atoms, Vectors
from .table import Table

KEYS = ("kpoints", "cutoff")
MOLECULAR_KEYS = ("grid_level", "cartesian", "ghosts", "x2c", *surroundings.KEYS)
MOST_KPOINTS = 30  # along an axis
MOST_CUTOFF = 1e5  # Eh


@dataclass(frozen=True)
class Crystal:
    lattice: Vectors
    kpoints: tuple[int, ...]
    cutoff: float | None  # None leaves it to the basis
    bases: dict[str, str]  # by element, in PySCF's spelling
    pseudos: dict[str, str]

    @classmethod
    def parse(cls, table: Table, atoms: Atoms, lattice: Vectors, local_density: bool) -> "Crystal":
        for key in MOLECULAR_KEYS:
            if key in table:
                raise table.error(f"{key} is not available in a periodic cell")
        if (cutoff := table.number("cutoff", positive=True)) and cutoff > MOST_CUTOFF:
            raise table.error(f"cutoff is in Eh, and must be at most {MOST_CUTOFF:g}")
        symbols, bases, pseudos = sorted({symbol for symbol, _ in atoms}), {}, {}
        given = basis.by_element(table, "basis", symbols, None)
        chosen = basis.by_element(table, "pseudo", symbols, basis.PSEUDOS[local_density])
        for symbol, name, pseudo in zip(symbols, given, chosen, strict=True):
            bases[symbol], pseudos[symbol] = basis.with_pseudo(table, name, pseudo, symbol)
        return cls(lattice, three_counts(table, "kpoints", MOST_KPOINTS), cutoff, bases, pseudos)

    @property
    def words(self) -> str:
        return ", ".join(dict.fromkeys(re.sub(r"^gth", "gth-", name) for name in self.bases.values()))

    def cores(self) -> dict[str, int]:
        return {symbol: basis.pseudo_core(name, symbol) for symbol, name in self.pseudos.items()}

    def cell(self, atoms: Atoms, charge: int, spin: int, max_memory: float | None) -> Mole:
        """`charge` and `spin` are those of one cell, where PySCF counts them over all k-points."""
        from pyscf.pbc import gto as periodic

        count = self.kpoints[0] * self.kpoints[1] * self.kpoints[2]
        bases = {symbol: basis.for_pyscf(name, self.pseudos[symbol], symbol) for symbol, name in self.bases.items()}
        tables = {"basis": bases, "pseudo": self.pseudos}
        settings: dict[str, Any] = {"atom": list(atoms), "verbose": 0, "max_memory": max_memory, **tables}
        cutoff = self.cutoff or sensible_cutoff(gto.M(**settings, spin=None))
        with warnings.catch_warnings(action="ignore"):  # it takes the mesh's spin for that of one cell
            cell = periodic.M(**settings, a=self.lattice, ke_cutoff=cutoff, charge=count * charge, spin=count * spin)
        if self.cutoff is None:
            cell.mesh = np.array([next_fast_len(int(points)) for points in cell.mesh])
        return cell

    def mean_field(self, cell: Mole, orbitals: str, xc: str) -> MeanField:
        from pyscf.pbc import dft, scf

        kinds = (scf.KRHF, scf.KUHF, scf.KGHF) if xc == "hf" else (dft.KRKS, dft.KUKS, dft.KGKS)
        mf = kinds[("restricted", "unrestricted", "noncollinear").index(orbitals)](cell, cell.make_kpts(self.kpoints))
        return mf if xc == "hf" else mf.set(xc=xc)
