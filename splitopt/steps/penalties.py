"""Rules for the penalty β."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Point, norm, parts
from ..result import Iterate
from ..run import Run

WINDOW = 40  # iterations over which progress is judged
GROWTH = 1.5
MAX_GROWTH = 1e3  # beyond this a larger β only slows the run down


class PenaltyRule(Protocol):
    def __call__(self, run: Run) -> Callable[[Iterate], float]:
        """For one run, the function that gives the next β from the last iterate."""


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
        self.best = math.inf

    def update(self, point: Iterate) -> float:
        aligned = self.run.problem.alignment(point.x)
        if not self.beta:
            self.beta = gradient_scale(self.run, point.gradient)
            self.limit, self.anchor, self.age = MAX_GROWTH * self.beta, aligned, 0
        else:
            distance = norm(aligned - self.aligned)
            self.travelled += distance
            self.age += 1
            if distance > 1e-8 and not point.estimated:
                self.beta = max(self.beta, norm(point.gradient - self.gradient) / distance)
        if self.age == WINDOW:
            error = max(record.alignment_error for record in self.run.history[-WINDOW // 2 :])
            if error > 0.9 * self.best and self.travelled > 3 * norm(aligned - self.anchor):
                self.beta = min(GROWTH * self.beta, max(self.limit, self.beta))
            self.best, self.anchor, self.travelled, self.age = error, aligned, 0.0, 0
        self.aligned, self.gradient = aligned, point.gradient
        return self.beta


def gradient_scale(run: Run, gradient: Point) -> float:
    """The spectral norm of the gradient, less any multiple of the identity that X cannot feel."""
    sizes = []
    for part in parts(gradient):
        if run.problem.alignment.degree == 2:
            part = part - np.trace(part) / len(part) * np.eye(len(part))
        sizes.append(np.linalg.norm(part, 2 if part.ndim == 2 else None) if part.size else 0.0)
    return float(max(sizes)) or 1.0
