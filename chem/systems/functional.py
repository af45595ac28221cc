"""A semilocal functional at the points of a grid.

Densities have the shape (channel, variable, point). The channels are the total density, or the two spins, or the total
and the three components of the spin. The variables are ρ, then ∇ρ and τ as needed.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import dft, lib

from ..method.local_axis import along_moment, collinear, is_along_moment
from ..support.arrays import Array

DERIVATIVES = {"HF": 0, "LDA": 0, "GGA": 1, "MGGA": 1}  # of the AOs, that each family needs
NO_SPIN = 1e-20  # a smaller spin density has no direction, as in PySCF
LEAST_SLOPE = 1e-6  # of the total density, as a share of the spins'; below 1e-8 its square is lost in their rounding
CHANNELS = {1: [[1, 0, 0, 0]], 2: [[1, 0, 0, 1], [1, 0, 0, -1]], 4: np.eye(4)}


def on_channels(count: int) -> Array:
    """The matrix from potentials on the electrons and on their x, y and z spin to those on this many channels."""
    return np.array(CHANNELS[count], float)


@dataclass(frozen=True, eq=False)
class Semilocal:
    """Calling it with densities gives the energy density, and its derivative by each of them."""

    integrator: Any
    xc: str
    family: str

    def __call__(self, rho: Array) -> tuple[Array, Array]:
        rho = _with_some_slope(rho) if len(rho) > 1 and DERIVATIVES[self.family] else rho
        if len(rho) == 4 and is_along_moment(self.integrator, self.xc):
            return along_moment(self.integrator, self.xc)(rho)
        if len(rho) == 4:
            return self._of_spinors(rho)
        given, spin = (rho, 1) if len(rho) == 2 else (rho[0], 0)
        per_electron, potential = self.integrator.eval_xc_eff(self.xc, given, 1, xctype=self.family, spin=spin)[:2]
        return rho[:, 0].sum(axis=0) * per_electron, potential.reshape(rho.shape)

    def _of_spinors(self, rho: Array) -> tuple[Array, Array]:
        scheme = self.integrator.collinear[0]
        if scheme == "m":
            given = rho[:, 0] if self.family == "LDA" else rho
            multicollinear = self.integrator.mcfun_eval_xc_adapter(self.xc)
            per_electron, potential = multicollinear(self.xc, given, 1, xctype=self.family)[:2]
            return rho[0, 0] * per_electron, potential.reshape(rho.shape)
        if scheme == "n":
            size = np.linalg.norm(rho[1:], axis=0)
            axis = rho[1:] / np.where(size < NO_SPIN, np.inf, size)
        else:
            axis = np.reshape([0, 0, 1], (3, 1, 1))
        for_two_spins = lib.view(self.integrator, dft.numint.NumInt)
        energy, by_n, by_s = collinear(for_two_spins, self.xc, self.family, rho[0], (axis * rho[1:]).sum(axis=0))
        return energy, np.concatenate([[by_n], axis * by_s])


def _with_some_slope(rho: Array) -> Array:
    """Where the spins' gradients cancel, as at an antiferromagnet's centres of inversion, Libxc gives NaN for PBE."""
    charged = on_channels(len(rho))[:, 0]
    least = LEAST_SLOPE * np.abs(rho[:, 1:4]).max(axis=(0, 1))
    is_flat = np.abs(np.tensordot(charged, rho[:, 1:4], 1)).max(axis=0) < least
    if not is_flat.any():
        return rho
    tilted = rho.copy()
    tilted[:, 1] += np.outer(charged, 2 * least * is_flat)
    return tilted


def density_of(left: Array, right: Array, family: str) -> Array:
    """From two sets of functions, each with its derivatives, whose products add up to the density."""
    rho = np.einsum("ig,cig->cg", left[0], right)
    rho[1:] *= 2
    return np.vstack([rho, np.einsum("cig,cig->g", left[1:], right[1:]) / 2]) if family == "MGGA" else rho


def half_matrices(ao: Array, potential: Array, family: str, precision: type) -> Array:
    """For each channel, an H with H + Hᵀ the matrix of the potential, which comes multiplied by the grid's weights."""
    size = np.abs(potential).max() or np.float64(1.0)  # scaled to 1, it has few subnormal numbers, which are slow
    ao, potential = ao.astype(precision, copy=False), (potential / size).astype(precision, copy=False)
    potential[:, 0] /= 2
    halves = np.array([np.einsum("cig,cg->ig", ao, v[: len(ao)]) @ ao[0].T for v in potential])
    for gradient in ao[1:] if family == "MGGA" else ():
        halves += (gradient * (potential[:, 4:] / 4)) @ gradient.T
    return np.asarray(size * halves)
