"""Density fitting."""

import warnings

from pyscf import df
from pyscf.lib.exceptions import BasisNotFoundError

from ..support.arrays import MeanField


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
