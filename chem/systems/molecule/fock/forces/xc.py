"""The gradient of the semilocal energy, on points that stay fixed in space.

With φ = Dχ, moving one function by δχ changes ρ by 2φ δχ, ∇ρ by 2(∇φ δχ + φ ∇δχ), and τ by ∇φ·∇δχ.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .....support.arrays import Array, ao_atoms
from ....grid import Grid, GridBlock
from ..xc import density_of

SECOND = ((4, 5, 6), (5, 7, 8), (6, 8, 9))  # where PySCF keeps ∂x∂y


def xc_gradient(integrator: Any, xc: str, grid: Grid, orbitals: Sequence[Array]) -> Array:
    """`grid` holds one derivative more than the energy needs."""
    kind, spins = integrator._xc_type(xc), len(orbitals)

    def integrate(block: GridBlock, ao: Array) -> Array:
        near = [c[block.functions] for c in orbitals]
        values = [c.T @ ao[: 1 if kind == "LDA" else 4] for c in near]
        rho = np.array([density_of(psi, psi, kind) for psi in values])
        potential = integrator.eval_xc_eff(xc, rho if spins == 2 else rho[0], 1, xctype=kind, spin=spins - 1)[1]
        first, second = np.zeros_like(ao[0]), np.zeros_like(ao[1:4])  # what multiplies ∂xχ, and each ∂x∂yχ
        for c, psi, v in zip(near, values, potential.reshape(rho.shape) * block.weights, strict=True):
            first += c @ np.einsum("cig,cg->ig", psi, v[: len(psi)])
            if kind == "GGA":
                second += v[1:4, None] * (c @ psi[0])
            elif kind == "MGGA":
                second += c @ (v[1:4, None] * psi[0] + v[4] / 2 * psi[1:])
        slopes = np.einsum("xig,ig->ix", ao[1:4], first)
        for x, row in enumerate(SECOND) if kind != "LDA" else ():
            slopes[:, x] += sum(np.einsum("ig,ig->i", ao[xy], part) for xy, part in zip(row, second, strict=True))
        return slopes

    total = np.zeros((grid.mol.nao, 3))
    for block, slopes in grid.map(integrate):
        total[block.functions] -= 2 * slopes
    return np.asarray(np.eye(grid.mol.natm)[ao_atoms(grid.mol)].T @ total)
