"""What a weight scheme provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from ...support.arrays import Array
from ...systems import System
from ..regions import Region


class Weights(ABC):
    name: ClassVar[str]

    @abstractmethod
    def matrices(self, system: System, regions: Sequence[Region]) -> list[Array]:
        """For each region the W, in the orthonormal basis, whose trace with a density matrix is the population."""

    @abstractmethod
    def derivative(self, system: System, regions: Sequence[Region], densities: Sequence[Array]) -> Array:
        """The derivative of Σ_k Tr(D_k W_k) by the nuclear positions, with each AO matrix D_k held fixed."""

    def check(self, region: Region) -> None:  # noqa: B027
        """Raise an error if the scheme cannot count this region."""
