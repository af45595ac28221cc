"""What is asked of every term of the Hamiltonian."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from ...support.arrays import Array, MeanField


class Term(ABC):
    """One term, as read from a snapshot of the user's object. Its energy and operator are PySCF's.

    The defaults are those of a term that follows the atoms, and whose forces are in PySCF's plain gradient.
    """

    plural: ClassVar[str]  # completes "the states have different ..."

    def __init__(self, mf: MeanField) -> None:
        self.mf = mf

    @staticmethod
    @abstractmethod
    def is_in(mf: MeanField) -> bool:
        """Whether the object has this term."""

    @abstractmethod
    def settings(self) -> Any:
        """Numbers and text, in lists and dicts, that are alike for two terms if they give the same energy."""

    def agrees_with(self, other: Self) -> bool:
        return alike(self.settings(), other.settings())

    @property
    def rigid(self) -> bool:
        """Whether its energy is unchanged by a rigid motion of the molecule."""
        return True

    @property
    def recognised(self) -> bool:
        """Whether its Fock matrix and forces are known to be derivatives of its energy. If not, they are verified."""
        return True

    @property
    def words(self) -> str:
        """What to call it when it fails a verification."""
        return f"these {self.plural}"

    @property
    @abstractmethod
    def attraction(self) -> float:
        """The most, in Eh, that it adds to the attraction of an electron and its hole. A saddle needs a smaller gap.

        A term that is linear in the density adds none, and neither does one that only screens the Coulomb repulsion.
        """

    def notes(self) -> list[str]:
        """What a reader of any result should know, such as where it departs from PySCF."""
        return []

    def obstacle(self) -> str | None:
        """Why it cannot serve another geometry, if it cannot."""
        return None

    def restrict(self, part: MeanField, atoms: Sequence[int]) -> None:  # noqa: B027
        """Adapt a new object, whose molecule has only these atoms."""

    def gradient(self, dm: Array) -> Array | float:
        """What it adds to PySCF's plain gradient: its derivative at a fixed AO density matrix."""
        return 0.0


def alike(a: Any, b: Any) -> bool:
    """Whether two settings are equal, to rounding."""
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(alike(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(alike, a, b))
    if all(isinstance(side, int | float | np.number | np.ndarray) for side in (a, b)):
        return np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-9, atol=1e-12)
    return type(a) is type(b) and bool(a == b)


def electron_density(dm: Array) -> Array:
    """The sum over the spins of a collinear density matrix."""
    return np.asarray(dm if dm.ndim == 2 else dm[0] + dm[1])
