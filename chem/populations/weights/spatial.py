"""Weights from a partition of space: atom a has the share w_a = p_a / Σ_b p_b of each point."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ...support.arrays import Array, power
from ...support.validation import check_number
from ...systems import System
from ...systems.grid import GridBlock, Potential
from ..regions import Region
from .base import Weights
from .cells import BeckeCells, Promolecule

NEGLIGIBLE = 1e-14  # a point that adds less than this to the trace of a weight matrix is skipped


class Partition(Protocol):
    def shares(self, block: GridBlock, ao: Array) -> Array:
        """w_a at the points of a block, with shape (atom, point)."""

    def derivative(self, block: GridBlock, ao: Array, loads: Array) -> Array:
        """The derivative of Σ loads[a, g] w_a(g) by the nuclear positions. `ao` must hold gradients."""


@dataclass(frozen=True, kw_only=True)
class SpatialWeights(Weights):
    """W = ∫ w χ_μ χ_ν on the mean-field object's grid.

    With `normalise`, W becomes T W T in the orthonormal basis, with T = (Σ_a W_a)^−½, so that the atoms' weights add up
    to the exact overlap. Without it the quadrature error can put a whole-electron target just out of reach.
    """

    normalise: bool = True

    @abstractmethod
    def partition(self, system: System) -> Partition: ...

    def check(self, region: Region) -> None:
        if region.atoms is None:
            raise ValueError(
                f"{self.name} weights share out whole atoms; {region.words} need lowdin, meta-lowdin or mulliken"
            )

    def matrices(self, system: System, regions: Sequence[Region]) -> list[Array]:
        # Atoms with the same coefficient in every region form one fragment, and need one matrix between them.
        coefficients, labels = np.unique(np.array([region.atoms for region in regions]).T, axis=0, return_inverse=True)
        members = (labels.ravel() == np.arange(len(coefficients))[:, None]).astype(float)
        partition, nao = self.partition(system), system.mol.nao

        def integrate(block: GridBlock, ao: Array) -> Array:
            sizes = np.einsum("ig,ig->g", ao[0], ao[0])
            return np.array([_moment(ao[0], sizes, w) for w in members @ partition.shares(block, ao) * block.weights])

        fragments = np.zeros((len(members), nao, nao))
        for block, parts in system.grid().map(integrate, derivatives=False):
            block.add(fragments, parts)
        basis = system.space.spatial
        if self.normalise:
            basis = basis @ power(basis.T @ fragments.sum(axis=0) @ basis, -0.5)
        return list(basis.T @ np.tensordot(coefficients.T, fragments, 1) @ basis)

    def potential(self, system: System, electrons: Region, spin: Region) -> Potential:
        # The gradient is the quadrature of the exact integral's derivative. Like PySCF's default one, it leaves out the
        # motion of the grid, and the normalisation with it; both vanish as the grid is refined.
        partition, both, up = self.partition(system), np.array(electrons.atoms), np.array(spin.atoms)

        def evaluate(block: GridBlock, ao: Array, charges: Array) -> tuple[Array, Array]:
            coefficients = np.array([both + up, both - up] if len(charges) == 2 else [both])
            return coefficients @ partition.shares(block, ao), partition.derivative(block, ao, coefficients.T @ charges)

        return evaluate

    def function(self, system: System, region: Region, coords: Array) -> Array:
        """The weight function of a region at any points."""
        shares = system.grid_at(coords).map(self.partition(system).shares)
        return np.concatenate([np.array(region.atoms) @ part for _, part in shares])


def _moment(ao: Array, sizes: Array, weights: Array) -> Array:
    """Σ_g w_g χ(g) χ(g)ᵀ, as symmetric products. Some angular grids have negative weights."""
    total = np.zeros((len(ao), len(ao)))
    for sign in (1, -1):
        points = sign * weights * sizes > NEGLIGIBLE
        if points.any():
            scaled = ao.compress(points, axis=1)
            scaled *= np.sqrt(sign * weights[points])
            total += sign * (scaled @ scaled.T)
    return total


@dataclass(frozen=True)
class Hirshfeld(SpatialWeights):
    """Shares in proportion to the densities of the free atoms."""

    name = "hirshfeld"

    def partition(self, system: System) -> Partition:
        return Promolecule(system.free_atoms())


@dataclass(frozen=True)
class Becke(SpatialWeights):
    """Becke's fuzzy cells, sized by Bragg-Slater radii. `radii` overrides those, in Å by element symbol."""

    radii: Mapping[str, float] = field(default_factory=dict)

    name = "becke"

    def __post_init__(self) -> None:
        for symbol, radius in self.radii.items():
            if check_number(f"the radius of {symbol}", radius) <= 0:
                raise ValueError(f"the radius of {symbol} must be positive, not {radius}")
        BeckeCells.radius_table(self.radii)

    def partition(self, system: System) -> Partition:
        return BeckeCells(system.mol, self.radii)
