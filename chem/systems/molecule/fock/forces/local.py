"""The gradient of the semilocal energy and of a local potential, in one pass over points that stay fixed in space.

With φ = Dχ, moving one function by δχ changes ρ by 2φ δχ, ∇ρ by 2(∇φ δχ + φ ∇δχ), and τ by ∇φ·∇δχ.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from .....support.arrays import Array, Mole, sum_by_atom
from ....functional import DERIVATIVES, Semilocal, density_of
from ....grid import SECOND, Grid, GridBlock, Potential

CUTOFF = 1e-7  # dropping AO values below this keeps a gradient within 1e-8 of PySCF's


def local_gradient(
    mol: Mole, grids: Any, orbitals: Sequence[Array], functional: Semilocal | None, potential: Potential | None
) -> Array:
    """`orbitals` has, for each spin or for both at once, a C whose CCᵀ is the density matrix."""
    family = functional.family if functional else "LDA"

    def integrate(block: GridBlock, ao: Array) -> tuple[Array, Array | float]:
        near = [c[block.functions] for c in orbitals]
        values = [c.T @ ao[: 1 if family == "LDA" else 4] for c in near]
        rho = np.array([density_of(psi, psi, family) for psi in values])
        potentials = functional(rho)[1] if functional else np.zeros_like(rho)
        added, own = potential(block, ao, rho[:, 0] * block.weights) if potential else (0.0, 0.0)
        potentials[:, 0] += added
        return _slopes(ao, near, values, potentials * block.weights, family), own

    by_function, total = np.zeros((mol.nao, 3)), np.zeros((mol.natm, 3))
    for block, (slopes, own) in Grid.screened(mol, grids, DERIVATIVES[family] + 1, 0.0, CUTOFF).map(integrate):
        by_function[block.functions] -= 2 * slopes
        total += own
    return total + sum_by_atom(mol, by_function)


def _slopes(ao: Array, near: list[Array], values: list[Array], potentials: Array, family: str) -> Array:
    """Half the derivative of the energy by a shift in each function's argument."""
    c, pairs = np.hstack(near), list(zip(values, potentials, strict=True))
    first = c @ np.vstack([np.einsum("cig,cg->ig", psi, v[: len(psi)]) for psi, v in pairs])  # what multiplies ∂xχ
    slopes = np.einsum("xig,ig->ix", ao[1:4], first)
    if family == "LDA":
        return slopes
    if family == "GGA":  # what multiplies each ∂x∂yχ
        second = reduce(np.add, (v[1:4, None] * (own @ psi[0]) for own, (psi, v) in zip(near, pairs, strict=True)))
    else:
        second = c @ np.concatenate([v[1:4, None] * psi[0] + v[4] / 2 * psi[1:] for psi, v in pairs], axis=1)
    for x, row in enumerate(SECOND):
        slopes[:, x] += sum(np.einsum("ig,ig->i", ao[xy], part) for xy, part in zip(row, second, strict=True))
    return slopes
