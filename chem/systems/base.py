"""All that depends on the geometry and the method but not on the constraints, so that many states can share it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyscf.data import elements, radii
from scipy.sparse.csgraph import connected_components

import splitopt as so

from ..method import Method
from ..method.pairs import pair_derivative
from ..support.arrays import Array
from .atoms import AtomDensities, FreeAtom
from .grid import Functions, Potential
from .space import Orbitals, Space

BOND = 0.85  # bohr; atoms within this of the sum of their covalent radii belong to one molecule


class Surrogate(so.Surrogate):
    @property
    @abstractmethod
    def is_local(self) -> bool:
        """Whether it may err by a few mEh once an electron has moved to another orbital."""

    def refined(self) -> "Surrogate | None":
        return None


class System(ABC):
    """What the layers above need of a molecule or a crystal. Y is a point of `space`."""

    def __init__(self, method: Method, space: Space) -> None:
        self.method, self.mol, self.space = method, method.mol, space
        self.weight_cache: dict[str, dict[Any, list[Array]]] = {}
        self.exact_builds = 0  # so far
        self.verified = False  # that the Fock matrix is the derivative of the energy
        self.ground_state: so.Result | None = None

    @abstractmethod
    def energy(self, y: Any) -> tuple[float, Any]:
        """The objective and its gradient: one Fock build."""

    @property
    @abstractmethod
    def has_surrogate(self) -> bool: ...

    @abstractmethod
    def surrogate(self) -> Surrogate:
        """A new one, which is most accurate near the first point that it is called with."""

    def coulomb_and_exchange(self, matrices: Array, omega: float) -> tuple[Array, Array]:
        """J and K of real AO matrices that need not be symmetric, for PySCF's operator with this ω."""
        raise NotImplementedError

    @abstractmethod
    def local_matrices(self, functions: Functions) -> list[Array]:
        """For each sector, the AO matrices of these functions, on the method's own points."""

    @abstractmethod
    def integrals(self, functions: Functions, densities: Array) -> Array:
        """∫ f ρ on those points, with a row for each function. Each density has an AO matrix for every sector."""

    @abstractmethod
    def sample(self, functions: Functions, coords: Array) -> Array:
        """Their values at any points."""

    @abstractmethod
    def cube(self, resolution: float) -> Any:
        """PySCF's `Cube`, with points about this many bohr apart."""

    @abstractmethod
    def density_on(self, cube: Any, matrices: Array) -> Array:
        """At the points of such a cube, the density that has these AO matrices, one for each sector."""

    @abstractmethod
    def free_atoms(self) -> list[FreeAtom]:
        """One for each atom, or a `FreeAtomError`."""

    @abstractmethod
    def promolecule(self) -> AtomDensities:
        """The densities of those atoms."""

    def molecules(self) -> list[Array]:
        """The atom indices of each group of atoms that bonds connect."""
        mol, coords = self.mol, self.mol.atom_coords()
        sizes = radii.COVALENT[[elements.charge(mol.atom_pure_symbol(i)) for i in range(mol.natm)]]
        distances, _ = self.method.boundary.nearest(coords[:, None] - coords)
        count, labels = connected_components(distances < sizes[:, None] + sizes + BOND)
        return [np.flatnonzero(labels == k) for k in range(count)]

    @abstractmethod
    def turned(self, orbitals: Orbitals, rigidly: bool = False) -> Orbitals:
        """Orbitals of another geometry, turned with the surroundings of each atom, or `rigidly` with all atoms."""

    @property
    def sector_kpoints(self) -> Array | None:
        """The k-point of each sector, in units of the reciprocal vectors. A molecule has None."""
        return None

    def through_overlap(self, by_overlap: Sequence[Array]) -> Array:
        """The derivative of Σ_k share_k Re Tr(B_k S_k) by the geometry, with each B_k held fixed."""
        loads = [sector.share * b.conj().T for sector, b in zip(self.space.sectors, by_overlap, strict=True)]
        return pair_derivative("ovlp", self.mol, self.mol, loads, self.sector_kpoints)

    @abstractmethod
    def nuclear_gradient(
        self, mo_energy: Array, mo_coeff: Array, mo_occ: Array, grid_response: bool, potential: Potential | None = None
    ) -> Array:
        """dE/dR for these orbitals, with the multipliers of their orthonormality taken from `mo_energy`.

        E includes their energy in the `potential`, on points that stay fixed in space. In a cell three rows of dE/dε
        follow, as for every derivative by the geometry.
        """

    def description(self) -> dict[str, Any]:
        """What a report should say beside the atoms, ready for JSON."""
        return {}

    def notes(self) -> list[str]:
        """What a reader of any result should know."""
        return []

    def gradient_notes(self, gradient: Array) -> list[str]:
        """What a reader of this nuclear gradient should know."""
        return []

    @abstractmethod
    def memory(self) -> tuple[float, float]:
        """In MB: the least that a run needs, and what it would use if it could keep everything."""

    @abstractmethod
    def release(self) -> None:
        """Free the integrals and AO values. They are rebuilt if needed again."""
