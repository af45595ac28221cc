"""A free atom, as the guess and Hirshfeld's weights use it."""

from dataclasses import dataclass

from ..support.arrays import Array


class FreeAtomError(ValueError):
    pass


@dataclass(frozen=True, eq=False)
class FreeAtom:
    orbitals: Array  # over the atom's own AOs; the 2l + 1 orbitals of a shell are adjacent
    energies: Array
    occupations: Array
