"""The gradient of the fitted Coulomb and exchange energy.

With the metric V, the fit of the density is c = V⁻¹(P|D), and that of an orbital pair C_ij = V⁻¹(P|ij). For a share a
of exchange, summed over the spins,

    dE = Σ Γ_Pμν d(μν|P) − ½ Σ G_PQ dV_PQ,   Γ_P = c_P D − a Σ C_Pij φ_i φ_jᵀ,   G = ccᵀ − a Σ C_ij C_ijᵀ.

An integral does not change when its three centres move together, so its derivative by the first gives all the others.
The derivative integrals are made a patch at a time, and never stored.
"""

from collections.abc import Sequence

import numpy as np

from .....support.arrays import Array, Mole, sum_by_atom
from .....support.threads import parallel_map
from ..fit import Fit, shell_groups
from ..integrals import ThreeCentre, two_centre
from ..pairs import near_shells, patches

OVERLAP = 1e-8  # dropping pairs that overlap by less keeps a gradient within 1e-8 of PySCF's


def fitted_gradient(
    mol: Mole, auxiliary: Mole, omega: float, fit: Fit, orbitals: Sequence[Array], exchange: float
) -> Array:
    """For the operator with this ω, which has the Coulomb energy too if that is 0.

    `orbitals` has, for each spin or for both at once, a C whose CCᵀ is the density matrix.
    """
    density = sum((c @ c.T for c in orbitals), np.zeros((mol.nao, mol.nao))) * (not omega)
    share, exchanged = exchange * len(orbitals) / 2, [c for c in orbitals if exchange and c.size]
    of_density, of_pairs, overlaps = _coefficients(fit, density, exchanged, share)
    integrals, near = ThreeCentre(mol, auxiliary, {omega: 1.0}, "int3c2e_ip1"), near_shells(mol, OVERLAP)
    starts, depth = mol.ao_loc, int(auxiliary.nao)

    def forces(shells: tuple[int, int]) -> Array:
        """2 Σ Γ_Pμν (∇μ ν|P) over the μ of these shells, with the shape (3, P)."""
        own, total = slice(*starts[list(shells)]), np.zeros((3, depth))
        halves = [(pairs.reshape(-1, len(pairs)) @ c[own].T).reshape(len(pairs), -1) for c, pairs in both]
        for patch in patches(near, *shells):
            other, block = slice(starts[patch.other_first], starts[patch.other_end]), integrals(patch)
            total += of_density * (block.reshape(3, depth, -1) @ density[other, own].ravel())
            if exchanged:
                gamma = sum(c[other] @ half for c, half in zip(exchanged, halves, strict=True))
                gamma = np.reshape(gamma, (block.shape[2], depth, -1)).swapaxes(0, 1).reshape(depth, -1)
                total -= share * np.einsum("xpk,pk->xp", block.reshape(3, depth, -1), gamma)
        return 2 * total

    both, groups = list(zip(exchanged, of_pairs, strict=True)), shell_groups(mol, near, 3 * depth)
    on_auxiliary = np.einsum("xpq,pq->xp", two_centre(auxiliary, {omega: 1.0}, "int2c2e_ip1"), overlaps)
    gradient = np.zeros((mol.natm, 3))
    for (first, _), part in zip(groups, parallel_map(forces, groups), strict=True):
        gradient[mol.bas_atom(first)] -= part.sum(axis=1)
        on_auxiliary += part
    return gradient + sum_by_atom(auxiliary, on_auxiliary.T)


def _coefficients(
    fit: Fit, density: Array, orbitals: Sequence[Array], share: float
) -> tuple[Array, list[Array], Array]:
    """c; for each set of orbitals, C with the shape (i, P, j); and G."""
    packed, triangles = fit.pairs.pack(density), [np.tril_indices(c.shape[1]) for c in orbitals]

    def project(piece: Array) -> Array:
        square = fit.pairs.unpack(piece) if orbitals else piece
        pairs = [(c.T @ square @ c)[:, i, j] for c, (i, j) in zip(orbitals, triangles, strict=True)]
        return np.column_stack([piece @ packed, *pairs])

    ends = np.cumsum([1, *(len(i) for i, _ in triangles)])
    of_density, *packed_pairs = np.split(fit.coefficients(project, ends[-1]), ends[:-1], axis=1)
    of_pairs = [np.empty((c.shape[1], len(of_density), c.shape[1])) for c in orbitals]
    overlaps = of_density @ of_density.T
    for square, pairs, (i, j) in zip(of_pairs, packed_pairs, triangles, strict=True):
        square[i, :, j] = square[j, :, i] = pairs.T
        pairs *= np.sqrt(np.where(i == j, 1, 2))
        overlaps -= share * (pairs @ pairs.T)
    return of_density[:, 0], of_pairs, overlaps
