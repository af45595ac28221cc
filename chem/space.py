"""The translation between PySCF's matrices and splitopt's.

X holds the occupied orbitals in an orthonormal basis, and Y = XXᵀ. A restricted object has one block, with the density
matrix 2Y, so its gradient is twice the Fock matrix and its constraint matrices are twice the weights. An unrestricted
one has a block for each spin. Either way a multiplier is per electron.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyscf import lib, scf
from scipy.linalg.lapack import get_lapack_funcs

import splitopt as so

from .arrays import Array, MeanField, power

RANK_TOLERANCE = 1e-13  # rounding in the entries of a projector


class Space:
    """The orbital space of a mean-field object. Lists of arrays have one entry for each block."""

    def __init__(self, mf: MeanField) -> None:
        self.overlap = scf.hf.get_ovlp(mf.mol)
        self.basis = scf.hf.check_linear_dependency(self.overlap)  # drops the same null space as PySCF's own SCF
        if self.basis.shape[1] == len(self.overlap):
            self.basis = power(self.overlap, -0.5)
        self.dual_basis = self.overlap @ self.basis
        self.unrestricted = isinstance(mf, scf.uhf.UHF)
        self.occupancy = 1 if self.unrestricted else 2
        self.counts = tuple(map(int, mf.nelec)) if self.unrestricted else (mf.mol.nelectron // 2,)
        self.size = self.basis.shape[1]
        if max(self.counts) > self.size:
            raise ValueError(f"the basis has {self.size} independent functions, too few for {max(self.counts)} orbitals")
        factors = [so.Stiefel(self.size, p) for p in self.counts]
        self.manifold: so.Manifold = so.Product(*factors) if self.unrestricted else factors[0]

    def blocks(self, value: Any) -> list[Array]:
        """The blocks of a point of splitopt, or of an array in PySCF's shape."""
        return [np.asarray(block) for block in (value if self.unrestricted else [value])]

    def point(self, blocks: Sequence[Array]) -> Any:
        return so.Parts(blocks) if self.unrestricted else blocks[0]

    def stack(self, blocks: Sequence[Array]) -> Array:
        """Blocks in PySCF's shape."""
        return np.array(blocks if self.unrestricted else blocks[0])

    def orthonormal(self, matrix: Array) -> Array:
        """An operator's matrix over AOs, in the orthonormal basis."""
        return self.basis.T @ matrix @ self.basis

    def gradient(self, fock: Array) -> Any:
        return self.point([self.occupancy * self.orthonormal(block) for block in self.blocks(fock)])

    def operator(self, weight: Array, axis: tuple[float, float, float] | None) -> Any:
        """The constraint matrix that counts electrons, or spin, with a weight given in the orthonormal basis."""
        return self.point([weight, weight if axis is None else -weight] if self.unrestricted else [2 * weight])

    def density(self, y: Any) -> Array:
        """The AO density matrix. If Y is positive it carries its orbitals, which make a Fock build cheaper."""
        factors = [_factor(block) for block in self.blocks(y)]
        roots = [self.basis @ factor for factor in factors if factor is not None]
        if len(roots) < len(factors):
            return self.stack([self.occupancy * self.basis @ block @ self.basis.T for block in self.blocks(y)])
        width = max(1, *(root.shape[1] for root in roots))
        return lib.tag_array(
            self.stack([self.occupancy * root @ root.conj().T for root in roots]),
            mo_coeff=self.stack([np.pad(root, ((0, 0), (0, width - root.shape[1]))) for root in roots]),
            mo_occ=self.stack([self.occupancy * (np.arange(width) < root.shape[1]).astype(float) for root in roots]),
        )

    def from_density(self, dm: Any) -> Any:
        """The Y of a density matrix, total or resolved by spin."""
        dm, n = np.asarray(dm), len(self.overlap)
        if dm.shape not in ((n, n), (2, n, n)) or dm.dtype.kind not in "iuf":
            raise ValueError(f"dm0 must be real with shape {(n, n)} or {(2, n, n)}, not {dm.dtype} {dm.shape}")
        if not np.isfinite(dm).all():
            raise ValueError("dm0 has entries that are not finite")
        spins = dm if dm.ndim == 3 else np.array([dm, dm]) / 2
        return self.point(list(self.dual_basis.T @ (spins if self.unrestricted else spins.mean(0)[None]) @ self.dual_basis))

    def from_orbitals(self, mo_coeff: Any, mo_occ: Any) -> Any:
        """The X of occupied orbitals."""
        pairs = zip(self.blocks(mo_coeff), self.blocks(mo_occ), strict=True)
        return self.point([self.dual_basis.T @ c[:, occ > 0] for c, occ in pairs])

    def orbitals(self, x: Any, hamiltonian: Any) -> tuple[Array, Array, Array]:
        """mo_energy, mo_coeff and mo_occ: the Hamiltonian diagonalised among the occupied, then among the empty."""
        energies, coefficients, occupations = [], [], []
        for occupied, matrix in zip(self.blocks(x), self.blocks(hamiltonian), strict=True):
            p = occupied.shape[1]
            spaces = np.split(np.linalg.qr(occupied, mode="complete")[0], [p], axis=1)
            solved = [np.linalg.eigh(v.conj().T @ matrix @ v / self.occupancy) for v in spaces]
            energies.append(np.concatenate([values for values, _ in solved]))
            coefficients.append(self.basis @ np.hstack([v @ u for v, (_, u) in zip(spaces, solved, strict=True)]))
            occupations.append(self.occupancy * (np.arange(self.size) < p).astype(float))
        return self.stack(energies), self.stack(coefficients), self.stack(occupations)


def _factor(y: Array) -> Array | None:
    """A narrow L with Y = LLᴴ, by pivoted Cholesky, or None if Y is indefinite."""
    triangle, pivots, rank, _ = get_lapack_funcs("pstrf", (y,))(y, tol=RANK_TOLERANCE, lower=True)
    factor = np.zeros((len(y), rank), y.dtype)
    factor[pivots - 1] = np.tril(triangle[:, :rank])
    return factor if np.abs(factor @ factor.conj().T - y).max() < RANK_TOLERANCE else None
