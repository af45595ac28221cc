"""Whether a result is a minimum."""

from dataclasses import dataclass, field

import numpy as np

from ..driver.counting import Counted
from ..driver.result import Result
from ..linalg.arrays import Point
from ..projectors.curvature import Hessian
from ..statement.problem import SplittingProblem


@dataclass(frozen=True, eq=False)
class Stability:
    """The outcome of `stability`; true if it is stable.

    Attributes
    ----------
    stable : bool
        Whether no negative curvature was found.
    curvature : float
        The lowest second derivative found along a rotation, in the objective's units per radian².
    evaluations : int
        Of the objective.
    x : array or Parts
        The point itself if it is stable, else a start from which to reach a lower one.
    """

    stable: bool
    curvature: float
    evaluations: int
    x: Point = field(repr=False)

    def __bool__(self) -> bool:
        return self.stable


def stability(problem: SplittingProblem, result: Result, *, seed: int | None = 0) -> Stability:
    """Check whether a converged result is a minimum. If it is not, `solve(problem, x0=check.x)` goes further down.

    Parameters
    ----------
    problem : SplittingProblem
        A subspace problem, which may be nested or relaxed.
    result : Result
        From solving it.
    seed : int or None, default 0
        For the start of the search for negative curvature.

    Returns
    -------
    Stability

    Raises
    ------
    ValueError
        If the result has not converged, or the problem is of another kind.
    """
    if not result.converged:
        raise ValueError("the second-order check needs a converged result")
    hessian, evaluate = Hessian(problem, result), Counted(problem.objective, problem)
    curvature, vector = hessian.lowest(evaluate, np.random.default_rng(seed))
    stable = curvature >= -hessian.threshold
    return Stability(stable, curvature, evaluate.count, result.x if stable else hessian.escape(vector))
