"""ROKS and ROHF, whose energy is the unrestricted one, with the orbitals of one spin among those of the other."""

import numpy as np
from pyscf import dft, lib, scf

from ..support.arrays import Array, MeanField
from .copies import with_class

MODULES = ("pyscf.scf.rohf", "pyscf.scf.hf_symm", "pyscf.dft.roks", "pyscf.dft.rks_symm")


def is_spin_pure(mf: MeanField) -> bool:
    return isinstance(mf, scf.rohf.ROHF)


def unrestricted(mf: MeanField) -> MeanField:
    """A view with the same terms, and with any orbitals in an unrestricted object's shape."""
    family = [kind for kind in type(mf).__mro__ if issubclass(kind, scf.rohf.ROHF)]
    written = [kind for kind in family if "__name_mixin__" not in vars(kind)]  # one with a mixin borrows its module
    own = next(kind for kind in written if kind.__module__ in MODULES)
    for kind in family[: family.index(own)]:
        if any(callable(value) for value in vars(kind).values()):
            raise ValueError(
                f"a subclass of ROKS or ROHF ({kind.__name__}) is not supported; set its functions on the object"
            )
    plain = dft.uks.UKS if isinstance(mf, scf.hf.KohnShamDFT) else scf.uhf.UHF
    view = with_class(mf, lib.replace_class(type(mf), own, plain))
    view._nelec = tuple(mf.nelec) if mf._nelec is not None else None
    if mf.mo_coeff is not None and mf.mo_occ is not None:
        view.mo_coeff, view.mo_occ = by_spin(mf.mo_coeff, mf.mo_occ, mf.nelec)
    return view


def by_spin(mo_coeff: Array, mo_occ: Array, nelec: tuple[int, ...]) -> tuple[Array, Array]:
    """The orbitals and occupations of each spin, from shared orbitals that hold 2, 1 or 0 electrons."""
    major, minor = np.minimum(mo_occ, 1.0), np.maximum(mo_occ - 1.0, 0.0)
    return np.array([mo_coeff, mo_coeff]), np.array([major, minor] if nelec[0] >= nelec[1] else [minor, major])
