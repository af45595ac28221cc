"""All that depends on the geometry and the method but not on the constraints, so that many states can share it."""

from abc import ABC, abstractmethod
from typing import Any

import splitopt as so

from ..method import Method
from ..support.arrays import Array
from .atoms import FreeAtom
from .grid import Grid, Potential
from .space import Orbitals, Space

SEMILOCAL_GAP = 0.12  # Eh; a semilocal functional splits a degenerate shell by less than this
EXCHANGE_GAP = 0.8  # Eh; what full exact exchange adds to that


class System(ABC):
    """What the rooms above need of a molecule or a crystal. Y is a point of `space`."""

    def __init__(self, method: Method, space: Space) -> None:
        self.method, self.mol, self.space = method, method.mol, space
        self.weight_cache: dict[str, dict[Any, Array]] = {}
        self.verified = False  # that the Fock matrix is the derivative of the energy
        self.ground_state: so.Result | None = None

    @property
    def saddle_gap(self) -> float:
        """A saddle needs a gap below the exchange interaction of an electron with its hole."""
        return SEMILOCAL_GAP + EXCHANGE_GAP * self.method.exact_exchange

    @abstractmethod
    def energy(self, y: Any) -> tuple[float, Any]:
        """The objective and its gradient: one Fock build."""

    @property
    @abstractmethod
    def has_coarse_model(self) -> bool: ...

    @abstractmethod
    def coarse_energy(self, y: Any) -> tuple[float, Any]:
        """A cheap approximation of `energy`."""

    def smooth_error(self, y: Any) -> Any:
        """The part of the error in the gradient of `coarse_energy` that is no grid's, just after both builds."""
        return 0.0

    def recentre(self) -> None:  # noqa: B027
        """Let `coarse_energy` take in the latest `smooth_error`, which makes it another function."""

    @abstractmethod
    def grid(self) -> Grid:
        """The method's own points and weights, with the values of the AOs."""

    @abstractmethod
    def grid_at(self, coords: Array) -> Grid:
        """The values of the AOs at any points, in their order."""

    @abstractmethod
    def free_atoms(self) -> list[FreeAtom]:
        """One for each atom, or a `FreeAtomError`."""

    @abstractmethod
    def molecules(self) -> list[Array]:
        """The atom indices of each group of atoms that bonds connect."""

    @abstractmethod
    def turned(self, orbitals: Orbitals) -> Orbitals:
        """Orbitals of another geometry, turned as the surroundings of their atoms have turned since."""

    @abstractmethod
    def overlap_slopes(self) -> Array:
        """The derivative of ⟨χ_i|χ_j⟩ by the centre of χ_i, with shape (axis, i, j)."""

    @abstractmethod
    def nuclear_gradient(
        self, mo_energy: Array, mo_coeff: Array, mo_occ: Array, grid_response: bool, potential: Potential | None = None
    ) -> Array:
        """dE/dR for these orbitals, with the multipliers of their orthonormality taken from `mo_energy`.

        E includes their energy in the `potential`, on points that stay fixed in space.
        """

    @abstractmethod
    def memory(self) -> tuple[float, float]:
        """In MB: the least that a run needs, and what it would use if it could keep everything."""

    @abstractmethod
    def release(self) -> None:
        """Free the integrals and AO values. They are rebuilt if needed again."""
