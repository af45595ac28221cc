"""Weights from a partition of space: atom a has the share w_a = p_a / Σ_b p_b of each point."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from pyscf.data import elements

from ...support.arrays import Array, power
from ...support.spelling import unknown
from ...support.validation import check_positive
from ...systems import System
from ...systems.functional import on_channels
from ...systems.grid import GridBlock, Potential
from ..regions import Region
from .base import Weights
from .cells import BeckeCells, Stockholder, gaussian_atoms

ADJUSTMENTS = {"becke": 1.0, "treutler": 0.5, "none": 0.0}  # the power of the ratio of two radii


class Partition(Protocol):
    def shares(self, block: GridBlock, ao: Any) -> Array:
        """w_a at the points of a block, with shape (atom, point)."""

    def with_derivative(self, block: GridBlock, ao: Any, loads: Array) -> tuple[Array, Array]:
        """Those, and the derivative of Σ loads[a, g] w_a(g) by the nuclear positions."""


@dataclass(frozen=True, kw_only=True)
class SpatialWeights(Weights):
    """W = ∫ w χ_μ χ_ν on the mean-field object's grid.

    With `normalise`, W becomes T W T in the orthonormal basis, with T = (Σ_a W_a)^−½, so that the atoms' weights add up
    to the exact overlap. Without it the quadrature error can put a whole-electron target just outside its range.
    """

    normalise: bool = True

    @abstractmethod
    def partition(self, system: System) -> Partition:
        """The atoms' shares of space in this system."""

    def check(self, region: Region) -> None:
        if region.atoms is None:
            raise ValueError(
                f"{self.name} weights share out whole atoms; {region.words} need lowdin, meta-lowdin or mulliken"
            )

    def matrices(self, system: System, regions: Sequence[Region]) -> list[list[Array]]:
        # Atoms with the same coefficient in every region form one fragment, and need one matrix between them.
        coefficients, labels = np.unique(np.array([region.atoms for region in regions]).T, axis=0, return_inverse=True)
        members = (labels.ravel() == np.arange(len(coefficients))[:, None]).astype(float)
        partition, by_sector = self.partition(system), []
        integrals = system.local_matrices(lambda block, ao: members @ partition.shares(block, ao))
        for sector, fragments in zip(system.space.sectors, integrals, strict=True):
            basis = sector.spatial
            if self.normalise:
                basis = basis @ power(basis.conj().T @ fragments.sum(axis=0) @ basis, -0.5)
            by_sector.append(basis.conj().T @ np.tensordot(coefficients.T, fragments, 1) @ basis)
        return [list(weight) for weight in zip(*by_sector, strict=True)]

    def potential(self, system: System, regions: Sequence[Region]) -> Potential:
        # The gradient is the quadrature of the exact integral's derivative. Like PySCF's default one, it leaves out the
        # motion of the grid, and the normalisation with it; both vanish as the grid is refined.
        partition, by_component = self.partition(system), np.array([region.atoms for region in regions])

        def evaluate(block: GridBlock, ao: Any, charges: Array) -> tuple[Array, Array]:
            coefficients = on_channels(len(charges)) @ by_component
            shares, derivative = partition.with_derivative(block, ao, coefficients.T @ charges)
            return coefficients @ shares, derivative

        return evaluate

    def function(self, system: System, region: Region, coords: Array) -> Array:
        """The weight function of a region at any points."""
        partition, coefficients = self.partition(system), np.array([region.atoms])
        return np.asarray(system.sample(lambda block, ao: coefficients @ partition.shares(block, ao), coords)[0])


@dataclass(frozen=True)
class Hirshfeld(SpatialWeights):
    """Hirshfeld's weights: each atom's share of a point is in proportion to the density of its free atom there.

    Parameters
    ----------
    gaussians : mapping of str to float, optional
        Gaussians in place of the free atoms, as in CP2K, with these widths in Å by element.
    normalise : bool, default True
        Make the atoms' weight matrices add up to the exact overlap matrix. Without that, the quadrature error can put
        a target of whole electrons just outside the attainable range, and equivalent constraints disagree.
    """

    gaussians: Mapping[str, float] | None = None

    name = "hirshfeld"

    def __post_init__(self) -> None:
        _check_sizes("gaussians", "width", self.gaussians or {})

    def partition(self, system: System) -> Partition:
        if self.gaussians is None:
            return Stockholder(system.promolecule())
        return Stockholder(gaussian_atoms(system.mol, system.method.boundary, self.gaussians))


@dataclass(frozen=True)
class Becke(SpatialWeights):
    """Becke's weights: fuzzy cells, sized by Bragg-Slater radii.

    Parameters
    ----------
    radii : mapping of str to float, optional
        Other radii, in Å by element.
    adjust : {"becke", "treutler", "none"}, default "becke"
        Size the cells by the ratio of the radii, by its square root, or not at all.
    normalise : bool, default True
        As in `Hirshfeld`.

    References
    ----------
    Becke (1988); Treutler and Ahlrichs (1995).
    """

    radii: Mapping[str, float] = field(default_factory=dict)
    adjust: str = field(default="becke", kw_only=True)

    name = "becke"

    def __post_init__(self) -> None:
        _check_sizes("radii", "radius", self.radii)
        if self.adjust not in ADJUSTMENTS:
            raise ValueError(unknown("adjustment", str(self.adjust), ADJUSTMENTS))

    def partition(self, system: System) -> BeckeCells:
        return BeckeCells(system.mol, system.method.boundary, self.radii, ADJUSTMENTS[self.adjust])

    def notes(self, system: System) -> list[str]:
        if not (crowded := self.partition(system).crowded()):
            return []
        return [
            f"The cell is too small for Becke's weights: they take the nearest image of each atom, as in CP2K, but "
            f"atom {crowded[0]} has two images of one atom among its neighbours. Populations will differ in a "
            "supercell, and forces and stress jump where two images are equally near. Hirshfeld's have neither fault."
        ]


def _check_sizes(name: str, word: str, sizes: Mapping[str, float]) -> None:
    if not isinstance(sizes, Mapping):
        raise TypeError(f"{name} must map element symbols to lengths in Å, not {sizes!r}")
    for symbol, size in sizes.items():
        check_positive(f"the {word} of {symbol}", size)
        if str(symbol).capitalize() not in elements.ELEMENTS:
            raise ValueError(unknown("element", str(symbol), elements.ELEMENTS))
