"""Rules for the penalty β."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

from ..driver.result import Iterate, Status
from ..driver.run import Run
from ..linalg.arrays import EPSILON, Point, norm
from ..statement.alignments import Gram
from ..validation import check_part, check_range
from .scales import problem_scale

PROJECTOR_SHARE = 0.3  # only gaps of F limit β for projectors; a polar factor flips unless β exceeds all of F
CURVATURE_MARGIN = 1.5  # observed curvature is a lower bound on the true one
WINDOW = 40  # iterations over which progress is judged
DETOUR = 3.0  # a path this many times longer than the distance it covers is an oscillation
GROWTH = 1.5
MAX_GROWTH = 1e3  # beyond this a larger β only slows the run down

Penalty: TypeAlias = float | Sequence[float] | Status


class PenaltyRule(Protocol):
    def __call__(self, run: Run) -> Callable[[Iterate], Penalty]:
        """For one run, the function that gives the next β from the last iterate.

        That may give a β for the block and one for each term, or a status with which to give up.
        """


def check_penalty(penalty: Any) -> None:
    if callable(penalty):
        check_part("penalty", penalty, "run")
    else:
        for beta in penalty if isinstance(penalty, list | tuple) else [penalty]:
            check_range("the penalty beta", beta)


def penalty_schedule(penalty: float | Sequence[float] | PenaltyRule, run: Run) -> Callable[[Iterate], Penalty]:
    """Numbers stand for the rule that keeps them."""
    return penalty(run) if callable(penalty) else lambda point: penalty


@dataclass(frozen=True)
class AdaptivePenalty:
    """Take β from the problem's own scale, and raise it while the iterates oscillate."""

    def __call__(self, run: Run) -> Callable[[Iterate], Penalty]:
        return Adaptation(run).update


class Adaptation:
    def __init__(self, run: Run, by_term: bool = False) -> None:
        self.run = run
        self.beta = self.limit = self.travelled = 0.0
        self.age, self.misaligned = 0, math.inf
        self.anchor: Point = None  # where the window began
        self.last: tuple[Point, Point] | None = None  # the last point evaluated, and its gradient

    def update(self, point: Iterate) -> float:
        alignment = self.run.problem.alignment
        y = point.y if point.estimated else alignment(point.x)
        if self.last is None:
            share = PROJECTOR_SHARE if isinstance(alignment, Gram) else 1.0
            self.beta = share * problem_scale(self.run, point)
            self.limit, self.anchor = MAX_GROWTH * self.beta, y
        elif (distance := norm(y - self.last[0])) > math.sqrt(EPSILON):
            self.beta = max(self.beta, CURVATURE_MARGIN * norm(point.gradient - self.last[1]) / distance)
            self.travelled += distance
        self.last, self.age = (y, point.gradient), self.age + 1
        if self.age % WINDOW == 0:
            misaligned = max(record.alignment_error for record in self.run.history[-WINDOW // 2 :])
            if misaligned > 0.9 * self.misaligned and self.travelled > DETOUR * norm(y - self.anchor):
                self.beta = min(GROWTH * self.beta, max(self.limit, self.beta))
            self.misaligned, self.anchor, self.travelled = misaligned, y, 0.0
        return self.beta
