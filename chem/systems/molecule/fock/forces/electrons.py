"""The gradient of the Coulomb, exchange and correlation energy at fixed orbital coefficients."""

import numpy as np
from pyscf import df

from .....method import Method
from .....method.terms.functional import Functional, NonLocalCorrelation
from .....support.arrays import Array
from .....support.threads import serial_blas
from ....grid import Grid
from ..builder import FockBuilder, fitting, has_cached_xc
from ..xc import DERIVATIVES, occupied_orbitals
from .fitted import fitted_gradient
from .xc import xc_gradient


def covers(method: Method) -> bool:
    """Whether the method has fitted integrals and a semilocal functional, with or without exact exchange."""
    mf = method.mean_field()
    fitted = type(fitting(mf)) is df.DF and not mf.only_dfj and not mf.mol.omega
    semilocal = not method.semilocal or has_cached_xc(mf)
    return method.recognised and fitted and semilocal and not NonLocalCorrelation.is_in(mf)


def electron_gradient(builder: FockBuilder, mo_coeff: Array, mo_occ: Array) -> Array:
    mf, functional = builder.mf, Functional(builder.mf)
    orbitals = [c for c in occupied_orbitals(mf.make_rdm1(mo_coeff, mo_occ)) if c is not None]
    total = np.zeros((mf.mol.natm, 3))
    with serial_blas():
        for omega, share in _exchange_shares(*functional.exchange).items():
            mol = mf.mol.copy().set(omega=omega, verbose=0)
            total += fitted_gradient(mol, df.make_auxmol(mol, mf.with_df.auxbasis), orbitals, float(not omega), share)
        if functional.family != "HF":
            grid = Grid.screened(mf.mol, builder.grids, DERIVATIVES[functional.family] + 1, 0.0)
            total += xc_gradient(mf._numint, mf.xc, grid, orbitals)
    return total


def _exchange_shares(omega: float, long_range: float, short_range: float) -> dict[float, float]:
    """For each operator that PySCF fits, by its ω: 0 is the whole Coulomb one, and −ω its short-range part."""
    if not omega:
        return {0.0: short_range}
    return {0.0: short_range, omega: long_range - short_range} if long_range else {0.0: 0.0, -omega: short_range}
