"""A finite-difference test of a user's gradient."""

from dataclasses import dataclass

import numpy as np

from ..driver.run import Counted
from ..errors import NotFiniteError
from ..linalg.arrays import Point, conform, gaussian, inner, norm
from ..statement.problem import SplittingProblem, sample

STEPS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)  # the best one balances truncation against rounding, and depends on f
DIRECTIONS = 3


@dataclass(frozen=True)
class GradientCheck:
    """The outcome of `check_gradient`; true if it passed."""

    passed: bool
    error: float  # relative, between the slopes from the gradient and from differences
    ratio: float  # of those slopes: a value near 2 or ½ points at a missing factor

    def __bool__(self) -> bool:
        return self.passed


def check_gradient(
    problem: SplittingProblem, x: Point | None = None, *, tol: float = 1e-5, seed: int | None = 0
) -> GradientCheck:
    """Compare the objective's gradient with central differences along random directions, at `x` or a random point."""
    rng = np.random.default_rng(seed)
    drawn = sample(problem, rng)
    y = problem.alignment(drawn if x is None else conform(x, drawn, "x"))
    evaluate = Counted(problem.objective, problem)
    directions = [problem.alignment.restrict(gaussian(y, rng)) for _ in range(DIRECTIONS)]
    directions = [direction / (norm(direction) or 1.0) for direction in directions]
    try:
        slopes = np.array([inner(evaluate(y)[1], direction) for direction in directions])
        differences = [
            np.array([evaluate(y + h * d)[0] - evaluate(y - h * d)[0] for d in directions]) / (2 * h) for h in STEPS
        ]
    except NotFiniteError:
        raise ValueError("the objective or its gradient is not finite near the test point") from None
    closest = min(differences, key=lambda found: norm(found - slopes))
    error = norm(closest - slopes) / (max(norm(slopes), norm(closest)) or 1.0)
    return GradientCheck(error <= tol, error, inner(slopes, closest) / (inner(closest, closest) or 1.0))
