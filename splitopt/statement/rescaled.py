"""A problem whose linear constraints are in extreme units, as one whose constraints are in ordinary ones."""

import math

import numpy as np

from ..linalg.arrays import Array, Point, norm, parts
from .blocks import Affine
from .maps import Traces
from .problem import Hessian, Objective, Preconditioner, SplittingProblem
from .traces import TraceProblem
from .units import ORDINARY, unit_of

SMALL = 0.1  # a constraint that is only this much smaller than an ordinary one is left as it is


def row_sizes(problem: SplittingProblem, x: Point) -> Array:
    """The Frobenius norm of each W_j of an affine block. Where they are not formed, it comes from a random X."""
    if isinstance(problem, TraceProblem):
        share = sum(part.shape[1] for part in parts(x)) / sum(map(len, parts(x)))
        products = [norm(problem.alignment.pullback(x, row)) for row in np.eye(len(problem.alignment))[1:]]
        return np.array(products) / (2 * math.sqrt(share))
    return problem.block.lengths if isinstance(problem.block, Affine) else np.zeros(0)


def row_units(sizes: Array) -> Array | None:
    """What to divide each constraint by, or None if all are ordinary. Powers of 2 leave the digits as they are."""
    if ((sizes == 0) | ((sizes >= SMALL) & (sizes <= ORDINARY))).all():
        return None
    return np.array([2.0 ** math.floor(math.log2(unit_of(size))) for size in sizes])


def rescaled(problem: SplittingProblem, units: Array) -> SplittingProblem:
    """With each constraint of the affine block divided by its unit."""
    if not isinstance(problem, TraceProblem):
        return _Rescaled(problem, units)
    matrices = zip(*(forms.matrices for forms in problem.alignment.forms), strict=True)
    rows = [[part * (1 / unit) for part in row] for row, unit in zip(matrices, [1.0, *units.tolist()], strict=True)]
    traces = Traces(rows if problem.alignment.product else [row[0] for row in rows])
    lower, upper = problem.block.lower / units, problem.block.upper / units
    return TraceProblem(problem.manifold, traces, problem.constant, lower=lower, upper=upper)


class _Rescaled(SplittingProblem):
    """It asks the user's own object for everything, so whatever state that keeps stays there."""

    def __init__(self, original: SplittingProblem, units: Array) -> None:
        assert isinstance(original.block, Affine)
        self.original = original
        self.manifold = original.manifold
        self.alignment = original.alignment
        self.block = original.block.divided(units)
        self.terms = original.terms
        self.saddle_gap = original.saddle_gap

    def objective(self, y: Point) -> tuple[float, Point]:
        return self.original.objective(y)

    def approximation(self) -> Objective | None:
        return self.original.approximation()

    def smooth_error(self, y: Point) -> Point:
        return self.original.smooth_error(y)

    def sharpen(self) -> bool:
        return self.original.sharpen()

    def hessian(self) -> Hessian | None:
        return self.original.hessian()

    def preconditioner(self) -> Preconditioner | None:
        return self.original.preconditioner()
