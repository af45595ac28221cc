"""Stepping back from a point at which the objective is infinite or undefined."""

from collections.abc import Callable
from typing import Any, TypeVar

from ..driver.result import Iterate
from ..driver.run import Run
from ..errors import NotFiniteError
from ..linalg.arrays import Multipliers, Point, is_finite
from ..statement.problem import SplittingProblem

RETREAT = 0.25  # the share of a step that is tried next
RETREATS = 25  # by then the step is lost in rounding

Found = TypeVar("Found")


def stepping_back(attempt: Callable[[float], Found]) -> Found:
    """What `attempt` gives for the whole step, or else for the largest share of it at which f is finite."""
    for k in range(RETREATS):
        try:
            return attempt(RETREAT**k)
        except NotFiniteError:
            continue
    raise NotFiniteError


def part_way(problem: SplittingProblem, x: Point, trial: Point, share: float) -> Point:
    """The point at this share of the way from X to the trial. Two frames of subspaces are compared as projectors."""
    manifold, alignment = problem.manifold, problem.alignment
    if share == 1:
        return trial
    if not is_finite(trial):
        raise NotFiniteError
    if alignment.has_nearest(manifold):
        return alignment.nearest(manifold, (1 - share) * alignment(x) + share * alignment(trial), x)
    return manifold.retract(x, share * manifold.project(x, trial - x))


def measure_towards(run: Run, x: Point, trial: Point, multipliers: Multipliers, **notes: Any) -> Iterate:
    """The iterate at the trial point, or as far towards it from X as the objective is finite."""
    return stepping_back(lambda share: run.measure(part_way(run.problem, x, trial, share), multipliers, **notes))
