"""Rules for the penalty β."""

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..driver.result import Iterate, Status
from ..driver.run import Run
from ..linalg.arrays import EPSILON, ZERO, Point, norm
from ..statement.alignments import Gram
from ..statement.stacked import Separable
from ..validation import check_part, check_range
from .scales import problem_scale

PROJECTOR_SHARE = 0.3  # only gaps of F limit β for projectors; a polar factor flips unless β exceeds all of F
CURVATURE_MARGIN = 1.5  # observed curvature is a lower bound on the true one
WINDOW = 40  # iterations over which progress is judged
DETOUR = 3.0  # a path this many times longer than the distance it covers is an oscillation
GROWTH = 1.5
MAX_GROWTH = 1e3  # beyond this a larger β only slows the run down
LAGGING = 0.3  # a block with less than this share of the residual is not the one that holds the run back
FALL = 2.0  # β falls only if it is this many times what is needed, since a change restarts an acceleration
FIRST_WAIT = (
    20  # iterations whose curvature is looked at; from a random start, Thomson's falls 1e5-fold within a few such
)
CAUTION = 4  # by this factor the wait grows, after a fall that had to be undone
STEADY = 4  # windows in a row with a lower value show that a boost is no longer needed

Penalty: TypeAlias = float | Sequence[float] | Status


class PenaltyRule(Protocol):
    """A rule for β: any callable that takes a `Run`, and returns a function from the last `Iterate` to the next β."""

    def __call__(self, run: Run) -> Callable[[Iterate], Penalty]:
        """For one run, the function that gives the next β from the last iterate.

        That may give a β for the block and one for each term, or a status with which to give up.
        """


def check_penalty(penalty: Any) -> None:
    if callable(penalty):
        check_part("penalty", penalty, "run")
    else:
        penalty = penalty.tolist() if isinstance(penalty, np.ndarray) else penalty
        for beta in penalty if isinstance(penalty, list | tuple) else [penalty]:
            check_range("the penalty beta", beta)


def penalty_schedule(penalty: float | Sequence[float] | PenaltyRule, run: Run) -> Callable[[Iterate], Penalty]:
    """Numbers stand for the rule that keeps them."""
    return penalty(run) if callable(penalty) else lambda point: penalty


@dataclass(frozen=True)
class AdaptivePenalty:
    """Take β from the problem's own scale, raise it while the iterates oscillate, and lower it once it is needless.

    At a solution A = XXᵀ − F/β, so β must be comparable with the spread of F, and the gradient step needs β above the
    curvature of f. Every quantity used is proportional to f, so scaling f scales β and leaves the iterates unchanged.
    """

    def __call__(self, run: Run) -> Callable[[Iterate], Penalty]:
        return Adaptation(run).update


class Adaptation:
    """β is what f needs, times a boost that oscillations have called for. With `by_term`, each block has its own."""

    def __init__(self, run: Run, by_term: bool = False) -> None:
        block = run.problem.block
        self._run = run
        self._layout = block.layout if by_term and isinstance(block, Separable) else None
        self._boosts = np.ones(len(block.blocks) if by_term and isinstance(block, Separable) else 1)
        self._base = 0.0
        self._last: tuple[Point, Point] | None = None  # the last point evaluated, and its gradient
        self._age = 0
        self._anchor = ZERO  # where the window began
        self._travelled = 0.0  # since then
        self._misaligned = math.inf  # in the window before
        self._lowest = math.inf  # of the windows' median values
        self._descents = 0  # windows in a row that have lowered it
        self._curvature = 0.0  # the largest since β could last have fallen
        self._wait = FIRST_WAIT  # iterations between chances to fall
        self._next_chance = FIRST_WAIT
        self._fallen_from = math.inf

    def update(self, point: Iterate) -> Penalty:
        aligned = self._run.problem.alignment(point.x)
        y = point.y if point.estimated else aligned
        if self._last is None:
            self._base = self._floor(point)
            self._anchor = y
        elif (distance := norm(y - self._last[0])) > math.sqrt(EPSILON):
            self._see_curvature(CURVATURE_MARGIN * norm(point.gradient - self._last[1]) / distance)
            self._travelled += distance
        self._last = y, point.gradient
        self._age += 1
        if self._age == self._next_chance:
            self._fall(point)
        if self._age % WINDOW == 0:
            self._end_window(point.y - aligned, y)
        return tuple(self._base * self._boosts) if self._layout else self._base * float(self._boosts[0])

    def _floor(self, point: Iterate) -> float:
        share = PROJECTOR_SHARE if isinstance(self._run.problem.alignment, Gram) else 1.0
        return share * problem_scale(self._run, point, by_factor=True)

    def _see_curvature(self, curvature: float) -> None:
        self._curvature = max(self._curvature, curvature)
        self._base = max(self._base, curvature)

    def _fall(self, point: Iterate) -> None:
        """Steps along soft modes hide the stiff ones. So after a fall that had to be undone, the next waits longer."""
        if self._base > self._fallen_from / FALL:
            self._wait *= CAUTION
        need = max(self._curvature, self._floor(point))
        self._fallen_from = math.inf
        if FALL * need < self._base and self._curvature:
            self._fallen_from = self._base
            self._base = need
        self._curvature = 0.0
        self._next_chance += self._wait

    def _end_window(self, residual: Point, y: Point) -> None:
        records = self._run.history[-WINDOW // 2 :]
        misaligned = max(record.alignment_error for record in records)
        value = statistics.median(record.value for record in records)
        descends = value < self._lowest
        self._lowest = min(self._lowest, value)
        self._descents = self._descents + 1 if descends else 0
        if self._descents >= STEADY:
            self._boosts = np.maximum(self._boosts / GROWTH, 1.0)
        elif not descends and misaligned > 0.9 * self._misaligned and self._travelled > DETOUR * norm(y - self._anchor):
            sizes = np.array([norm(piece) for piece in (self._layout.split(residual) if self._layout else [residual])])
            self._boosts = np.minimum(self._boosts * np.where(sizes >= LAGGING * sizes.max(), GROWTH, 1.0), MAX_GROWTH)
        self._misaligned = misaligned
        self._anchor = y
        self._travelled = 0.0
