"""Step sizes η for the Y-step. The defaults are the paper's."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from ..errors import NotFiniteError
from ..linalg.arrays import EPSILON, Point, inner
from ..validation import check_range
from .subproblem import Subproblem

ROUNDING = 50 * EPSILON  # near a solution the decrease in L is smaller than the relative error in f


@dataclass(frozen=True, eq=False)
class Line:
    """The path η ↦ prox(Y − η ∇L) that a Y-step searches. In an affine block it is the line Y − ηG.

    Attributes
    ----------
    subproblem : Subproblem
        Which gives L.
    aligned, y : array or Parts
        alignment(X), and the Y that the path starts at.
    gradient : array or Parts
        ∇L in Y.
    """

    subproblem: Subproblem
    aligned: Point
    y: Point
    gradient: Point

    def resolve(self, step: float) -> tuple[Point, Point]:
        """Go along the path.

        Parameters
        ----------
        step : float
            η.

        Returns
        -------
        y, multipliers : array or Parts
            What that step gives.
        """
        return self.subproblem.run.problem.block.resolve(self.y - step * self.gradient, step)

    def value(self, y: Point) -> float:
        """L at this Y, with the block's cost. It is infinite where f is not finite.

        Parameters
        ----------
        y : array or Parts

        Returns
        -------
        float
        """
        try:
            return self.subproblem.value(self.aligned, y) + self.subproblem.run.problem.block.cost(y)
        except NotFiniteError:
            return math.inf

    @cached_property
    def direction(self) -> Point:
        """The projected gradient G; in a block that is not affine, the gradient mapping at η = 1/β."""
        multipliers = self.resolve(1 / self.subproblem.beta)[1]
        return self.gradient + self.subproblem.run.problem.block.subgradient(multipliers)


class StepSize(Protocol):
    """A rule for the step size: any callable ``(line, previous) -> float``, where `previous` is the last `Line`."""

    def __call__(self, line: Line, previous: Line | None) -> float:
        """The step along `line`, given the last iteration's line."""


@dataclass(frozen=True)
class Constant:
    """The same η at every iteration.

    Parameters
    ----------
    eta : float, default 0.01
        The step size, in units of Y² over f.
    """

    eta: float = 1e-2

    def __post_init__(self) -> None:
        check_range("eta", self.eta)

    def __call__(self, line: Line, previous: Line | None) -> float:
        return self.eta


@dataclass(frozen=True)
class InversePenalty:
    """η = 1/β, which minimises L exactly once f is replaced by its tangent."""

    def __call__(self, line: Line, previous: Line | None) -> float:
        return 1 / line.subproblem.beta


@dataclass(frozen=True)
class Armijo:
    """Backtracking: shrink η until L falls by `decrease` · η‖G‖².

    Parameters
    ----------
    initial : float, default 0.01
        The first η to try, in units of Y² over f.
    shrink : float, default 0.5
        The ratio of each η to the last.
    decrease : float, default 0.001
        Armijo's constant.
    """

    initial: float = 1e-2
    shrink: float = 0.5
    decrease: float = 1e-3

    def __post_init__(self) -> None:
        check_range("initial", self.initial)
        check_range("shrink", self.shrink, "(0, 1)")
        check_range("decrease", self.decrease, "(0, 1)")

    def __call__(self, line: Line, previous: Line | None) -> float:
        step, before = self.initial, line.value(line.y)
        while step > EPSILON * self.initial:
            y = line.resolve(step)[0]
            if line.value(y) <= before - self.decrease * inner(y - line.y, y - line.y) / step + ROUNDING * abs(before):
                break
            step *= self.shrink
        return step


@dataclass(frozen=True)
class ABB:
    """The two Barzilai–Borwein steps in turn (Dai and Fletcher, 2005).

    Parameters
    ----------
    initial : float, default 0.01
        The first η, in units of Y² over f.
    lower, upper : float, default 1e-6 and 10
        Every later one is clipped to these.
    """

    initial: float = 1e-2
    lower: float = 1e-6
    upper: float = 10.0

    def __post_init__(self) -> None:
        check_range("initial", self.initial)
        check_range("lower", self.lower)
        check_range("upper", self.upper, f"[{self.lower}, inf)")

    def __call__(self, line: Line, previous: Line | None) -> float:
        if previous is None:
            return self.initial
        s, z = line.y - previous.y, line.direction - previous.direction
        overlap = abs(inner(s, z))
        if overlap == 0:
            return self.initial
        step = inner(s, s) / overlap if line.subproblem.iteration % 2 else overlap / inner(z, z)
        return min(self.upper, max(self.lower, step))
