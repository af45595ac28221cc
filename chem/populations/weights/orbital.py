"""Weights from the basis functions. P is the diagonal matrix of a region's coefficients, and S the overlap."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pyscf import lo

from ...method import Method
from ...support.arrays import Array, Mole, ao_atoms, power
from ...systems import System
from ..regions import Region
from .base import Weights

STEP = 1e-4  # bohr, for central differences


class OrbitalWeights(Weights):
    """W = (L P Rᴴ + R P Lᴴ)/2 over AOs, for two matrices L and R that depend on the geometry through S alone."""

    @abstractmethod
    def factors(self, mol: Mole, overlap: Array) -> tuple[Array, Array]: ...

    def matrices(self, system: System, regions: Sequence[Region]) -> list[list[Array]]:
        by_sector = []
        for sector in system.space.sectors:
            left, right = (sector.spatial.conj().T @ factor for factor in self.factors(system.mol, sector.overlap))
            halves = ((left * region.orbitals) @ right.conj().T / 2 for region in regions)
            by_sector.append([half + half.conj().T for half in halves])
        return [list(weight) for weight in zip(*by_sector, strict=True)]


@dataclass(frozen=True)
class Mulliken(OrbitalWeights):
    """(PS + SP)/2."""

    name = "mulliken"

    def factors(self, mol: Mole, overlap: Array) -> tuple[Array, Array]:
        return overlap, np.eye(len(overlap))

    def derivative(self, system: System, regions: Sequence[Region], densities: Sequence[Array]) -> Array:
        selected = [density * region.orbitals for region, density in zip(regions, densities, strict=True)]
        return system.through_overlap(np.sum(selected, axis=0))


@dataclass(frozen=True)
class Lowdin(OrbitalWeights):
    """S^½ P S^½."""

    name = "lowdin"

    def factors(self, mol: Mole, overlap: Array) -> tuple[Array, Array]:
        return (power(overlap, 0.5),) * 2

    def derivative(self, system: System, regions: Sequence[Region], densities: Sequence[Array]) -> Array:
        # In the eigenbasis of S, d(S^½)_ij = dS_ij / (√s_i + √s_j).
        by_overlap = []
        for sector, *own in zip(system.space.sectors, *densities, strict=True):
            values, vectors = np.linalg.eigh(sector.overlap)
            roots = np.sqrt(np.maximum(values, 1e-14))
            by_root = vectors.conj().T @ _by_factor(power(sector.overlap, 0.5), regions, own) @ vectors
            by_overlap.append(vectors @ (by_root / (roots[:, None] + roots)) @ vectors.conj().T)
        return system.through_overlap(by_overlap)


@dataclass(frozen=True)
class MetaLowdin(OrbitalWeights):
    """S C P Cᵀ S, with C PySCF's meta-Löwdin orbitals. Its derivative is numerical, which needs no further SCF."""

    name = "meta-lowdin"

    def check_method(self, method: Method) -> None:
        method.check_isolated("meta-Löwdin weights (use lowdin) are")

    def factors(self, mol: Mole, overlap: Array) -> tuple[Array, Array]:
        return (overlap @ lo.orth_ao(mol, "meta_lowdin", s=overlap),) * 2

    def derivative(self, system: System, regions: Sequence[Region], densities: Sequence[Array]) -> Array:
        mol, overlap, owners = system.mol, system.space.overlap, ao_atoms(system.mol)
        atomic = lo.orth.restore_ao_character(mol)
        slopes = -mol.intor("int1e_ipovlp")
        densities = [density[0] for density in densities]

        def population(atom: int, axis: int, step: float) -> float:
            half = step * slopes[axis] * (owners == atom)[:, None]
            moved = overlap + half + half.T
            factor = moved @ lo.orth_ao(mol, "meta_lowdin", pre_orth_ao=atomic, s=moved)
            return float(np.vdot(factor, _by_factor(factor, regions, densities))) / 2

        step = min(STEP, 0.1 * np.linalg.eigvalsh(overlap)[0] ** 0.5)  # S must stay positive
        differences = [population(a, x, step) - population(a, x, -step) for a in range(mol.natm) for x in range(3)]
        return np.reshape(differences, (mol.natm, 3)) / (2 * step)


def _by_factor(factor: Array, regions: Sequence[Region], densities: Sequence[Array]) -> Array:
    """The derivative of Σ_k Tr(D_k L P_k Lᴴ) by L."""
    return np.sum([2 * (d @ factor) * r.orbitals for r, d in zip(regions, densities, strict=True)], axis=0)
