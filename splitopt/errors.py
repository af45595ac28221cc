"""What the library raises and warns."""

from collections.abc import Iterable
from typing import SupportsInt


class ConvergenceWarning(RuntimeWarning):
    """A run ended without meeting its tolerances."""


class InfeasibleError(ValueError):
    """The constraints provably cannot hold.

    Parameters
    ----------
    message : str
        The reason.
    constraints : iterable of int, optional
        The indices of those involved, kept as a tuple of this name.
    reachable : (float, float), optional
        Where one constraint alone cannot hold, its attainable range.
    """

    def __init__(
        self, message: str, constraints: Iterable[SupportsInt] = (), reachable: tuple[float, float] | None = None
    ) -> None:
        super().__init__(message)
        self.constraints = tuple(int(j) for j in constraints)
        self.reachable = reachable


class NotFiniteError(ArithmeticError):
    """The objective gave NaN or infinity. The driver turns this into a status."""
