"""Weights from the basis functions. P is the diagonal matrix of a region's coefficients, and S the overlap."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pyscf import lo

from ..arrays import Array, Mole, power
from ..regions import Region
from ..system import System
from .base import Weights


class OrbitalWeights(Weights):
    """W = (L P Rᵀ + R P Lᵀ)/2 over AOs, for two matrices L and R that depend on the geometry alone."""

    def factors(self, mol: Mole, overlap: Array) -> tuple[Array, Array]:
        raise NotImplementedError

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


@dataclass(frozen=True)
class Lowdin(OrbitalWeights):
    """S^½ P S^½."""

    name = "lowdin"

    def factors(self, mol: Mole, overlap: Array) -> tuple[Array, Array]:
        return (power(overlap, 0.5),) * 2


@dataclass(frozen=True)
class MetaLowdin(OrbitalWeights):
    """S C P Cᵀ S, with C PySCF's meta-Löwdin orbitals."""

    name = "meta-lowdin"

    def factors(self, mol: Mole, overlap: Array) -> tuple[Array, Array]:
        return (overlap @ lo.orth_ao(mol, "meta_lowdin", s=overlap),) * 2
