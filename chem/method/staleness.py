"""Whether a molecule has changed since its object made integrals, grids and orbitals for it.

PySCF moves a molecule in place and keeps no record of it, so each stored part is compared with the molecule itself.
"""

from typing import Any

import numpy as np
from pyscf import ao2mo, scf

from ..support.arrays import Array, MeanField, Mole
from .kinds import is_periodic
from .molecules import lattice

ROUNDING = 1e-9


def has_stale_orbitals(mf: MeanField) -> bool:
    """Orbitals of another geometry or basis are not orthonormal in this one."""
    if mf.mo_coeff is None:
        return False
    if is_periodic(mf):
        overlaps = np.reshape(mf.get_ovlp(), (-1, mf.mol.nao, mf.mol.nao))
        dm = np.asarray(mf.make_rdm1())
        if dm.shape[-1] != mf.mol.nao or dm.size % overlaps.size:
            return True
        counted = np.einsum("skij,kji->", dm.reshape(-1, *overlaps.shape), overlaps)
        return bool(abs(counted - np.sum(mf.mo_occ)) > 1000 * ROUNDING * len(overlaps))
    orbitals = np.asarray(mf.mo_coeff if np.ndim(mf.mo_coeff[0]) == 1 else mf.mo_coeff[0])
    overlap = np.kron(np.eye(2 if isinstance(mf, scf.ghf.GHF) else 1), scf.hf.get_ovlp(mf.mol))
    if len(orbitals) != len(overlap):
        return True
    metric = orbitals.conj().T @ overlap @ orbitals
    return not np.allclose(metric, np.eye(len(metric)), rtol=0, atol=100 * ROUNDING)


def has_stale_parts(mf: MeanField) -> bool:
    """Whether any stored integrals or grids belong to another geometry or basis."""
    if is_periodic(mf):
        return _has_stale_cell(mf)
    grids = [grid for name in ("grids", "nlcgrids") if (grid := vars(mf).get(name)) and grid.coords is not None]
    fitting = vars(mf).get("with_df")
    fits = [fitting, *getattr(fitting, "_rsh_df", {}).values()] if fitting else []
    auxiliary = [fit.auxmol for fit in fits if getattr(fit, "auxmol", None) is not None]
    if any(_is_off_centre(grid, mf.mol) for grid in grids) or any(_is_elsewhere(aux, mf.mol) for aux in auxiliary):
        return True
    stored = grids or mf._eri is not None or any(getattr(fit, "_cderi", None) is not None for fit in fits)
    if stored and has_stale_orbitals(mf):
        return True
    matching = _matching_integrals(mf)
    # Moving atoms leaves a one-centre integral as it is. PySCF asks those who give their own to set incore_anyway.
    return not matching.all() and bool(matching[0]) and not mf.mol.incore_anyway


def has_own_integrals(mf: MeanField) -> bool:
    """For an object with no stale parts: whether the user has replaced its two-electron integrals."""
    if is_periodic(mf):
        return False
    if mf._eri is None or not mf.mol.incore_anyway:
        return not _matching_integrals(mf).all()
    fresh = mf.mol.intor("int2e", aosym="s8")
    return not np.allclose(ao2mo.restore(8, mf._eri, mf.mol.nao), fresh, rtol=0, atol=ROUNDING)


def refresh(mf: MeanField) -> None:
    """Drop the stored integrals and grids. Integrals that are plainly the user's own stay, to be refused by name."""
    own = mf._eri if mf.mol.incore_anyway and not is_periodic(mf) and not _matching_integrals(mf)[0] else None
    mf.reset(mf.mol)._eri = own


def _has_stale_cell(mf: MeanField) -> bool:
    """Only Gaussian fitting is costly enough to be worth keeping."""
    auxiliary = getattr(mf.with_df, "auxcell", None)
    if auxiliary is None:
        return mf._eri is not None or bool(mf.rsjk) or getattr(vars(mf).get("grids"), "non0tab", None) is not None
    return (
        _is_elsewhere(auxiliary, mf.mol)
        or not np.allclose(lattice(auxiliary), lattice(mf.mol))
        or has_stale_orbitals(mf)
    )


def has_own_points(grid: Any) -> bool:
    return grid.coords is not None and (grid.atm_idx is None or len(grid.atm_idx) != len(grid.coords))


def _matching_integrals(mf: MeanField) -> Array:
    """For each pair kl, whether the stored (00|kl) is that of the molecule. Every basis function enters."""
    mol, pairs = mf.mol, int(mf.mol.nao) * (int(mf.mol.nao) + 1) // 2
    if mf._eri is None:
        return np.ones(1, bool)
    if np.size(mf._eri) not in (pairs * (pairs + 1) // 2, pairs**2, int(mol.nao) ** 4):
        return np.array([True, False])  # another basis
    stored = ao2mo.restore(8, mf._eri, mol.nao)[np.cumsum(np.arange(pairs))]
    fresh = mol.intor("int2e", shls_slice=(0, 1, 0, 1, 0, mol.nbas, 0, mol.nbas), aosym="s2kl").reshape(-1, pairs)[0]
    return np.asarray(np.abs(stored - fresh) < ROUNDING)


def _is_elsewhere(auxiliary: Mole, mol: Mole) -> bool:
    return auxiliary.elements != mol.elements or np.abs(auxiliary.atom_coords() - mol.atom_coords()).max() > ROUNDING


def _is_off_centre(grid: Any, mol: Mole) -> bool:
    """An atom's points of equal quadrature weight lie on one sphere around it."""
    if has_own_points(grid):
        return False
    if grid.atm_idx.max() != mol.natm - 1:
        return True
    for atom, centre in enumerate(mol.atom_coords()):
        points = np.flatnonzero(grid.atm_idx == atom)
        weights = grid.quadrature_weights[points]
        sphere = points[weights == np.sort(weights)[len(weights) // 2]] if len(points) else points
        if len(sphere) and np.ptp(np.linalg.norm(grid.coords[sphere] - centre, axis=1)) > ROUNDING:
            return True
    return False
