"""Dual steps: update the multiplier Λ of Y = alignment(X)."""

from dataclasses import dataclass
from typing import Protocol

from ..linalg.arrays import Point
from ..validation import check_range


class DualStep(Protocol):
    """A dual step: any callable ``(dual, beta, residual) -> dual``, with an attribute `delta` if it damps."""

    def __call__(self, dual: Point, beta: float, residual: Point) -> Point:
        """The next Λ, given Y − alignment(X). If the step has an attribute `delta`, the primal steps see (1 − δ)Λ."""


@dataclass(frozen=True)
class DampedAscent:
    """The dual step Λ ← (1 − δ)Λ + τβ(Y − alignment(X)).

    Parameters
    ----------
    tau : float, default 0.2
        The under-relaxation τ, in (0, 1].
    delta : float, default 0
        The damping δ, in [0, 1). If it is not zero, the limit violates the constraints in proportion to it.
    """

    tau: float = 0.2
    delta: float = 0.0

    def __post_init__(self) -> None:
        check_range("tau", self.tau, "(0, 1]")
        check_range("delta", self.delta, "[0, 1)")

    def __call__(self, dual: Point, beta: float, residual: Point) -> Point:
        return (1 - self.delta) * dual + self.tau * beta * residual
