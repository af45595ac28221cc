"""What the primal steps of one iteration receive and return."""

import math
from dataclasses import dataclass
from typing import Any

from ..driver.run import Run
from ..linalg.arrays import Point, inner


@dataclass(frozen=True, eq=False)
class Subproblem:
    """The damped augmented Lagrangian L(X, Y) = f(Y) + ⟨dual, R⟩ + (β/2)‖R‖², R = Y − alignment(X), at fixed Λ."""

    run: Run
    beta: float
    dual: Point  # (1 − δ)Λ
    iteration: int

    def target(self, y: Point) -> Point:
        """A = Y + (1 − δ)Λ/β. Over X, L is least where alignment(X) is closest to A."""
        return y + self.dual / self.beta

    def value(self, aligned: Point, y: Point) -> float:
        """L at alignment(X) = `aligned`."""
        residual = y - aligned
        return self.run.evaluate(y)[0] + inner(self.dual + self.beta / 2 * residual, residual)


@dataclass(frozen=True, eq=False)
class Move:
    """The outcome of a Y-step. It is handed to the next one, so a step can keep what it needs in `memory`."""

    y: Point
    multipliers: Point
    step_size: float = math.nan
    memory: Any = None
    evaluated_at_y: bool = False  # the next step evaluates f at this Y, so residuals estimated there cost nothing
