"""The exchange-correlation energy and matrix of LDAs, GGAs and meta-GGAs, from AO values kept in memory.

The values are screened, in compact blocks of the grid, and densities come from the occupied orbitals. They are kept as
far as `max_memory` allows, and only while new memory costs less than computing them again. Hirshfeld and Becke weights
use the same values.
"""

from typing import Any

import numpy as np
from pyscf import lib
from pyscf.dft import numint, numint2c

from ....method.local_axis import LocalAxis
from ....support.arrays import Array, Mole
from ...functional import DERIVATIVES, Semilocal, density_of, half_matrices
from ...grid import Grid, GridBlock
from ...space import spin_components, spinor_matrix


def occupied_orbitals(dm: Any) -> list[Array | None]:
    """For each spin, a C with density matrix CCᵀ, if the matrix carries its orbitals."""
    if getattr(dm, "mo_coeff", None) is None:
        return [None] * (len(dm) if dm.ndim == 3 else 1)
    pairs = zip(dm.mo_coeff, dm.mo_occ, strict=True) if dm.ndim == 3 else [(dm.mo_coeff, dm.mo_occ)]
    return [c[:, occ > 0] * np.sqrt(occ[occ > 0]) for c, occ in pairs]


def covers(integrator: Any, xc: str) -> bool:
    kind = lib.drop_class(type(integrator), LocalAxis) if isinstance(integrator, LocalAxis) else type(integrator)
    if kind not in (numint.NumInt, numint2c.NumInt2C) or integrator._xc_type(xc) not in DERIVATIVES:
        return False
    return not (hasattr(integrator.libxc, "needs_laplacian") and integrator.libxc.needs_laplacian(xc))


class Quadrature:
    """Calling it with real symmetric density matrices, one for each channel, gives the energy and its derivatives.

    With `updating`, each matrix is the last one plus that of the change in the potential, in single precision. The
    rounding then shrinks with the steps, so it adds no noise. The energy is always in double precision.
    """

    def __init__(self, functional: Semilocal, grid: Grid, updating: bool) -> None:
        self.functional, self.grid, self.updating = functional, grid, updating
        self._potentials: dict[GridBlock, Array] = {}
        self._halves: Array | float = 0.0

    def __call__(self, dms: Array, orbitals: list[Array | None]) -> tuple[float, Array]:
        family = self.functional.family

        def integrate(block: GridBlock, ao: Array) -> tuple[float, Array, Array]:
            rho = np.array([_density(block, ao, dm, c, family) for dm, c in zip(dms, orbitals, strict=True)])
            energy, potential = self.functional(rho)
            weighted = potential * block.weights
            change = weighted - self._potentials.get(block, 0.0)
            halves = half_matrices(ao, change, family, np.float32 if self.updating else np.float64)
            return float(energy @ block.weights), weighted, halves

        energy, halves, potentials = 0.0, np.zeros_like(dms) + self._halves, {}
        for block, (share, weighted, matrices) in self.grid.map(integrate) if family != "HF" else ():
            energy += share
            block.add(halves, matrices)
            if self.updating:
                potentials[block] = weighted
        if self.updating and np.isfinite(halves).all():
            self._halves, self._potentials = halves, potentials
        return energy, halves + halves.swapaxes(1, 2)


def standing_in(original: Any, quadrature: Quadrature) -> Any:
    """An integrator like PySCF's `original` that uses the quadrature, for one Hermitian density matrix."""
    kind = _ForSpinors if isinstance(original, numint2c.NumInt2C) else _Collinear
    integrator = kind.__new__(kind)
    vars(integrator).update(vars(original), quadrature=quadrature)
    return integrator


class _Collinear(numint.NumInt):
    """PySCF only logs the count of electrons, so there is none."""

    def nr_rks(self, mol: Mole, grids: Any, xc_code: str, dms: Array, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        energy, matrices = self.quadrature(np.asarray(dms)[None], occupied_orbitals(dms))
        return None, energy, matrices[0]

    def nr_uks(self, mol: Mole, grids: Any, xc_code: str, dms: Array, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        return None, *self.quadrature(np.asarray(dms), occupied_orbitals(dms))


class _ForSpinors(numint2c.NumInt2C):
    def nr_vxc(self, mol: Mole, grids: Any, xc_code: str, dms: Array, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        energy, matrices = self.quadrature(np.ascontiguousarray(spin_components(np.asarray(dms)).real), [None] * 4)
        return None, energy, spinor_matrix(matrices)

    get_vxc = nr_gks_vxc = nr_vxc


def _density(block: GridBlock, ao: Array, dm: Array, orbitals: Array | None, family: str) -> Array:
    """ρ, then ∇ρ and τ as needed: from the orbitals, or from the density matrix where that takes fewer products."""
    if orbitals is None or orbitals.shape[1] * (2 if family == "GGA" else 1) > len(block.functions):
        return density_of(block.restrict(dm) @ (ao if family == "MGGA" else ao[:1]), ao, family)
    near = orbitals[block.functions]
    if family == "GGA":  # two products, where the orbitals' gradients would take four
        return density_of(near @ (near.T @ ao[:1]), ao, family)
    values = near.T @ ao
    return density_of(values, values, family)
