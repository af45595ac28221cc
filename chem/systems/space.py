"""The translation between PySCF's matrices and splitopt's.

X holds the occupied orbitals in an orthonormal basis, and Y = XXᵀ. A restricted object has one block, with the density
matrix 2Y, so its gradient is twice the Fock matrix and its constraint matrices are twice the weights. An unrestricted
one has a block for each spin, and a generalised one has one complex block of spinors. In every case a multiplier is per
electron.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import lib, scf
from scipy.linalg.lapack import get_lapack_funcs

import splitopt as so

from ..method import Kind
from ..support.arrays import Array, power

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
SPIN_MATRICES = np.array([np.eye(2), *PAULI])
IDEMPOTENT = 0.02  # occupations this close to 0 and 1 mean a determinant, whose state a run should keep
RANK_TOLERANCE = 1e-13  # rounding in the entries of a projector


@dataclass(frozen=True, eq=False)
class Orbitals:
    """What a run can be started from, at the geometry with this overlap matrix or at a nearby one."""

    mo_coeff: Array
    mo_occ: Array
    overlap: Array
    multipliers: Array
    guess: Array | None = None  # the density matrix that they were rounded from, which is then the real start
    coordinates: Array | None = None  # of their atoms, if those may have moved since
    minimum: bool = False  # whether they are known to be those of a minimum


class Space:
    """The orbital space of a method. Lists of arrays have one entry for each block."""

    def __init__(self, overlap: Array, kind: Kind, nelec: tuple[int, ...]) -> None:
        self.overlap, self.nelec = overlap, nelec
        self.spatial = scf.hf.check_linear_dependency(self.overlap)  # drops the same null space as PySCF's own SCF
        if self.spatial.shape[1] == len(self.overlap):
            self.spatial = power(self.overlap, -0.5)
        self.unrestricted, self.spinor = kind is Kind.UNRESTRICTED, kind is Kind.SPINOR
        copies = np.eye(2 if self.spinor else 1)
        self.basis, self.dual_basis = np.kron(copies, self.spatial), np.kron(copies, self.overlap @ self.spatial)
        self.occupancy = 1 if self.unrestricted or self.spinor else 2
        self.counts = self.nelec if self.unrestricted else (sum(self.nelec) // self.occupancy,)
        self.size = self.basis.shape[1]
        if max(self.counts) > self.size:
            raise ValueError(
                f"the basis has {self.size} independent functions, too few for {max(self.counts)} orbitals"
            )
        factors = [so.Stiefel(self.size, p, complex=self.spinor) for p in self.counts]
        self.manifold: so.Manifold = so.Product(*factors) if self.unrestricted else factors[0]

    def blocks(self, value: Any) -> list[Array]:
        """The blocks of a point of splitopt, or of an array in PySCF's shape."""
        return [np.asarray(block) for block in (value if self.unrestricted else [value])]

    def point(self, blocks: Sequence[Array]) -> Any:
        return so.Parts(blocks) if self.unrestricted else blocks[0]

    def stack(self, blocks: Sequence[Array]) -> Array:
        """Blocks in PySCF's shape."""
        return np.array(blocks if self.unrestricted else blocks[0])

    def gradient(self, fock: Array) -> Any:
        return self.point([self.occupancy * self.basis.T @ block @ self.basis for block in self.blocks(fock)])

    def operator(self, weight: Array, axis: Sequence[float] | None) -> Any:
        """The constraint matrix that counts electrons, or spin along an axis, from an orthonormal weight."""
        if self.spinor:
            return np.kron(np.eye(2) if axis is None else np.tensordot(axis, PAULI, 1), weight).astype(complex)
        return self.point([weight, weight if axis is None else -weight] if self.unrestricted else [2 * weight])

    def components(self, dm: Array) -> Array:
        """The real AO matrices of the electron density and of the x, y and z spin densities."""
        n = len(self.overlap)
        if self.spinor:
            return spin_components(dm).real
        alpha, beta = dm if self.unrestricted else (dm / 2, dm / 2)
        return np.array([alpha + beta, np.zeros((n, n)), np.zeros((n, n)), alpha - beta])

    def from_components(self, components: Array) -> Any:
        """The Y of a density given as by `components`."""
        if self.spinor:
            blocks = [sum(map(np.kron, SPIN_MATRICES, components)) / 2]
        else:
            blocks = [(components[0] + sign * components[3]) / 2 for sign in ((1, -1) if self.unrestricted else (0,))]
        return self.point([self.dual_basis.T @ block @ self.dual_basis for block in blocks])

    def density(self, y: Any) -> Array:
        """The AO density matrix. If Y is positive it carries its orbitals, which make a Fock build cheaper."""
        factors = [None if self.spinor else _factor(block) for block in self.blocks(y)]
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
        """The Y of a density matrix: a total one, one for each spin, or for spinors their own."""
        dm, n = np.asarray(dm), len(self.overlap)
        shapes = [(n, n), (2, n, n)] + [(2 * n, 2 * n)] * self.spinor
        if dm.shape not in shapes or dm.dtype.kind not in ("iufc" if self.spinor else "iuf"):
            raise ValueError(
                f"dm0 must be a density matrix of shape {' or '.join(map(str, shapes))}, not {dm.dtype} {dm.shape}"
            )
        if not np.isfinite(dm).all():
            raise ValueError("dm0 has entries that are not finite")
        if dm.shape == (2 * n, 2 * n):
            return (self.dual_basis.T @ dm @ self.dual_basis).astype(complex)
        alpha, beta = dm if dm.ndim == 3 else (dm / 2, dm / 2)
        return self.from_components(np.array([alpha + beta, 0 * alpha, 0 * alpha, alpha - beta]))

    def determinant(self, y: Any) -> Any:
        """The X of a Y that is nearly a projector of the right rank, or None."""
        found = []
        for block, p in zip(self.blocks(y), self.counts, strict=True):
            values, vectors = np.linalg.eigh(block)
            if np.abs(values - (np.arange(self.size) >= self.size - p)).max() > IDEMPOTENT:
                return None
            found.append(vectors[:, self.size - p :])
        return self.point(found)

    def from_orbitals(self, orbitals: Orbitals) -> Any:
        """The X of the occupied orbitals. Those of another geometry travel with their atoms."""
        moved = self.spatial.T @ power(self.overlap, 0.5) @ power(orbitals.overlap, 0.5)
        moved = np.kron(np.eye(2 if self.spinor else 1), moved)
        pairs = zip(self.blocks(orbitals.mo_coeff), self.blocks(orbitals.mo_occ), strict=True)
        return self.point([moved @ c[:, occ > 0] for c, occ in pairs])

    def start(self, given: Any) -> dict[str, Any]:
        """The arguments of `splitopt.solve` that start from nothing, from `Orbitals` or from a density matrix."""
        if given is None:
            return {}
        if isinstance(given, Orbitals) and given.guess is not None:
            return {"y0": self.from_density(given.guess)}
        if isinstance(given, Orbitals):
            return {"x0": self.from_orbitals(given), "multipliers0": given.multipliers}
        x = self.determinant(y := self.from_density(given))
        return {"y0": y} if x is None else {"x0": x}

    def occupations(self) -> Array:
        return self.stack([self.occupancy * (np.arange(self.size) < p).astype(float) for p in self.counts])

    def orbitals(self, x: Any, hamiltonian: Any) -> tuple[Array, Array, Array]:
        """mo_energy, mo_coeff and mo_occ: the Hamiltonian diagonalised among the occupied, then among the empty."""
        energies, coefficients = [], []
        for occupied, matrix in zip(self.blocks(x), self.blocks(hamiltonian), strict=True):
            levels, orbitals = zip(*canonical(occupied, matrix / self.occupancy), strict=True)
            energies.append(np.concatenate(levels))
            coefficients.append(self.basis @ np.hstack(orbitals))
        return self.stack(energies), self.stack(coefficients), self.occupations()


def spin_components(dm: Array) -> Array:
    """From a density matrix of spinors, those of the electron density and of the x, y and z spin densities."""
    n = len(dm) // 2
    return np.asarray(np.einsum("cts,sitj->cij", SPIN_MATRICES, dm.reshape(2, n, 2, n)))


def canonical(occupied: Array, hamiltonian: Array) -> list[tuple[Array, Array]]:
    """The levels and orbitals of a Hamiltonian within the occupied space, and within the empty one."""
    spaces = np.split(np.linalg.qr(occupied, mode="complete")[0], [occupied.shape[1]], axis=1)
    solved = [np.linalg.eigh(space.conj().T @ hamiltonian @ space) for space in spaces]
    return [(levels, space @ vectors) for space, (levels, vectors) in zip(spaces, solved, strict=True)]


def _factor(y: Array) -> Array | None:
    """A narrow L with Y = LLᴴ, by pivoted Cholesky, or None if Y is indefinite."""
    triangle, pivots, rank, _ = get_lapack_funcs("pstrf", (y,))(y, tol=RANK_TOLERANCE, lower=True)
    factor = np.zeros((len(y), rank), y.dtype)
    factor[pivots - 1] = np.tril(triangle[:, :rank])
    return factor if np.abs(factor @ factor.conj().T - y).max() < RANK_TOLERANCE else None
