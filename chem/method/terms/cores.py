"""What acts near the nuclei: core potentials, finite nuclei and relativity."""

from typing import Any

from pyscf import gto

from ...support.arrays import MeanField
from .base import Term


class Cores(Term):
    """What the molecule itself says about the Hamiltonian."""

    plural = "ECPs, nuclear models or Coulomb operators"
    attraction = 0.0

    @staticmethod
    def is_in(mf: MeanField) -> bool:
        return True

    def settings(self) -> Any:
        mol = self.mf.mol
        spin_orbit = bool(getattr(self.mf, "with_soc", False) and mol.has_ecp_soc())
        return mol._ecp, spin_orbit, mol._pseudo, mol.atom_charges(), mol._env[mol._atm[:, gto.PTR_ZETA]], mol.omega

    @property
    def recognised(self) -> bool:
        return not self.mf.mol.omega


class X2C(Term):
    plural = "relativistic corrections (X2C)"
    attraction = 0.0

    def __init__(self, mf: MeanField) -> None:
        super().__init__(mf)
        if mf.mol.has_ecp():
            raise ValueError("X2C together with ECPs is not supported by PySCF")
        owners = [kind.__name__ for kind in type(mf).__mro__ if "get_hcore" in vars(kind)]
        x2c = next(k for k, name in enumerate(owners) if "X2C" in name)
        if "QMMMSCF" in owners[x2c:]:
            raise ValueError(
                "x2c() was applied after the point charges, which hides them from the electrons; swap the two"
            )

    @staticmethod
    def is_in(mf: MeanField) -> bool:
        return bool(getattr(mf, "with_x2c", None))

    def settings(self) -> Any:
        helper = self.mf.with_x2c
        return type(helper).__name__, helper.approx.lower(), helper.xuncontract, helper.basis

    @property
    def recognised(self) -> bool:
        return self.mf.with_x2c.approx.lower() == "1e" and self.mf.with_x2c.basis is None
