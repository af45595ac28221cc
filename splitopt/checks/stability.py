"""Whether a result is a minimum."""

from dataclasses import dataclass, field

import numpy as np

from ..driver.result import Result
from ..driver.run import Counted
from ..linalg.arrays import Point
from ..projectors.curvature import Hessian
from ..statement.problem import SplittingProblem


@dataclass(frozen=True, eq=False)
class Stability:
    """The outcome of a second-order check. `curvature` is the second derivative along a rotation, per radian²."""

    stable: bool
    curvature: float
    evaluations: int
    x: Point = field(repr=False)  # the point itself if it is stable, else a start from which to reach a lower one

    def __bool__(self) -> bool:
        return self.stable


def stability(problem: SplittingProblem, result: Result, *, seed: int | None = 0) -> Stability:
    """Check whether a converged result is a minimum. If it is not, `solve(problem, x0=check.x)` goes further down."""
    if not result.converged:
        raise ValueError("the second-order check needs a converged result")
    hessian, evaluate = Hessian(problem, result), Counted(problem.objective, problem)
    curvature, vector = hessian.lowest(evaluate, np.random.default_rng(seed))
    stable = curvature >= -hessian.threshold
    return Stability(stable, curvature, evaluate.count, result.x if stable else hessian.escape(vector))
