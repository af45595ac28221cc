"""A noncollinear GGA that is collinear along the local moment. PySCF has this scheme, "ncol", only for the LDA.

With F(s, ∇s) the collinear energy density for a spin density s, Kübler, Höck, Sticht and Williams take F(|m|, m̂·∇m).
That jumps at a node of m, where m̂ turns at once and ∇m does not, and antiferromagnets do not converge. So we add

    w [F(0, ∇m) − F(0, m̂·∇m)],    w = (1 − m² / (NODE |∇m|)²)³, or 0 where that is negative.

At s = 0, F depends on ∇s only through |∇s|² and |∇n·∇s|. F(0, ∇m) takes both summed over the components of m, as
Scalmani and Frisch do. At a node it alone is left, and it needs no axis. On collinear spins the bracket vanishes.

Densities have the shape (channel, variable, point): n, m_x, m_y and m_z, each followed by its gradient.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import dft, lib

from ..support.arrays import Array

NODE = 0.25  # bohr; the distance from a node of m within which the axis gives way. About the spacing of a grid
ROUNDING = 1e-8  # a smaller |m| / |∇m| or |∇m| / n, in atomic units, is noise that must not be divided by
EMPTY = 1e-20  # a density at which every functional has been cut off
NEGATIVE = 1e-12  # a density further below zero is not rounding
GRADIENT = slice(1, 4)


@dataclass(frozen=True, eq=False)
class AlongMoment:
    """Calling it with densities gives the energy density, and its derivative by each of them."""

    integrator: Any  # PySCF's, for collinear densities
    xc: str

    def __call__(self, rho: Array) -> tuple[Array, Array]:
        n, m = rho[0], rho[1:]
        size = np.linalg.norm(m[:, 0], axis=0)
        steepness = np.linalg.norm(m[:, GRADIENT], axis=(0, 1))
        has_axis = size > ROUNDING * steepness
        varies = steepness > ROUNDING * np.maximum(n[0], EMPTY)
        axis = _unit(np.where(has_axis, m[:, 0], _along_density(rho)))  # on a node, that of the potential
        s = np.einsum("kg,kvg->vg", axis, m)
        energy, by_n, by_s = collinear(self.integrator, self.xc, "GGA", n, s)

        potential = np.zeros_like(rho)
        near = np.flatnonzero(varies & (size < NODE * steepness))
        if len(near):
            more, potential[..., near], by_slope = self._at_nodes(rho[..., near], s[..., near])
            energy[near] += more
            by_s[GRADIENT, near] += by_slope

        by_axis = np.einsum("vg,kvg->kg", by_s[GRADIENT], m[:, GRADIENT] - axis[:, None] * s[GRADIENT])
        potential[0] += by_n
        potential[1:] += axis[:, None] * by_s
        potential[1:, 0] += by_axis / np.where(has_axis & varies, size, np.inf)
        return energy, potential

    def _at_nodes(self, rho: Array, s: Array) -> tuple[Array, Array, Array]:
        """The added term, its derivative by the densities at a fixed ∇s = m̂·∇m, and that by ∇s."""
        moment, slopes = rho[1:, 0], rho[1:, GRADIENT]
        whole, potential = self._unpolarised(rho)
        projected, by_n, by_s = collinear(self.integrator, self.xc, "GGA", rho[0], s * [[0], [1], [1], [1]])
        bracket = whole - projected
        potential[0] -= by_n

        reach = NODE**2 * (slopes**2).sum(axis=(0, 1))
        ratio = (moment**2).sum(axis=0) / reach
        weight = (1 - ratio) ** 3
        by_ratio = -3 * (1 - ratio) ** 2 * bracket
        potential *= weight
        potential[1:, 0] = 2 * by_ratio / reach * moment
        potential[1:, GRADIENT] -= 2 * by_ratio * ratio * NODE**2 / reach * slopes
        return weight * bracket, potential, -weight * by_s[GRADIENT]

    def _unpolarised(self, rho: Array) -> tuple[Array, Array]:
        """F(0, ∇m), and its derivative by the densities."""
        n = rho[0]
        slopes = rho[1:, GRADIENT]
        mixed = _along_density(rho)
        steepness = np.linalg.norm(n[GRADIENT], axis=0)
        along = np.linalg.norm(mixed, axis=0) / np.where(steepness > 0, steepness, np.inf)
        across = np.sqrt(np.maximum((slopes**2).sum(axis=(0, 1)) - along**2, 0))
        # Two spins whose gradients have the same products: ∇n lies along x, and ∇s in the plane of x and y.
        spins = np.array([[n[0], steepness + sign * along, sign * across, 0 * across] for sign in (1, -1)]) / 2
        per_electron, up, down, up_up, up_down, down_down = self.integrator.eval_xc1(self.xc, spins, 1, 1)

        by_mixed = (up_up - down_down) / 2 * _unit(mixed)
        potential = np.zeros_like(rho)
        potential[0, 0] = (up + down) / 2
        potential[0, GRADIENT] = (up_up + up_down + down_down) / 2 * n[GRADIENT]
        potential[0, GRADIENT] += np.einsum("kg,kxg->xg", by_mixed, slopes)
        potential[1:, GRADIENT] = (up_up - up_down + down_down) / 2 * slopes + by_mixed[:, None] * n[GRADIENT]
        return n[0] * per_electron, potential


def collinear(integrator: Any, xc: str, family: str, n: Array, s: Array) -> tuple[Array, Array, Array]:
    """F, and its derivatives by the variables of n and of s.

    In a cell, interpolation can make one spin's density negative. It then counts as none, in the derivatives too.
    """
    spins = np.array([n + s, n - s]) / 2
    present = spins[:, :1] > -NEGATIVE
    spins *= present
    per_electron, potentials = integrator.eval_xc_eff(xc, spins, 1, xctype=family, spin=1)[:2]
    up, down = potentials * present
    return spins[:, 0].sum(axis=0) * per_electron, (up + down) / 2, (up - down) / 2


def _along_density(rho: Array) -> Array:
    """∇n·∇m, for each component of m."""
    return np.asarray(np.einsum("xg,kxg->kg", rho[0, GRADIENT], rho[1:, GRADIENT]))


def _unit(vectors: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=0)
    return np.asarray(vectors / np.where(lengths > 0, lengths, np.inf))


def is_along_moment(integrator: Any, xc: str) -> bool:
    """Whether PySCF's integrator has been set to "ncol", for a GGA."""
    return getattr(integrator, "collinear", "").startswith("n") and integrator._xc_type(xc) == "GGA"


def along_moment(integrator: Any, xc: str) -> AlongMoment:
    """With the functional of one of PySCF's integrators for spinors."""
    return AlongMoment(lib.view(integrator, dft.numint.NumInt), xc)


class LocalAxis:
    """A mixin that gives it to PySCF's own builds. Those for "mcol" take any function of the densities at a point."""

    def _gks_mcol_vxc(self, mol: Any, grids: Any, xc: str, *args: Any, **kwargs: Any) -> Any:
        plain = lib.view(self, lib.drop_class(type(self), LocalAxis))
        if is_along_moment(self, xc):

            def per_electron(xc: str, rho: Array, **_: Any) -> tuple[Array, Array]:
                energy, potential = along_moment(self, xc)(rho)
                return energy / np.maximum(rho[0, 0], EMPTY), potential

            plain.set(collinear="mcol", mcfun_eval_xc_adapter=lambda _: per_electron)
        return plain._gks_mcol_vxc(mol, grids, xc, *args, **kwargs)
