"""A uniform electric field E. An electron has the energy E·r in it, and a nucleus −Z E·R."""

from typing import Any

import numpy as np
from pyscf import scf

from ...support.arrays import Array, MeanField, Mole, sum_by_atom
from ...support.validation import check_vector
from ..copies import private_copy, with_outermost
from ..kinds import kind_of
from .base import Term, electron_density


def electric_field(mf: MeanField, field: Any) -> MeanField:
    """Put a mean-field object in a uniform electric field, in place of any that it was in.

    The potential is zero at the origin. `CDFT` takes the field through moves, gradients and fragments.

    Parameters
    ----------
    mf : PySCF mean-field object
        Of a molecule. It is left unchanged.
    field : three floats
        In atomic units, of which 1 is 514.22 V/nm.

    Returns
    -------
    PySCF mean-field object
        A copy of `mf`.

    Raises
    ------
    ValueError
        If `mf` has a `get_hcore` or an `energy_tot` of its own, which would hide the field.
    """
    kind_of(mf)
    vector = check_vector("the electric field", field)
    for name in vars(mf).keys() & {"get_hcore", "energy_tot"}:
        raise ValueError(f"the object's own {name} would hide the electric field")
    in_field = with_outermost(private_copy(mf), InField)
    return in_field.set(electric_field=tuple(vector.tolist()), verbose=mf.verbose, chkfile=mf.chkfile, converged=False)


class InField(scf.hf.SCF):
    """The mixin. The nuclei's share is in `energy_tot`, because point charges hide any `energy_nuc` inside them."""

    __name_mixin__ = "Field"
    _keys = frozenset({"electric_field"})
    electric_field = (0.0, 0.0, 0.0)

    def get_hcore(self, mol: Mole = None) -> Array:
        mol = self.mol if mol is None else mol
        with mol.with_common_orig((0, 0, 0)):
            potential = np.tensordot(self.electric_field, mol.intor_symmetric("int1e_r"), 1)
        core = super().get_hcore(mol)
        return np.asarray(core + np.kron(np.eye(len(core) // mol.nao), potential))

    def energy_tot(self, *args: Any, **kwargs: Any) -> float:
        nuclear_dipole = self.mol.atom_charges() @ self.mol.atom_coords()
        return float(super().energy_tot(*args, **kwargs) - nuclear_dipole @ self.electric_field)

    def density_fit(self, *args: Any, **kwargs: Any) -> MeanField:
        return with_outermost(super().density_fit(*args, **kwargs), InField)

    def sfx2c1e(self) -> MeanField:
        return with_outermost(super().sfx2c1e(), InField)

    def x2c1e(self) -> MeanField:
        return with_outermost(super().x2c1e(), InField)

    def nuc_grad_method(self) -> Any:
        raise NotImplementedError("PySCF's derivatives omit the electric field; use CDFT(mf).nuc_grad_method()")

    x2c, Gradients, Hessian = x2c1e, nuc_grad_method, nuc_grad_method


class ElectricField(Term):
    plural = "electric fields"
    attraction = 0.0

    @staticmethod
    def is_in(mf: MeanField) -> bool:
        return isinstance(mf, InField) and any(mf.electric_field)

    @property
    def rigid(self) -> bool:
        return False

    def settings(self) -> Any:
        return np.array(self.mf.electric_field)

    def gradient(self, dm: Array) -> Array | float:
        mol, field = self.mf.mol, self.settings()
        with mol.with_common_orig((0, 0, 0)):
            position_times_slope = mol.intor("int1e_irp").reshape(3, 3, mol.nao, mol.nao)  # ⟨i| r_a ∇_x |j⟩
        by_function = -2 * np.einsum("a,axij,ij->jx", field, position_times_slope, electron_density(dm), optimize=True)
        return sum_by_atom(mol, by_function) - np.outer(mol.atom_charges(), field)
