"""The energy and Fock matrix of a method."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from pyscf import df, dft, scf

from ....method import Method
from ....method.terms.overrides import energy_and_fock
from ....support.arrays import Array, MeanField, Mole
from ...functional import DERIVATIVES, Semilocal
from ...grid import EXACT_CUTOFF, Grid
from . import xc
from .fit import EXACT, Accuracy, Fit
from .fitted import FittedIntegrals
from .repulsion import Repulsion


@dataclass(frozen=True)
class Storage:
    """What a builder may keep."""

    values: float = 0.0  # MB of AO values
    accuracy: Accuracy = EXACT  # of fitted integrals
    on_disk: bool = False  # whether those go to a temporary file; exact ones are then recomputed
    reuses: float = math.inf  # how often the AO values will be needed again


class FockBuilder:
    """Calling it with a density matrix gives the total energy and the Fock matrix.

    `fast=False` gives PySCF's own build.
    """

    cutoff = EXACT_CUTOFF
    single_precision = False

    def __init__(self, method: Method, max_memory: float, storage: Storage, fast: bool = True) -> None:
        self.method, self.storage, self.fast = method, storage, fast
        self.mf = method.mean_field(max_memory=max_memory)
        if fitting(self.mf):
            self.mf.with_df.max_memory = min(max_memory, self.mf.with_df.max_memory)
        self.functional = semilocal(self.mf) if fast else None

    @cached_property
    def grids(self) -> Any:
        """The object's own grid; for Hartree-Fock, PySCF's default one."""
        grids = self.mf.grids if hasattr(self.mf, "grids") else dft.Grids(self.mf.mol).set(verbose=0)
        if grids.coords is None:  # only PySCF's own integrator needs the points sorted and masked
            grids.build(with_non0tab=not self.functional, sort_grids=not self.functional)
        return grids

    @cached_property
    def grid(self) -> Grid:
        if not self.functional:
            return Grid.screened(self.mf.mol, self.grids, 0, 0.0)
        order = DERIVATIVES[self.functional.family]
        grid = Grid.screened(self.mf.mol, self.grids, order, self.storage.values, self.cutoff)
        grid.account.reuses = self.storage.reuses
        return grid

    @property
    def megabytes(self) -> float:
        """What the AO values will take."""
        return self.grid.megabytes if self.functional else 0.0

    @cached_property
    def hcore(self) -> Array:
        return self.method.core_hamiltonian()

    @cached_property
    def repulsion(self) -> Repulsion:
        mf = self.mf
        if type(fitting(mf)) is df.DF:
            mf.with_df = FittedIntegrals(mf.with_df, partial(_fit, self.method, mf.with_df.auxbasis, self.storage))
        elif not fitting(mf) and "_is_mem_enough" not in vars(mf):  # PySCF's asks how much memory is in use
            mf._is_mem_enough = partial(bool, not self.storage.on_disk)
        return Repulsion(mf)

    @cached_property
    def _prepared(self) -> MeanField:
        mf = self.mf
        if self.fast:
            mf.get_jk = self._coulomb_and_exchange()
        if self.functional:
            mf.grids = self.grids
            mf._numint = xc.standing_in(mf._numint, xc.Quadrature(self.functional, self.grid, self.single_precision))
        return mf

    def _coulomb_and_exchange(self) -> Any:
        return self.repulsion

    def __call__(self, dm: Array) -> tuple[float, Array]:
        return energy_and_fock(self._prepared, self.hcore, dm)


def fitting(mf: MeanField) -> Any:
    """The object's density fitting, if it has any."""
    return getattr(mf, "with_df", None)


def semilocal(mf: MeanField) -> Semilocal | None:
    """The object's functional, if our own quadrature can integrate it."""
    if isinstance(mf, scf.hf.KohnShamDFT) and xc.covers(mf._numint, mf.xc):
        return Semilocal(mf._numint, mf.xc, mf._numint._xc_type(mf.xc))
    return None


def auxiliary_basis(mol: Mole, basis: Any) -> Mole:
    return df.make_auxmol(mol.copy(deep=False).set(verbose=0), basis)


def _fit(method: Method, basis: Any, storage: Storage, omega: float) -> Fit:
    how: dict[str, Any] = {"accuracy": storage.accuracy, "on_disk": storage.on_disk}
    auxiliary = auxiliary_basis(method.mol, basis)
    return Fit.compute(method.mol, auxiliary, {omega: 1.0}, for_exchange=bool(method.exact_exchange), **how)
