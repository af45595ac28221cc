"""The energy and Fock matrix of a method."""

from functools import cached_property
from typing import Any

import numpy as np
from pyscf import df, dft, scf

from ....method import Method
from ....support.arrays import Array, MeanField
from ...grid import EXACT_CUTOFF, Grid
from .fitted import FittedIntegrals
from .xc import DERIVATIVES, CachedNumInt


class FockBuilder:
    """Calling it with a density matrix gives the total energy and the Fock matrix.

    AO values may take `budget` MB. `fast=False` gives PySCF's own build.
    """

    def __init__(
        self, method: Method, max_memory: float, budget: float, fast: bool = True, cutoff: float = EXACT_CUTOFF
    ) -> None:
        self.mf, self.budget, self.fast, self.cutoff = method.mean_field(), budget, fast, cutoff
        self.method, self.mf.max_memory = method, max_memory
        if fitting(self.mf):
            self.mf.with_df.max_memory = min(max_memory, self.mf.with_df.max_memory)
        self._cached_xc = fast and has_cached_xc(self.mf)
        self._lender: FockBuilder | None = None

    @cached_property
    def grids(self) -> Any:
        """The object's own grid; for Hartree-Fock, PySCF's default one."""
        grids = self.mf.grids if hasattr(self.mf, "grids") else dft.Grids(self.mf.mol).set(verbose=0)
        if grids.coords is None:  # only PySCF's own integrator needs the points sorted and masked
            grids.build(with_non0tab=not self._cached_xc, sort_grids=not self._cached_xc)
        return grids

    @cached_property
    def grid(self) -> Grid:
        if not self._cached_xc:
            return Grid.screened(self.mf.mol, self.grids, 0, 0.0)
        return Grid.screened(
            self.mf.mol, self.grids, DERIVATIVES[self.mf._numint._xc_type(self.mf.xc)], self.budget, self.cutoff
        )

    @property
    def megabytes(self) -> float:
        """What the AO values will take."""
        return self.grid.megabytes if self._cached_xc else 0.0

    @cached_property
    def hcore(self) -> Array:
        return self._lender.hcore if self._lender else self.method.core_hamiltonian()

    def share_integrals(self, lender: "FockBuilder") -> None:
        """Take the one- and two-electron integrals from another builder, if it has the same kind."""
        if bool(fitting(self.mf)) == bool(fitting(lender.mf)):
            self._lender = lender

    @cached_property
    def _integrals(self) -> MeanField:
        mf = self.mf
        if self._lender:
            mf.get_jk = self._lender._integrals.get_jk
        elif self.fast and type(fitting(mf)) is df.DF:
            mf.with_df = FittedIntegrals(mf.with_df)
        return mf

    @cached_property
    def _prepared(self) -> MeanField:
        mf = self._integrals
        if self._cached_xc:
            mf._numint = CachedNumInt(mf._numint, self.grid)
        return mf

    def __call__(self, dm: Array) -> tuple[float, Array]:
        # A full build every time: incremental ones drift. Solvents and dispersion enter through the last two calls.
        mf = self._prepared
        potential = mf.get_veff(mf.mol, dm)
        return float(mf.energy_tot(dm, self.hcore, potential)), np.asarray(mf.get_fock(self.hcore, None, potential, dm))


def fitting(mf: MeanField) -> Any:
    """The object's density fitting, if it has any."""
    return getattr(mf, "with_df", None)


def has_cached_xc(mf: MeanField) -> bool:
    return isinstance(mf, scf.hf.KohnShamDFT) and CachedNumInt.covers(mf._numint, mf.xc)
