"""What a weight scheme provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from ..arrays import Array
from ..regions import Region
from ..system import System


class Weights(ABC):
    name: ClassVar[str]

    @abstractmethod
    def matrices(self, system: System, regions: Sequence[Region]) -> list[Array]:
        """For each region the W, in the orthonormal basis, whose trace with a density matrix is the population."""

    def check(self, region: Region) -> None:  # noqa: B027
        """Raise an error if the scheme cannot count this region."""
