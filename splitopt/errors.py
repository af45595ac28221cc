"""What the library raises and warns."""

from collections.abc import Iterable
from typing import SupportsInt


class ConvergenceWarning(RuntimeWarning):
    """A run ended without meeting its tolerances."""


class InfeasibleError(ValueError):
    """The constraints provably cannot hold.

    `constraints` holds the indices of those involved. Where one alone is out of reach, `reachable` is its range.
    """

    def __init__(
        self, message: str, constraints: Iterable[SupportsInt] = (), reachable: tuple[float, float] | None = None
    ) -> None:
        super().__init__(message)
        self.constraints = tuple(int(j) for j in constraints)
        self.reachable = reachable


class NotFiniteError(ArithmeticError):
    """The objective gave NaN or infinity. The driver turns this into a status."""
