"""The translation between PySCF's matrices and splitopt's.

X holds the occupied orbitals in an orthonormal basis, and Y = XXᴴ. There is a block for each spin and each sector,
which is a k-point, or a molecule's only one. A restricted object has one spin, with the density matrix 2Y, and a
generalised one has one "spin" of complex spinors. A block's gradient is its Fock matrix, and its constraint matrices
are the weights, each times the electrons that one of its orbitals puts into a cell. So a multiplier is per electron.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyscf import lib, scf
from scipy.linalg.lapack import get_lapack_funcs

import splitopt as so

from ..method import Kind, Method
from ..support.arrays import Array, power, same
from .functional import on_channels
from .start import Start

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
SPIN_MATRICES = np.array([np.eye(2), *PAULI])
IDEMPOTENT = 0.02  # occupations this close to 0 and 1 mean a determinant, whose state a run should keep
NO_LEVEL = 1e30  # PySCF's energy for an orbital that is only padding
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


class Sector:
    """Orbitals that mix only among themselves.

    `points` are its places in PySCF's list of k-points: its own, and then that of its image under time reversal, if it
    stands for that too. `share` is their part of the list.
    """

    def __init__(self, overlap: Array, points: tuple[int, ...] = (0,), share: float = 1.0) -> None:
        self.overlap, self.points, self.share, self.real = overlap, points, share, np.isrealobj(overlap)
        self.spatial = scf.hf.check_linear_dependency(overlap)  # drops the same null space as PySCF's own SCF
        if self.spatial.shape[1] == len(overlap):
            self.spatial = power(overlap, -0.5)
        self.dual = overlap @ self.spatial

    def orthonormal(self, density: Array) -> Array:
        """AO density matrices, in the orthonormal basis."""
        return np.asarray(self.dual.conj().T @ density @ self.dual)


class Space:
    """The orbital space of a method. With `indexed`, PySCF's arrays have an axis for the k-points.

    Lists of arrays have one entry for each block: first all sectors of the first spin. `nelec` is for one cell.
    """

    alignment: so.Alignment = so.Gram()

    def __init__(self, sectors: Sequence[Sector], method: Method, indexed: bool = False) -> None:
        self.sectors, self.nelec, self.indexed, kind = list(sectors), method.nelec, indexed, method.kind
        self.unrestricted, self.spinor = kind is Kind.UNRESTRICTED, kind is Kind.SPINOR
        self.occupancy = 1 if self.unrestricted or self.spinor else 2
        by_spin = self.nelec if self.unrestricted else (self.nelec[0] + self.spinor * self.nelec[1],)
        self.owners, self.counts = self.sectors * len(by_spin), tuple(p for p in by_spin for _ in sectors)
        self.fillings = [self.occupancy * sector.share for sector in self.owners]  # electrons in a cell, per orbital
        self.bases = [self.for_spins(sector.spatial) for sector in self.sectors] * len(by_spin)
        self.overlap = self.by_point([sector.overlap for sector in self.sectors])
        self.sizes = [basis.shape[1] for basis in self.bases]
        self.complex = [self.spinor or not sector.real for sector in self.owners]
        if max(self.counts) > min(self.sizes):
            raise ValueError(
                f"the basis has {min(self.sizes)} independent functions, too few for {max(self.counts):g} orbitals"
            )

    @cached_property
    def manifold(self) -> so.Manifold:
        factors = list(map(so.Stiefel, self.sizes, self.counts, self.complex))
        return so.Product(*factors) if len(factors) > 1 else factors[0]

    @property
    def fixes_spin(self) -> bool:
        """Whether alpha less beta is given."""
        return not self.spinor

    @property
    def points(self) -> int:
        """The number of k-points."""
        return sum(len(sector.points) for sector in self.sectors)

    @property
    def repeats(self) -> bool:
        """Whether a state is that of many cells, each with the same hole or electron."""
        return self.points > 1

    @property
    def has_open_shells(self) -> bool:
        """Whether there are two spins of real orbitals, between which one hole or electron can be told and moved."""
        return self.unrestricted and not self.repeats and self.sectors[0].real

    # Blocks, and PySCF's shapes

    def blocks(self, point: Any) -> list[Array]:
        return [np.asarray(block) for block in (point if len(self.owners) > 1 else [point])]

    def point(self, blocks: Sequence[Array]) -> Any:
        return so.Parts(blocks) if len(self.owners) > 1 else blocks[0]

    def split(self, array: Any) -> list[Array]:
        """The blocks of an array in PySCF's shape."""
        return [block for spin in (array if self.unrestricted else [array]) for block in self.by_sector(spin)]

    def stack(self, blocks: Sequence[Array]) -> Array:
        """Blocks in PySCF's shape."""
        count = len(self.sectors)
        spins = [self.by_point(blocks[start : start + count]) for start in range(0, len(blocks), count)]
        return np.array(spins if self.unrestricted else spins[0])

    def by_sector(self, array: Any) -> list[Array]:
        """The same for one spin. Real sectors give real arrays, unless the imaginary part is more than rounding."""
        found = [np.asarray(array[sector.points[0]] if self.indexed else array) for sector in self.sectors]
        real = [sector.real and not self.spinor for sector in self.sectors]
        return [a.real if cast and np.allclose(a.imag, 0) else a for a, cast in zip(found, real, strict=True)]

    def by_point(self, arrays: Sequence[Array]) -> Array:
        if not self.indexed:
            return arrays[0]
        found = {
            point: array.conj() if reversed_ else array
            for sector, array in zip(self.sectors, arrays, strict=True)
            for reversed_, point in enumerate(sector.points)
        }
        return np.array([found[point] for point in range(self.points)])

    def for_spins(self, matrix: Array) -> Array:
        return np.kron(np.eye(2), matrix) if self.spinor else matrix

    # Operators

    def gradient(self, fock: Array) -> Any:
        parts = zip(self.fillings, self.bases, self.split(fock), strict=True)
        return self.point([filling * basis.conj().T @ block @ basis for filling, basis, block in parts])

    def operator(self, weight: Sequence[Array], components: Sequence[float]) -> Any:
        """The constraint matrix, from each sector's orthonormal weight and what it counts of the four densities."""
        shared = [self.occupancy * sector.share * w for sector, w in zip(self.sectors, weight, strict=True)]
        if self.spinor:
            return self.point([np.kron(np.tensordot(components, SPIN_MATRICES, 1), w) for w in shared])
        return self.point([share * w for share in on_channels(1 + self.unrestricted) @ components for w in shared])

    def populations(self, weights: Sequence[Sequence[Array]], components: Array) -> Array:
        """For each weight, the electrons and the x, y and z spin of a density that is given as by `components`."""
        found = np.zeros((len(weights), 4))
        for k, sector in enumerate(self.sectors):
            density = sector.orthonormal(components[:, k]).reshape(4, -1)
            found += sector.share * np.reshape([(density @ w[k].conj().ravel()).real for w in weights], (-1, 4))
        return found

    # Densities

    def components(self, dm: Array) -> Array:
        """The AO matrices of the electron density and of the x, y and z spin densities, each for every sector."""
        blocks = np.array(self.split(dm))
        if self.spinor:
            found = np.stack([spin_components(block) for block in blocks], axis=1)
            return found.real if all(sector.real for sector in self.sectors) else found
        return _collinear(*(np.split(blocks, 2) if self.unrestricted else (blocks / 2, blocks / 2)))

    def channels(self, dm: Array) -> list[Array]:
        """For each sector, the matrices of the densities that a functional sees: the total, two spins, or four."""
        if self.spinor:
            found = zip(self.sectors, map(spin_components, self.split(dm)), strict=True)
            return [np.ascontiguousarray(parts.real) if sector.real else parts for sector, parts in found]
        blocks = self.split(dm)
        return [np.array(blocks[k :: len(self.sectors)]) for k in range(len(self.sectors))]

    def from_channels(self, potentials: Sequence[Array]) -> Array:
        """The Fock matrix, from the derivatives of an energy by the `channels`."""
        if self.spinor:
            return self.stack([spinor_matrix(parts) for parts in potentials])
        return self.stack([matrix for spin in zip(*potentials, strict=True) for matrix in spin])

    def from_components(self, components: Array) -> Any:
        """The Y of a density given as by `components`, or by one set of matrices for all sectors."""
        components = np.broadcast_to(
            components if components.ndim == 4 else components[:, None], (4, len(self.sectors), *components.shape[-2:])
        )
        each = [
            sector.orthonormal(components[:, k].real if sector.real else components[:, k])
            for k, sector in enumerate(self.sectors)
        ]
        if self.spinor:
            return self.point([spinor_matrix(parts) / 2 for parts in each])
        signs = (1, -1) if self.unrestricted else (0,)
        return self.point([(parts[0] + sign * parts[3]) / 2 for sign in signs for parts in each])

    def density(self, y: Any) -> Array:
        """The AO density matrix. If Y is positive it carries its orbitals, which make a Fock build cheaper."""
        factors = [None if self.spinor else _factor(block) for block in self.blocks(y)]
        roots = [basis @ factor for basis, factor in zip(self.bases, factors, strict=True) if factor is not None]
        if len(roots) < len(factors):
            pairs = zip(self.bases, self.blocks(y), strict=True)
            return self.stack([self.occupancy * basis @ block @ basis.conj().T for basis, block in pairs])
        width = max(1, *(root.shape[1] for root in roots))
        return lib.tag_array(
            self.stack([self.occupancy * root @ root.conj().T for root in roots]),
            mo_coeff=self.stack([np.pad(root, ((0, 0), (0, width - root.shape[1]))) for root in roots]),
            mo_occ=self.stack([self.occupancy * (np.arange(width) < root.shape[1]).astype(float) for root in roots]),
        )

    def from_density(self, dm: Any) -> Any:
        """The Y of a density matrix: a total one, one for each spin, or for spinors their own."""
        dm, total = np.asarray(dm), self.overlap.shape
        shapes = [total, (2, *total)] + [(*total[:-2], 2 * total[-1], 2 * total[-1])] * self.spinor
        may_be_complex = self.spinor or self.indexed or np.iscomplexobj(self.overlap)
        if dm.shape not in shapes or dm.dtype.kind not in ("iufc" if may_be_complex else "iuf"):
            raise ValueError(
                f"dm0 must be a density matrix of shape {' or '.join(map(str, shapes))}, not {dm.dtype} {dm.shape}"
            )
        if not np.isfinite(dm).all():
            raise ValueError("dm0 has entries that are not finite")
        if dm.shape not in shapes[:2]:
            duals = [self.for_spins(sector.dual) for sector in self.sectors]
            pairs = zip(duals, self.split(dm), strict=True)
            return self.point([(dual.conj().T @ block @ dual).astype(complex) for dual, block in pairs])
        spins = (dm / 2, dm / 2) if dm.shape == total else dm
        return self.from_components(_collinear(*(np.array(self.by_sector(spin)) for spin in spins)))

    def determinant(self, y: Any) -> Any:
        """The X of a Y that is nearly a projector of the right rank, or None."""
        found = []
        for block, p in zip(self.blocks(y), self.counts, strict=True):
            (values, vectors), empty = np.linalg.eigh(block), len(block) - p
            if np.abs(values - (np.arange(len(block)) >= empty)).max() > IDEMPOTENT:
                return None
            found.append(vectors[:, empty:])
        return self.point(found)

    # Orbitals

    def from_orbitals(self, orbitals: Orbitals) -> Any:
        """The X of the occupied orbitals. Those of another geometry travel with their atoms."""
        found = []
        for k, (c, occupations) in enumerate(self._carried(orbitals)):
            x = c[:, occupations > 0]
            if np.iscomplexobj(x) and not self.complex[k]:  # a real space, with phases
                x = np.linalg.svd(np.hstack([x.real, x.imag]), full_matrices=False)[0][:, : x.shape[1]]
            found.append(x)
        return self.point(found)

    def _carried(self, orbitals: Orbitals) -> list[tuple[Array, Array]]:
        """For each block the orbitals in its own basis, and their occupations."""
        moves = [
            self.for_spins(sector.spatial.conj().T @ power(sector.overlap, 0.5) @ power(earlier, 0.5))
            for sector, earlier in zip(self.sectors, self.by_sector(orbitals.overlap), strict=True)
        ]
        pairs = enumerate(zip(self.split(orbitals.mo_coeff), self.split(orbitals.mo_occ), strict=True))
        return [(moves[k % len(moves)] @ c, occupations.real) for k, (c, occupations) in pairs]

    def start(self, given: Orbitals | Array | None) -> Start:
        """From nothing, from `Orbitals` or from a density matrix."""
        if given is None:
            return Start()
        if not isinstance(given, Orbitals):
            y = self.from_density(given)
            x = self.determinant(y)
            return Start(y=y) if x is None else Start(x)
        if given.guess is not None:
            return Start(y=self.from_density(given.guess))
        return Start(self.from_orbitals(given), multipliers=given.multipliers)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of `mo_coeff`. As in PySCF, k-points that have dropped functions fill up with zeros."""
        rows, columns = self.bases[0].shape
        return (*[2] * self.unrestricted, *[self.points] * self.indexed, rows, rows if self.indexed else columns)

    def holds(self, mo_occ: Array) -> bool:
        """Whether these could be the occupations of a state here."""
        return same(mo_occ, self.occupations())

    def occupations(self) -> Array:
        return self.stack([self.occupancy * (np.arange(self.shape[-1]) < p).astype(float) for p in self.counts])

    def orbitals(self, x: Any, hamiltonian: Any) -> tuple[Array, Array, Array]:
        """mo_energy, mo_coeff and mo_occ, as the user's kind of object has them."""
        return self.block_orbitals(x, hamiltonian)

    def block_orbitals(self, x: Any, hamiltonian: Any) -> tuple[Array, Array, Array]:
        """The same, where each block has orbitals of its own."""
        found = []
        parts = zip(self.blocks(x), self.blocks(hamiltonian), self.fillings, self.bases, strict=True)
        for block, matrix, filling, basis in parts:
            levels, vectors, occupations = self._levels(block, matrix / filling)
            missing = self.shape[-1] - len(matrix)
            levels, occupations = np.append(levels, np.full(missing, NO_LEVEL)), np.pad(occupations, (0, missing))
            found.append((levels, np.pad(basis @ vectors, ((0, 0), (0, missing))), self.occupancy * occupations))
        mo_energy, mo_coeff, mo_occ = map(self.stack, zip(*found, strict=True))
        return mo_energy, mo_coeff, mo_occ

    def _levels(self, x: Array, hamiltonian: Array) -> tuple[Array, Array, Array]:
        """Of one block: the Hamiltonian diagonalised among the occupied, then among the empty; and the occupations."""
        levels, vectors = zip(*canonical(x, hamiltonian), strict=True)
        return np.concatenate(levels), np.hstack(vectors), (np.arange(len(x)) < x.shape[1]).astype(float)

    def nearest(self, y: Any, template: Any) -> Any:
        """The X, shaped like `template`, whose Y is closest to this matrix."""
        return self.alignment.nearest(self.manifold, y, template)

    def entropy(self, y: Any) -> float:
        return 0.0

    def gap(self, mo_energy: Array, mo_occ: Array) -> float:
        """From the highest occupied level to the lowest empty one of the same spin, at any k-points."""
        spins = zip(*(a if self.unrestricted else [a] for a in (mo_energy, mo_occ > self.occupancy / 2)), strict=True)
        return min(
            float(
                levels[(filled == 0) & (levels < NO_LEVEL)].min(initial=np.inf)
                - levels[filled > 0].max(initial=-np.inf)
            )
            for levels, filled in spins
        )


def _collinear(alpha: Array, beta: Array) -> Array:
    return np.array([alpha + beta, 0 * alpha, 0 * alpha, alpha - beta])


def spin_components(dm: Array) -> Array:
    """From a density matrix of spinors, those of the electron density and of the x, y and z spin densities."""
    n = len(dm) // 2
    return np.asarray(np.einsum("cts,sitj->cij", SPIN_MATRICES, dm.reshape(2, n, 2, n)))


def spinor_matrix(components: Array) -> Array:
    """Σ σ_c ⊗ M_c, over the identity and the three Pauli matrices."""
    return np.asarray(sum(map(np.kron, SPIN_MATRICES, components)))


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
