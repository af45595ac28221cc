"""The one rule for stalling. Every loop counts its idle steps by it, and has only its own patience."""

import math
from dataclasses import dataclass

from ..linalg.arrays import EPSILON

ROUNDING = 100 * EPSILON  # relative; a smaller fall of a value is noise


@dataclass(frozen=True)
class Progress:
    """A step is idle unless it halves the error, or reaches a value lower than any before."""

    error: float = math.inf  # at the last step that was not idle
    value: float = math.inf
    idle: int = 0  # steps in a row

    def after(self, error: float, value: float = math.inf) -> "Progress":
        """Leave out a value that says nothing, such as that of an infeasible point."""
        lowest = min(self.value, value)
        if error < self.error / 2 or value + ROUNDING * abs(value) < self.value:
            return Progress(min(self.error, error), lowest, 0)
        return Progress(self.error, lowest, self.idle + 1)
