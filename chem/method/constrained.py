"""The object that `CDFT.to_scf` returns while a constraint acts."""

from typing import Any

from pyscf import scf

from ..support.arrays import MeanField
from .copies import with_outermost, without_mixin


def holding_constrained_state(mf: MeanField, energy: float) -> MeanField:
    return with_outermost(mf, Constrained).set(constrained_energy=energy)


class Constrained(scf.hf.SCF):
    """Refuses PySCF's nuclear derivatives, which omit the constraint, until an SCF of its own replaces the state."""

    __name_mixin__ = "Constrained"
    _keys = frozenset({"constrained_energy"})
    constrained_energy: float | None = None

    def nuc_grad_method(self) -> Any:
        return self._unconstrained().nuc_grad_method()

    def Gradients(self) -> Any:
        return self._unconstrained().Gradients()

    def Hessian(self) -> Any:
        return self._unconstrained().Hessian()

    def get_bands(self, *args: Any, **kwargs: Any) -> Any:
        if self.e_tot == self.constrained_energy:
            raise NotImplementedError("PySCF's bands of an object from to_scf() omit the constraint; use its mo_energy")
        return super().get_bands(*args, **kwargs)

    def density_fit(self, *args: Any, **kwargs: Any) -> MeanField:
        return with_outermost(super().density_fit(*args, **kwargs), Constrained)

    def __reduce__(self) -> Any:
        return holding_constrained_state, (without_mixin(self, Constrained), self.constrained_energy)

    def _unconstrained(self) -> MeanField:
        if self.e_tot == self.constrained_energy:
            raise NotImplementedError(
                "PySCF's nuclear derivatives of an object from to_scf() omit the constraint; "
                "use the state's own nuc_grad_method()"
            )
        return without_mixin(self, Constrained)
