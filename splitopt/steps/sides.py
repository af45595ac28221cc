"""The two ways to split a problem: with f as a function of Y, as in DASSP, or of X, as in the method of multipliers.

The loop is the same for both. They differ in where it starts, in when Λ may move, and in how an iterate is measured.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..driver.result import Iterate
from ..driver.run import Run
from ..linalg.arrays import Point, largest, norm
from ..statement.stacked import Layout, Separable
from .domain import part_way, stepping_back
from .envelope import Envelope
from .scales import usual_penalty
from .subproblem import Move, Subproblem, XMove


@dataclass(frozen=True, kw_only=True, eq=False)
class EnvelopeIterate(Iterate):
    """An iterate with f on the side of X, with what a rule for the penalty needs to know of it."""

    usual_penalty: float
    residuals: tuple[float, ...] = ()  # ‖Y − alignment(X)‖ for the block, and for each term
    ascended: bool = False  # Λ has moved
    second_order: bool = False


class Side(ABC):
    """The state that one run keeps beside X, Y and Λ."""

    layout: Layout  # of Y

    def __init__(self, run: Run, name: str) -> None:
        self.run = run
        self._name = name
        self._memory: dict[Any, Any] = {}
        self._count = len(run.problem.block.blocks) if isinstance(run.problem.block, Separable) else 1

    @abstractmethod
    def start(self) -> tuple[Iterate, Move, Point]:
        """The first iterate, with Y and Λ."""

    @abstractmethod
    def align(self, last: Point, step: XMove, move: Move) -> tuple[XMove, Point]:
        """The step, taken back towards the last X if f is not finite at its end, and what Y is to equal."""

    @abstractmethod
    def measure(self, step: XMove, move: Move, dual: Point, beta: Any, ascended: bool) -> Iterate: ...

    def subproblem(self, beta: Any, dual: Point, iteration: int) -> Subproblem:
        return Subproblem(self.run, self.spread(beta), dual, iteration, self._memory)

    def has_earned_ascent(self, last: Point, step: XMove) -> bool:
        return True

    def is_stuck(self, point: Iterate, moved: bool) -> bool:
        return False

    def spread(self, beta: Any) -> Any:
        """What a rule has returned, as one number or as one for each array of Y."""
        betas = self._for_each_block(beta)
        return betas[0] if len(set(betas)) == 1 else self.layout.spread(betas)

    def _for_each_block(self, beta: Any) -> tuple[float, ...]:
        betas = tuple(beta) if isinstance(beta, tuple | list) else tuple(np.ravel(beta).tolist())
        if len(betas) == 1 and not isinstance(beta, tuple | list):
            betas *= self._count
        if len(betas) != self._count:
            raise ValueError(
                f"penalty gives {len(betas)} numbers, but needs {self._count}: one for the block, and one for each term"
            )
        if not all(0 < own < math.inf for own in betas):
            raise ValueError(f"penalty must give positive, finite numbers, not {beta!r}")
        return betas


class ObjectiveInY(Side):
    """The Y-step lowers f. `evaluates_at_y` says that it will never ask for f at alignment(X)."""

    def __init__(self, run: Run, name: str, evaluates_at_y: bool) -> None:
        super().__init__(run, name)
        self._evaluates_at_y = evaluates_at_y
        if isinstance(run.problem.block, Separable):
            self.layout = run.problem.block.layout

    def start(self) -> tuple[Iterate, Move, Point]:
        run, block = self.run, self.run.problem.block
        point = replace(run.first(), solver=self._name, phase="start")
        y = block.prox(point.y, 1e-12 / point.unit)  # a vanishing step projects Y on the block
        warm = run.start.multipliers is not None
        dual = -(point.gradient + block.subgradient(point.multipliers)) if warm else 0.0 * point.y
        return point, Move(y, point.multipliers, evaluated_at_y=self._evaluates_at_y), dual

    def align(self, last: Point, step: XMove, move: Move) -> tuple[XMove, Point]:
        def attempt(share: float) -> tuple[XMove, Point]:
            x = part_way(self.run.problem, last, step.x, share)
            aligned = self.run.problem.alignment(x)
            if not move.evaluated_at_y:
                self.run.evaluate(aligned)
            return _ending_at(step, x), aligned

        return stepping_back(attempt)

    def measure(self, step: XMove, move: Move, dual: Point, beta: Any, ascended: bool) -> Iterate:
        return self.run.measure(
            step.x,
            move.multipliers,
            move.y,
            estimated=move.evaluated_at_y,
            dual=dual,
            penalty=largest(beta),
            step_size=largest(move.step_size),
            eigengap=step.eigengap,
            solver=self._name,
            phase=step.phase,
        )


class ObjectiveInX(Side):
    """The X-step lowers f, which sees only points of the manifold. `exact` says that the Y-step is `ProximalMap`."""

    def __init__(self, run: Run, name: str, exact: bool) -> None:
        super().__init__(run, name)
        self._exact = exact
        self._first = run.measure(run.start.x, run.initial_multipliers(), solver=name, phase="start")
        self._envelope = Envelope(run, usual_penalty(run, self._first), lean=exact)
        self.layout = self._envelope.layout

    def start(self) -> tuple[Iterate, Move, Point]:
        first, envelope = self._first, self._envelope
        dual = envelope.dual_for(first.multipliers, first.y)
        point = EnvelopeIterate(**vars(first), usual_penalty=envelope.usual_penalty)
        return point, Move(envelope.lift(first.y), first.multipliers), dual

    def subproblem(self, beta: Any, dual: Point, iteration: int) -> Subproblem:
        self._envelope.set(dual, self._for_each_block(beta))
        return Subproblem(self.run, self.spread(beta), dual, iteration, self._memory, self._envelope)

    def align(self, last: Point, step: XMove, move: Move) -> tuple[XMove, Point]:
        here = stepping_back(lambda share: self._envelope(part_way(self.run.problem, last, step.x, share)))
        return _ending_at(step, here.x), here.lifted

    def has_earned_ascent(self, last: Point, step: XMove) -> bool:
        """Once the envelope is minimised well enough for the move of Λ to be worth making, or as well as it can be."""
        here = self._envelope(step.x)
        gradient = norm(here.gradient) / self.run.problem.alignment.degree
        return step.x is last or gradient <= self._envelope.accuracy(here, step.second_order)

    def is_stuck(self, point: Iterate, moved: bool) -> bool:
        return not moved and point.feasibility <= self.run.constraint_tol

    def measure(self, step: XMove, move: Move, dual: Point, beta: Any, ascended: bool) -> Iterate:
        here = self._envelope(step.x)
        known = self._envelope.stationarity(here) if self._exact else None
        residuals = tuple(share.residual for share in here.shares)
        return EnvelopeIterate(
            **self.run.residuals(here.x, here.aligned, here.objective, here.slope, move.multipliers, known),
            y=here.aligned,
            dual=dual,
            alignment_error=math.hypot(*residuals),
            penalty=largest(beta),
            step_size=step.step_size,
            eigengap=step.eigengap,
            solver=self._name,
            phase=step.phase,
            usual_penalty=self._envelope.usual_penalty,
            residuals=residuals,
            ascended=ascended,
            second_order=step.second_order,
        )


def _ending_at(step: XMove, x: Point) -> XMove:
    return step if x is step.x else replace(step, x=x, phase="step back")
