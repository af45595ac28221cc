"""Rules for the penalty β."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..driver.result import Iterate
from ..driver.run import Run
from ..linalg.arrays import EPSILON, Point, norm, parts
from ..statement.alignments import Gram
from ..statement.stacked import Stacked

PROJECTOR_SHARE = 0.3  # only gaps of F limit β for projectors; a polar factor flips unless β exceeds all of F
CURVATURE_MARGIN = 1.5  # observed curvature is a lower bound on the true one
WINDOW = 40  # iterations over which progress is judged
DETOUR = 3.0  # a path this many times longer than the distance it covers is an oscillation
GROWTH = 1.5
MAX_GROWTH = 1e3  # beyond this a larger β only slows the run down


class PenaltyRule(Protocol):
    def __call__(self, run: Run) -> Callable[[Iterate], float]:
        """For one run, the function that gives the next β from the last iterate."""


def penalty_schedule(penalty: float | PenaltyRule, run: Run) -> Callable[[Iterate], float]:
    """A number stands for the rule that keeps it."""
    return penalty(run) if callable(penalty) else lambda point: penalty


@dataclass(frozen=True)
class AdaptivePenalty:
    """Take β from the problem's own scale, and raise it while the iterates oscillate.

    At a solution A = XXᵀ − F/β, so β must be comparable with the spread of F, and the gradient step needs β above the
    curvature of f. Every quantity used is proportional to f, so scaling f scales β and leaves the iterates unchanged.
    """

    def __call__(self, run: Run) -> Callable[[Iterate], float]:
        return _Adaptation(run).update


class _Adaptation:
    def __init__(self, run: Run) -> None:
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
            self.beta = share * gradient_scale(self.run, point.gradient)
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


def gradient_scale(run: Run, gradient: Point) -> float:
    """The spectral norm of the gradient, less any multiple of the identity that XXᵀ cannot feel."""
    alignment, sizes = run.problem.alignment, []
    if isinstance(alignment, Stacked):  # the objective sees the first alignment alone
        gradient = alignment.layout.split(gradient)[0]
        alignment = alignment.alignments[0]
    for part in parts(gradient):
        if isinstance(alignment, Gram):
            part = part - np.trace(part) / len(part) * np.eye(len(part))
        sizes.append(np.linalg.norm(part, 2 if part.ndim == 2 else None) if part.size else 0.0)
    return float(max(sizes)) or 1.0
