"""Density fitting."""

import warnings
from typing import Any

from pyscf import df
from pyscf.lib.exceptions import BasisNotFoundError

from ...support.arrays import MeanField
from ..kinds import is_periodic
from .base import Term


class Fitting(Term):
    plural = "density fitting"
    attraction = 0.0

    @staticmethod
    def is_in(mf: MeanField) -> bool:
        return bool(getattr(mf, "with_df", None)) and not is_periodic(mf)

    def settings(self) -> Any:
        auxiliary = df.make_auxmol(self.mf.mol.copy(deep=False).set(verbose=0), self.mf.with_df.auxbasis)
        return [auxiliary.bas_exp(shell) for shell in range(auxiliary.nbas)], bool(self.mf.only_dfj)


def density_fitted(mf: MeanField) -> MeanField:
    """`mf.density_fit()`, but with generated functions for the elements that PySCF's choice of auxiliary set lacks."""
    fitted = mf.density_fit()
    if isinstance(fitted.with_df.auxbasis, str):
        with warnings.catch_warnings(action="ignore"):
            try:
                mf.mol.format_basis(dict.fromkeys(mf.mol._basis, fitted.with_df.auxbasis))
            except BasisNotFoundError:
                fitted.with_df.auxbasis = df.make_auxbasis(mf.mol.copy(deep=False).set(verbose=0))
    return fitted
