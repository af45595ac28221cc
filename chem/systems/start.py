"""Where a run of the solver begins."""

from dataclasses import dataclass
from typing import TypeAlias

import splitopt as so

from ..support.arrays import Array

Point: TypeAlias = Array | so.Parts  # as in splitopt


@dataclass(frozen=True, eq=False)
class Start:
    """At the orbitals X, at a Y that is no determinant's, or with neither at the guess."""

    x: Point | None = None
    y: Point | None = None
    multipliers: Array | None = None

    @property
    def is_guess(self) -> bool:
        return self.x is None and self.y is None
