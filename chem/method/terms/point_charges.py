"""Fixed point charges, or Gaussian ones, from `pyscf.qmmm`."""

from typing import Any

import numpy as np
from pyscf import scf
from pyscf.grad import rhf as plain
from pyscf.qmmm import itrf

from ...support.arrays import Array, MeanField, sum_by_atom
from .base import Term, electron_density


class PointCharges(Term):
    plural = "point charges"
    attraction = 0.0

    @staticmethod
    def is_in(mf: MeanField) -> bool:
        return isinstance(mf, itrf.QMMM)

    @property
    def rigid(self) -> bool:
        return False

    def settings(self) -> Any:
        charges = self.mf.mm_mol
        table = np.column_stack([charges.atom_coords(), charges.atom_charges(), charges.get_zetas()])
        return table[np.lexsort(table.round(6).T)]

    def gradient(self, dm: Array) -> Array | float:
        """From PySCF's integrals with and without the charges, whatever else wraps the object."""
        mol = self.mf.mol
        embedded = itrf.qmmm_for_scf(scf.uhf.UHF(mol), self.mf.mm_mol).nuc_grad_method()
        operator_slopes = embedded.get_hcore() - plain.get_hcore(mol)
        electrons = sum_by_atom(mol, 2 * np.einsum("xij,ij->ix", operator_slopes, electron_density(dm)))
        nuclei = embedded.grad_nuc() - plain.grad_nuc(mol)
        nuclei[mol.atom_charges() == 0] = 0.0  # PySCF leaves the rows of ghost atoms uninitialised
        return np.asarray(electrons + nuclei)
