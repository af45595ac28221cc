"""The gradient of the Coulomb, exchange and correlation energy at fixed orbital coefficients."""

import numpy as np
from pyscf import df

from .....method import Method
from .....method.terms.functional import NonLocalCorrelation
from .....support.arrays import Array
from .....support.threads import serial_blas
from ....grid import Potential
from ..builder import FockBuilder, auxiliary_basis, fitting, semilocal
from ..fit import Fit
from ..xc import occupied_orbitals
from .fitted import fitted_gradient
from .local import local_gradient


def covers(method: Method) -> bool:
    """Whether the method has fitted integrals and a semilocal functional, with or without exact exchange."""
    mf = method.mean_field()
    fitted = type(fitting(mf)) is df.DF and not mf.only_dfj and not mf.mol.omega
    on_our_grid = not method.semilocal or semilocal(mf) is not None
    return method.recognised and fitted and on_our_grid and not NonLocalCorrelation.is_in(mf)


def electron_gradient(builder: FockBuilder, mo_coeff: Array, mo_occ: Array, potential: Potential | None) -> Array:
    """With that of a local potential. The builder's fitted integrals are used if it still has them."""
    method, mol, orbitals = builder.method, builder.method.mol, _orbitals(builder.method, mo_coeff, mo_occ)
    auxiliary, total = auxiliary_basis(mol, builder.mf.with_df.auxbasis), np.zeros((mol.natm, 3))
    with serial_blas():
        for omega, share in ({0.0: 0.0} | method.exchange_operator).items():
            fit = getattr(builder.mf.with_df, "fits", {}).get(omega)
            if fit is None or fit.root is None:
                fit = Fit.compute(mol, auxiliary, {omega: 1.0}, for_exchange=False, on_disk=builder.storage.on_disk)
            total += fitted_gradient(mol, auxiliary, omega, fit, orbitals, share)
        if method.semilocal or potential:
            functional = builder.functional if method.semilocal else None
            total += local_gradient(mol, builder.grids, orbitals, functional, potential)
    return total


def potential_gradient(builder: FockBuilder, mo_coeff: Array, mo_occ: Array, potential: Potential) -> Array:
    """That of a local potential alone."""
    orbitals = _orbitals(builder.method, mo_coeff, mo_occ)
    with serial_blas():
        return local_gradient(builder.method.mol, builder.grids, orbitals, None, potential)


def _orbitals(method: Method, mo_coeff: Array, mo_occ: Array) -> list[Array]:
    return [c for c in occupied_orbitals(method.density(mo_coeff, mo_occ)) if c is not None]
