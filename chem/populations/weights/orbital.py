"""Weights from the basis functions. P is the diagonal matrix of a region's coefficients, and S the overlap."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pyscf import lo

from ...support.arrays import Array, Mole, ao_atoms, power, sum_by_atom
from ...systems import System
from ..regions import Region
from .base import Weights

STEP = 1e-4  # bohr, for central differences


class OrbitalWeights(Weights):
    """W = (L P Rᵀ + R P Lᵀ)/2 over AOs, for two matrices L and R that depend on the geometry through S alone."""

    @abstractmethod
    def factors(self, mol: Mole, overlap: Array) -> tuple[Array, Array]: ...

    def matrices(self, system: System, regions: Sequence[Region]) -> list[Array]:
        left, right = (system.space.spatial.T @ factor for factor in self.factors(system.mol, system.space.overlap))
        halves = ((left * region.orbitals) @ right.T / 2 for region in regions)
        return [half + half.T for half in halves]


@dataclass(frozen=True)
class Mulliken(OrbitalWeights):
    """(PS + SP)/2."""

    name = "mulliken"

    def factors(self, mol: Mole, overlap: Array) -> tuple[Array, Array]:
        return overlap, np.eye(len(overlap))

    def derivative(self, system: System, regions: Sequence[Region], densities: Sequence[Array]) -> Array:
        selected = [density * region.orbitals for region, density in zip(regions, densities, strict=True)]
        return _through_overlap(system, np.sum(selected, axis=0))


@dataclass(frozen=True)
class Lowdin(OrbitalWeights):
    """S^½ P S^½."""

    name = "lowdin"

    def factors(self, mol: Mole, overlap: Array) -> tuple[Array, Array]:
        return (power(overlap, 0.5),) * 2

    def derivative(self, system: System, regions: Sequence[Region], densities: Sequence[Array]) -> Array:
        # In the eigenbasis of S, d(S^½)_ij = dS_ij / (√s_i + √s_j).
        values, vectors = np.linalg.eigh(system.space.overlap)
        roots = np.sqrt(np.maximum(values, 1e-14))
        by_root = vectors.T @ _by_factor(power(system.space.overlap, 0.5), regions, densities) @ vectors
        return _through_overlap(system, vectors @ (by_root / (roots[:, None] + roots)) @ vectors.T)


@dataclass(frozen=True)
class MetaLowdin(OrbitalWeights):
    """S C P Cᵀ S, with C PySCF's meta-Löwdin orbitals. Its derivative is numerical, which needs no further SCF."""

    name = "meta-lowdin"

    def factors(self, mol: Mole, overlap: Array) -> tuple[Array, Array]:
        return (overlap @ lo.orth_ao(mol, "meta_lowdin", s=overlap),) * 2

    def derivative(self, system: System, regions: Sequence[Region], densities: Sequence[Array]) -> Array:
        mol, overlap, owners = system.mol, system.space.overlap, ao_atoms(system.mol)
        atomic, slopes = lo.orth.restore_ao_character(mol), system.overlap_slopes()

        def population(atom: int, axis: int, step: float) -> float:
            half = step * slopes[axis] * (owners == atom)[:, None]
            moved = overlap + half + half.T
            factor = moved @ lo.orth_ao(mol, "meta_lowdin", pre_orth_ao=atomic, s=moved)
            return float(np.vdot(factor, _by_factor(factor, regions, densities))) / 2

        step = min(STEP, 0.1 * np.linalg.eigvalsh(overlap)[0] ** 0.5)  # S must stay positive
        differences = [population(a, x, step) - population(a, x, -step) for a in range(mol.natm) for x in range(3)]
        return np.reshape(differences, (mol.natm, 3)) / (2 * step)


def _by_factor(factor: Array, regions: Sequence[Region], densities: Sequence[Array]) -> Array:
    """The derivative of Σ_k Tr(D_k L P_k Lᵀ) by L."""
    return np.sum([2 * (d @ factor) * r.orbitals for r, d in zip(regions, densities, strict=True)], axis=0)


def _through_overlap(system: System, by_overlap: Array) -> Array:
    """From a derivative by S to one by the nuclear positions."""
    by_function = np.einsum("xij,ij->ix", system.overlap_slopes(), by_overlap + by_overlap.T)
    return sum_by_atom(system.mol, by_function)
