"""Objectives and surrogates as a solver sees them: checked, cached and counted."""

import math
from collections import Counter, deque

import numpy as np

from ..errors import NotFiniteError
from ..linalg.arrays import Array, Point, each, is_finite, parts
from ..statement.problem import Objective, SplittingProblem, checked_output, space_of
from ..statement.surrogate import Surrogate


class Counted:
    """An objective with its output checked. The counter sits inside the cache, so it counts real work."""

    name = "the objective"

    def __init__(self, objective: Objective, problem: SplittingProblem, tally: Counter[str] | None = None) -> None:
        self._objective = objective
        self._problem = problem
        self._restrict = space_of(problem).restrict
        self._cache: deque[tuple[Point, tuple[float, Point]]] = deque(maxlen=2)
        self._tally = Counter[str]() if tally is None else tally
        self.failed = False  # the last evaluation was not finite

    @property
    def count(self) -> int:
        return self._tally["evaluations"]

    def __call__(self, y: Point) -> tuple[float, Point]:
        if not is_finite(y):
            raise NotFiniteError
        for known, answer in self._cache:
            if all(map(_equal, parts(y), parts(known))):
                return answer
        self._tally["evaluations"] += 1
        value, gradient = checked_output(self._objective(each(np.copy, y)), y, self.name)  # it may work in place
        self.failed = not (math.isfinite(value) and is_finite(gradient))
        if self.failed:
            raise NotFiniteError
        answer = value, self._restrict(gradient)
        self._cache.appendleft((y, answer))
        return answer

    def forget(self) -> None:
        self._cache.clear()


class CountedSurrogate(Counted, Surrogate):
    """Its count includes the evaluations of its refinements."""

    name = "the surrogate"

    def __init__(self, function: Objective, problem: SplittingProblem, tally: Counter[str] | None = None) -> None:
        super().__init__(function, problem, tally)
        self._surrogate = function if isinstance(function, Surrogate) else _WithHooks(function, problem)
        self.shows_saddles = self._surrogate.shows_saddles

    def smooth_error(self, y: Point) -> Point:
        error = self._surrogate.smooth_error(y)
        try:
            error = error + 0.0 * y
        except (TypeError, ValueError):
            raise ValueError("the surrogate's smooth_error must be shaped like Y, or be 0.0") from None
        if not is_finite(error):
            raise NotFiniteError
        return error

    def refined(self) -> "CountedSurrogate | None":
        better = self._surrogate.refined()
        return None if better is None else CountedSurrogate(better, self._problem, self._tally)


class _WithHooks(Surrogate):
    """A plain function, with the problem's own `smooth_error` and `sharpen`."""

    def __init__(self, function: Objective, problem: SplittingProblem) -> None:
        self._function = function
        self._problem = problem

    def __call__(self, y: Point) -> tuple[float, Point]:
        return self._function(y)

    def smooth_error(self, y: Point) -> Point:
        return self._problem.smooth_error(y)

    def refined(self) -> Surrogate | None:
        if not self._problem.sharpen():
            return None
        return _WithHooks(self._problem.approximation() or self._function, self._problem)


def count(objective: Objective | None) -> int:
    return objective.count if isinstance(objective, Counted) else 0


def _equal(a: Array, b: Array) -> bool:
    """Two points nearly always differ in their first entries, which settles it at once."""
    return a.shape == b.shape and (not a.size or a.item(0) == b.item(0)) and np.array_equal(a, b)
