"""The gradient of the fitted Coulomb and exchange energy.

With the metric V, the fit of the density is c = V⁻¹(P|D), and that of an orbital pair C_ij = V⁻¹(P|ij). For a share a
of exchange, summed over the spins,

    dE = Σ Γ_Pμν d(μν|P) − ½ Σ G_PQ dV_PQ,   Γ_P = c_P D − a Σ C_Pij φ_i φ_jᵀ,   G = ccᵀ − a Σ C_ij C_ijᵀ.

An integral does not change when its three centres move together, so its derivative by the first gives all the others.
Integrals are made a slice at a time, and never stored.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
from pyscf import df, lib

from .....support.arrays import Array, Mole, ao_atoms
from .....support.threads import parallel_map

SLICE_VALUES = 2_000_000  # integrals made at once: enough to hide the set-up of each call


def fitted_gradient(mol: Mole, auxiliary: Mole, orbitals: Sequence[Array], coulomb: float, exchange: float) -> Array:
    """`orbitals` has, for each spin or for both at once, a C whose CCᵀ is the density matrix."""
    density, slices = sum(c @ c.T for c in orbitals), _slices(auxiliary, max(1, SLICE_VALUES // mol.nao**2))
    share, exchanged = exchange * len(orbitals) / 2, [c for c in orbitals if exchange and c.size]
    ends = np.cumsum([1, *(c.shape[1] ** 2 for c in exchanged)])

    def integrals(shells: range, name: str, symmetry: str) -> Array:
        where = (0, mol.nbas, 0, mol.nbas, shells.start, shells.stop)
        return np.asarray(df.incore.aux_e2(mol, auxiliary, name, symmetry, shls_slice=where))

    def projections(shells: range) -> Array:
        """A row for each P: (P|D), and then every (P|ij)."""
        square = lib.unpack_tril(np.ascontiguousarray(integrals(shells, "int3c2e", "s2ij").T))
        pairs = [(c.T @ square @ c).reshape(len(square), -1) for c in exchanged]
        return np.hstack([square.reshape(len(square), -1) @ np.reshape(density, (-1, 1)), *pairs])

    fit = _solve(auxiliary.intor("int2c2e", hermi=1), np.vstack(list(parallel_map(projections, slices))))

    def forces(shells: range) -> Array:
        """Σ_ν Γ_Pμν (∇μ ν|P), with shape (3, P, μ)."""
        rows = fit[auxiliary.ao_loc[shells.start] : auxiliary.ao_loc[shells.stop]]
        gamma = coulomb * rows[:, :1, None] * density
        for c, pairs in zip(exchanged, np.split(rows, ends, axis=1)[1:], strict=False):
            gamma -= (share * c) @ (pairs.reshape(-1, c.shape[1], c.shape[1]) @ c.T)
        return np.einsum("xpnm,pnm->xpm", integrals(shells, "int3c2e_ip1", "s1").transpose(0, 3, 2, 1), gamma)

    table = 2 * np.concatenate(list(parallel_map(forces, slices)), axis=1)
    overlaps = coulomb * fit[:, :1] @ fit[:, :1].T - share * (fit[:, 1:] @ fit[:, 1:].T)
    on_auxiliary = table.sum(axis=2) + np.einsum("xpq,pq->xp", auxiliary.intor("int2c2e_ip1"), overlaps)
    owners = np.eye(mol.natm)
    return np.asarray((on_auxiliary @ owners[ao_atoms(auxiliary)] - table.sum(axis=1) @ owners[ao_atoms(mol)]).T)


def _slices(auxiliary: Mole, size: int) -> list[range]:
    """Runs of whole shells with about this many functions."""
    starts = np.unique(auxiliary.ao_loc[:-1] // size, return_index=True)[1].tolist()
    return list(map(range, starts, [*starts[1:], auxiliary.nbas]))


def _solve(metric: Array, right: Array) -> Array:
    """As PySCF does for the energy: a metric that is not definite, as a long-range one, loses its null space."""
    try:
        return np.asarray(scipy.linalg.cho_solve(scipy.linalg.cho_factor(metric, lower=True), right))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(metric)
        kept = values > df.incore.LINEAR_DEP_THR
        return np.asarray((vectors[:, kept] / values[kept]) @ (vectors[:, kept].T @ right))
