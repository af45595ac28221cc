"""PySCF's nuclear gradient, put together so that no wrapper hides another, and its check by a difference."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyscf import dft, lib, scf
from pyscf.df.df_jk import _DFHF

from ..support.arrays import Array, MeanField, Mole
from .molecules import moved
from .terms.overrides import core_hamiltonian, energy_and_fock

STEP = 1e-3  # bohr; the central difference then errs by a few 1e-7 Eh/bohr
AGREEMENT = 5e-6  # Eh/bohr


def plain(mf: MeanField) -> MeanField:
    """A view that has the functional, fitting, dispersion, cores and X2C, whose forces PySCF's classes combine well."""
    restricted = isinstance(mf, scf.hf.RHF)
    kinds = (dft.rks.RKS, dft.uks.UKS) if isinstance(mf, scf.hf.KohnShamDFT) else (scf.hf.RHF, scf.uhf.UHF)
    view = lib.view(mf, kinds[0 if restricted else 1])
    return lib.set_class(view, (_DFHF, type(view))) if getattr(mf, "with_df", None) else view


def own_gradient(mf: MeanField, grid_response: bool, electrons: Array | None = None) -> Array:
    """The gradient that the object's class gives for its orbitals. `electrons` takes the place of its `get_veff`."""
    gradients = mf.nuc_grad_method()
    if electrons is not None:
        gradients.get_veff = lambda mol, dm: np.zeros((*dm.shape[:-2], 3, *dm.shape[-2:]))
        gradients.extra_force = lambda atom, _: electrons[atom]
    gradients.mol = mf.mol.copy(deep=False).set(symmetry=False)  # the state need not have the symmetry of its nuclei
    gradients.mol._pseudo = _with_a_projector(mf.mol)
    if hasattr(gradients, "grid_response"):
        gradients.grid_response = grid_response
    return np.asarray(gradients.kernel())


def _with_a_projector(mol: Mole) -> dict[str, Any]:
    """The GTH tables. PySCF's gradient fails if none has a projector, as for hydrogen, so those get a void one."""
    return {label: table if table[4] else [*table[:4], 1, [1.0, 1, [[0.0]]]] for label, table in mol._pseudo.items()}


def slope_error(mf: MeanField, gradient: Array, move: Callable[[Mole], MeanField], grid_response: bool) -> float:
    """How far the gradient for `mf`'s orbitals is from a central difference along one random direction.

    The gradient is that of E(D) − Tr(MS) at a fixed density matrix D, with M the energy-weighted one and S the overlap.
    """
    direction = np.random.default_rng(0).standard_normal(gradient.shape)
    direction /= np.linalg.norm(direction)
    dm = np.asarray(mf.make_rdm1())
    weighted = np.einsum("...ik,...k,...jk->...ij", mf.mo_coeff, mf.mo_occ * mf.mo_energy, mf.mo_coeff)

    def lagrangian(step: float) -> float:
        there = move(moved(mf.mol, mf.mol.atom_coords() + step * direction))
        if not grid_response:  # the gradient takes the points as fixed in space
            _keep_grids(mf, there)
        energy, _ = energy_and_fock(there, core_hamiltonian(there), dm)
        return float(energy - (weighted * scf.hf.get_ovlp(there.mol)).sum())

    return abs((lagrangian(STEP) - lagrangian(-STEP)) / (2 * STEP) - float(np.vdot(gradient, direction)))


def _keep_grids(here: MeanField, there: MeanField) -> None:
    if isinstance(here, scf.hf.KohnShamDFT):
        here.initialize_grids()
        for name in ("grids", "nlcgrids"):
            grid = getattr(here, name)
            getattr(there, name).set(coords=grid.coords, weights=grid.weights)
