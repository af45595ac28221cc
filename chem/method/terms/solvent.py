"""Implicit solvents."""

import copy
import math
from typing import Any

import numpy as np
from pyscf import lib
from pyscf.solvent import ddcosmo, pcm, smd

from ...support.arrays import Array, MeanField
from ..copies import private_copy
from ..molecules import with_whole_nuclei
from .base import Term, electron_density


class ValenceSMD(smd.SMD):
    """For atoms with ECPs. PySCF takes their valence charges for atomic numbers in the cavity and dispersion term."""

    def get_cds(self) -> float:
        return float(smd.get_cds_legacy(self._by_element())[0])

    def grad(self, dm: Array, verbose: Any = None) -> Array:
        mistaken = smd.get_cds_legacy(self)[1]
        return np.asarray(super().grad(dm, verbose) - mistaken + smd.get_cds_legacy(self._by_element())[1])

    def _by_element(self) -> Any:
        return copy.copy(self).set(mol=with_whole_nuclei(self.mol))


KNOWN = (pcm.PCM, smd.SMD, ValenceSMD, ddcosmo.DDCOSMO)
CAVITY = ("vdw_scale", "r_probe", "radii_table", "atom_radii", "lebedev_order", "surface_discretization_method")
SETTINGS = ("method", "eps", "lmax", "eta", *CAVITY)


class Solvent(Term):
    plural = "solvents"

    def __init__(self, mf: MeanField) -> None:
        super().__init__(mf)
        if mf.with_solvent.frozen:
            raise ValueError(
                "a frozen solvent is not supported by CDFT: PySCF then keeps the solvent's energy fixed while its "
                "potential acts, so multipliers and forces would not be derivatives of the energy"
            )
        if type(mf.with_solvent) is smd.SMD and mf.mol.has_ecp():
            mf.with_solvent = lib.view(mf.with_solvent, ValenceSMD)
        if self._is_continuum:  # its cavity may be that of an earlier geometry, or of other settings
            mf.with_solvent.reset(mf.mol)

    def notes(self) -> list[str]:
        if not isinstance(self.mf.with_solvent, ValenceSMD):
            return []
        return [
            "SMD's cavity and dispersion term is that of the true elements. PySCF's own takes the charges that the "
            "ECPs leave for atomic numbers, so its energy differs."
        ]

    @staticmethod
    def is_in(mf: MeanField) -> bool:
        return hasattr(mf, "with_solvent")

    @property
    def _is_continuum(self) -> bool:
        return isinstance(self.mf.with_solvent, KNOWN)

    @property
    def rigid(self) -> bool:
        return self._is_continuum

    @property
    def recognised(self) -> bool:
        return type(self.mf.with_solvent) in KNOWN

    @property
    def attraction(self) -> float:
        return 0.0 if self.recognised else math.inf

    @property
    def words(self) -> str:
        return f"the solvent model {type(self.mf.with_solvent).__name__}"

    def settings(self) -> Any:
        model = self.mf.with_solvent
        found = {name: getattr(model, name, None) for name in SETTINGS}
        found["method"] = str(found["method"]).upper().replace("-", "")
        if isinstance(model, smd.SMD):
            found["descriptors"] = model.solvent_descriptors or smd.solvent_db[model.solvent]
        return type(model).__name__, found

    @property
    def dielectric(self) -> float:
        model = self.mf.with_solvent
        return float(model.eps or (model.solvent_descriptors or smd.solvent_db[model.solvent])[5])

    def slow_energy(self, first: Array, second: Array, optical: float) -> float:
        """What it costs that the slow polarisation is in equilibrium with one density, while the solute has the other.

        That is the solvation energy of their difference by the fast polarisation, less that by all of it.
        """
        first, second, energies = electron_density(first), electron_density(second), []
        for eps in (optical, self.dielectric):
            model = private_copy(self.mf).with_solvent.set(eps=eps).reset(self.mf.mol)
            a, b, mean = (model.kernel(dm)[0] for dm in (first, second, (first + second) / 2))
            energies.append(2 * (a + b - 2 * mean))  # the energy is quadratic in the density
        return float(energies[0] - energies[1])

    def gradient(self, dm: Array) -> Array | float:
        model = private_copy(self.mf).with_solvent
        return np.asarray(model.grad(electron_density(dm)))
