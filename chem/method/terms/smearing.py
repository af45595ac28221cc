"""Fractional occupations, and their entropy."""

from typing import Any

from ...support.arrays import MeanField
from ...support.spelling import unknown
from ...support.validation import check_number
from ..kinds import Kind, is_smeared, kind_of
from .base import Term

ENTROPIES = {"fermi": "fermi", "gauss": "gaussian", "gaussian": "gaussian"}


class Smearing(Term):
    """`width` is PySCF's sigma. Unless the spin is fixed, all electrons share one Fermi level."""

    plural = "smearing"
    attraction = 0.0

    def __init__(self, mf: MeanField) -> None:
        super().__init__(mf)
        self.width, name = check_number("sigma", mf.sigma), str(mf.smearing_method).lower()
        if self.width < 0:
            raise ValueError(f"sigma must be positive, not {self.width:g}")
        if name not in ENTROPIES:
            raise ValueError(unknown("smearing method", name, ENTROPIES))
        if mf.mu0 is not None:
            raise ValueError("smearing with a fixed Fermi level (mu0) is not supported by CDFT")
        if mf.fix_spin and kind_of(mf) is Kind.SPINOR:
            raise ValueError("spinors have no fixed spin (fix_spin); constrain their moments instead")
        self.entropy = ENTROPIES[name]
        self.free_spin = kind_of(mf) is not Kind.RESTRICTED and not mf.fix_spin

    @staticmethod
    def is_in(mf: MeanField) -> bool:
        return is_smeared(mf)

    def settings(self) -> Any:
        return self.width, self.entropy
