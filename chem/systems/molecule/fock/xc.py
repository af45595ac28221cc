"""The exchange-correlation energy and matrix of LDAs, GGAs and meta-GGAs, from AO values kept in memory."""

from typing import Any

import numpy as np
from pyscf.dft import numint

from ....support.arrays import Array, Mole
from ...grid import Grid, GridBlock

DERIVATIVES = {"HF": 0, "LDA": 0, "GGA": 1, "MGGA": 1}


def occupied_orbitals(dm: Any) -> list[Array | None]:
    """For each spin, a C with density matrix CCᵀ, if the matrix carries its orbitals."""
    if getattr(dm, "mo_coeff", None) is None:
        return [None] * (len(dm) if dm.ndim == 3 else 1)
    pairs = zip(dm.mo_coeff, dm.mo_occ, strict=True) if dm.ndim == 3 else [(dm.mo_coeff, dm.mo_occ)]
    return [c[:, occ > 0] * np.sqrt(occ[occ > 0]) for c, occ in pairs]


class CachedNumInt(numint.NumInt):
    """Stands in for the integrator of a Kohn-Sham object, for one real symmetric density matrix on one grid."""

    def __init__(self, original: Any, grid: Grid) -> None:
        self.__dict__.update(original.__dict__)
        self.grid = grid

    @staticmethod
    def covers(original: Any, xc: str) -> bool:
        return (
            type(original) is numint.NumInt
            and original._xc_type(xc) in DERIVATIVES
            and not (hasattr(original.libxc, "needs_laplacian") and original.libxc.needs_laplacian(xc))
        )

    def nr_rks(self, mol: Mole, grids: Any, xc_code: str, dms: Array, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        electrons, energy, matrices = self._integrate(xc_code, np.asarray(dms)[None], occupied_orbitals(dms))
        return electrons[0], energy, matrices[0]

    def nr_uks(self, mol: Mole, grids: Any, xc_code: str, dms: Array, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        return self._integrate(xc_code, np.asarray(dms), occupied_orbitals(dms))

    def _integrate(self, xc: str, dms: Array, orbitals: list[Array | None]) -> tuple[Array, float, Array]:
        kind, spins = self._xc_type(xc), len(dms)

        def integrate(block: GridBlock, ao: Array) -> tuple[Array, float, Array]:
            rho = np.array([_density(block, ao, dm, c, kind) for dm, c in zip(dms, orbitals, strict=True)])
            densities = rho if spins == 2 else rho[0]
            per_electron, potential = self.eval_xc_eff(xc, densities, 1, xctype=kind, spin=spins - 1)[:2]
            charge = rho[:, 0] * block.weights
            weighted = potential.reshape(rho.shape) * block.weights
            return charge.sum(axis=1), charge.sum(axis=0) @ per_electron, _half_matrices(ao, weighted, kind)

        electrons, energy, halves = np.zeros(spins), 0.0, np.zeros_like(dms)
        for block, (count, share, matrices) in self.grid.map(integrate) if kind != "HF" else ():
            electrons, energy = electrons + count, energy + share
            block.add(halves, matrices)
        return electrons, energy, halves + halves.swapaxes(1, 2)


def _density(block: GridBlock, ao: Array, dm: Array, orbitals: Array | None, kind: str) -> Array:
    """ρ, then ∇ρ and τ as needed: from the orbitals, or from the density matrix where that takes fewer products."""
    if orbitals is not None and orbitals.shape[1] * (4 if kind == "GGA" else 1) <= 1.5 * len(block.functions):
        left = right = orbitals[block.functions].T @ ao
    else:
        left, right = block.restrict(dm) @ (ao if kind == "MGGA" else ao[:1]), ao
    return density_of(left, right, kind)


def density_of(left: Array, right: Array, kind: str) -> Array:
    """From two sets of functions, each with its derivatives, whose products add up to the density."""
    rho = np.einsum("ig,cig->cg", left[0], right)
    rho[1:] *= 2
    return np.vstack([rho, np.einsum("cig,cig->g", left[1:], right[1:]) / 2]) if kind == "MGGA" else rho


def _half_matrices(ao: Array, potential: Array, kind: str) -> Array:
    """For each spin, an H with H + Hᵀ the matrix of the potential, which comes multiplied by the grid's weights."""
    potential[:, 0] /= 2
    halves = np.array([np.einsum("cig,cg->ig", ao, v[: len(ao)]) @ ao[0].T for v in potential])
    for gradient in ao[1:] if kind == "MGGA" else ():
        halves += (gradient * (potential[:, 4:] / 4)) @ gradient.T
    return halves
