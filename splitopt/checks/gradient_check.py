"""A finite-difference test of a user's gradient."""

from dataclasses import dataclass

import numpy as np

from ..driver.run import Counted
from ..errors import NotFiniteError
from ..linalg.arrays import Point, conform, gaussian, inner, norm
from ..statement.alignments import Alignment, Gram, Identity
from ..statement.manifolds import Manifold
from ..statement.problem import Objective, SplittingProblem, sample

STEPS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)  # the best one balances truncation against rounding, and depends on f
DIRECTIONS = 3


@dataclass(frozen=True)
class GradientCheck:
    """The outcome of `check_gradient`; true if it passed."""

    passed: bool
    error: float  # relative, between the slopes from the gradient and from differences
    ratio: float  # of those slopes: a value near 2 or ½ points at a missing factor
    part: str = "objective"  # or "alignment", or "term 0" and so on

    def __bool__(self) -> bool:
        return self.passed


def check_gradient(
    problem: SplittingProblem, x: Point | None = None, *, tol: float = 1e-5, seed: int | None = 0
) -> GradientCheck:
    """Compare the objective's gradient with central differences along random directions, at `x` or a random point.

    The pullbacks of the alignment and of the terms are tried in the same way, and the worst is reported.
    """
    rng = np.random.default_rng(seed)
    drawn = sample(problem, rng)
    x = drawn if x is None else conform(x, drawn, "x")
    y = problem.alignment(x)
    directions = [problem.alignment.restrict(gaussian(y, rng)) for _ in range(DIRECTIONS)]
    try:
        checks = [_compare(Counted(problem.objective, problem), y, directions, tol, "objective")]
    except NotFiniteError:
        raise ValueError("the objective or its gradient is not finite near the test point") from None
    maps = {"alignment": problem.alignment} | {f"term {k}": term.alignment for k, term in enumerate(problem.terms)}
    for part, alignment in maps.items():
        if type(alignment) not in (Gram, Identity):
            checks.append(_check_pullback(problem.manifold, alignment, x, rng, tol, part))
    return max(checks, key=lambda check: np.nan_to_num(check.error, nan=np.inf))


def _check_pullback(
    manifold: Manifold, alignment: Alignment, x: Point, rng: np.random.Generator, tol: float, part: str
) -> GradientCheck:
    """Along the manifold, since an alignment need not be defined off it."""
    weights = alignment.restrict(gaussian(alignment(x), rng))
    gradient = alignment.pullback(x, weights)

    def moved(step: Point) -> tuple[float, Point]:
        return inner(weights, alignment(manifold.retract(x, step))), gradient

    return _compare(moved, 0.0 * x, [manifold.project(x, gaussian(x, rng)) for _ in range(DIRECTIONS)], tol, part)


def _compare(function: Objective, at: Point, directions: list[Point], tol: float, part: str) -> GradientCheck:
    directions = [direction / (norm(direction) or 1.0) for direction in directions]
    slopes = np.array([inner(function(at)[1], direction) for direction in directions])
    differences = [
        np.array([function(at + h * d)[0] - function(at - h * d)[0] for d in directions]) / (2 * h) for h in STEPS
    ]
    closest = min(differences, key=lambda found: norm(found - slopes))
    error = norm(closest - slopes) / (max(norm(slopes), norm(closest)) or 1.0)
    return GradientCheck(error <= tol, error, inner(slopes, closest) / (inner(closest, closest) or 1.0), part)
