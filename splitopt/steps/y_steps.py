"""Y-steps: lower the damped augmented Lagrangian over the block."""

from dataclasses import dataclass, field
from typing import Literal, Protocol

from ..linalg.arrays import Point
from ..validation import check_choice, check_part
from .domain import stepping_back
from .step_sizes import ABB, Line, StepSize
from .subproblem import Move, Subproblem


class YStep(Protocol):
    """A Y-step: any callable ``(subproblem, aligned, last) -> Move``, with alignment(X) and the last `Move`."""

    def __call__(self, subproblem: Subproblem, aligned: Point, last: Move) -> Move:
        """The next Y, given alignment(X) of the new X and the last move."""


@dataclass(frozen=True)
class ProjectedGradient:
    """One proximal gradient step, Y ← prox(Y − η ∇L). For a set, prox is the projection on it.

    Parameters
    ----------
    step_size : callable, default ABB()
        (line, previous line) ↦ η.
    gradient_at : {"y", "x"}, default "y"
        With "x", ∇f is taken at alignment(X). The fixed points are the same when δ = 0, f is only ever evaluated on the
        manifold, and the true residuals come at no extra cost.
    """

    step_size: StepSize = field(default_factory=ABB)
    gradient_at: Literal["y", "x"] = "y"

    objective_in = "y"

    def __post_init__(self) -> None:
        check_part("step_size", self.step_size, "line", "previous")
        check_choice("gradient_at", self.gradient_at, ("y", "x"))

    def __call__(self, subproblem: Subproblem, aligned: Point, last: Move) -> Move:
        at_y = self.gradient_at == "y"
        _, gradient = subproblem.run.evaluate(last.y if at_y else aligned)
        line = Line(subproblem, aligned, last.y, gradient + subproblem.dual + subproblem.beta * (last.y - aligned))
        step = self.step_size(line, last.memory)

        def attempt(share: float) -> Move:
            y, multipliers = line.resolve(share * step)
            if at_y:
                subproblem.run.evaluate(y)  # the next step needs it anyway
            return Move(y, multipliers, share * step, line, evaluated_at_y=at_y)

        return stepping_back(attempt)


@dataclass(frozen=True)
class ProximalMap:
    """Y ← prox(alignment(X) − Λ/β), the exact minimum where the X-step lowers f.

    Linear inequalities are bounded row by row, so their Y and Λ have one entry for each row. A block that asks for
    nothing has none.
    """

    objective_in = "x"

    def __call__(self, subproblem: Subproblem, aligned: Point, last: Move) -> Move:
        return Move(*subproblem.envelope.minimiser(aligned))
