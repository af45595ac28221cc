"""A free atom, as the guess and Hirshfeld's weights use it."""

from dataclasses import dataclass
from typing import Any, Protocol

from ..support.arrays import Array
from .grid import GridBlock


class FreeAtomError(ValueError):
    pass


@dataclass(frozen=True, eq=False)
class FreeAtom:
    orbitals: Array  # over the atom's own AOs; the 2l + 1 orbitals of a shell are adjacent
    energies: Array
    occupations: Array


class AtomDensities(Protocol):
    """A density p_a for each atom, which moves with it."""

    def values(self, block: GridBlock, ao: Any) -> Array:
        """With the shape (atom, point)."""

    def derivative(self, block: GridBlock, ao: Any, loads: Array) -> Array:
        """That of Σ loads[a, g] p_a(g) by the nuclear positions."""
