"""Second looks at a point before a run ends on it."""

from dataclasses import replace

from ..linalg.arrays import Point, largest, norm
from ..statement.blocks import Affine
from ..statement.manifolds import Manifold
from ..statement.stacked import Separable
from .result import Iterate
from .run import Run

DRIFT = 1e-9  # relative to ‖X‖; what rounding in an ill-conditioned retraction may leave


def distance_from(manifold: Manifold, x: Point) -> float:
    """The largest entry of the way from X back to the manifold, or 0 if that is only rounding."""
    distance = largest(x - (manifold.nearest(x) if manifold.has_nearest else manifold.retract(x, 0.0 * x)))
    return 0.0 if distance <= DRIFT * norm(x) else distance


def in_own_units(run: Run, point: Iterate) -> Iterate | None:
    """The point with its sizes as its units, if it has converged in those.

    A problem of size 1e4 is held to 1e-12 of its size, and one of size 1 to 1e-8. A run that can get no further than
    somewhere between must count as converged in both, or its status would depend on its units.
    """
    block = run.problem.block
    aligned = run.problem.alignment(point.x)
    unit = 1.0 if run.scale is None else run.size(point.x, point.gradient, block.cost(aligned), probe=True) or 1.0
    stationarity = run.stationarity(point.x, point.gradient + block.subgradient(point.multipliers), unit)
    own, *terms = (
        block.pieces(aligned, point.multipliers)
        if isinstance(block, Separable)
        else [(block, aligned, point.multipliers)]
    )
    violations = [term.distance(y, multipliers, 1 / unit) for term, y, multipliers in terms]
    block, y, multipliers = own
    by_rows = isinstance(block, Affine) and run.relative_constraints
    violations.append(block.distance(y, multipliers, 1.0) if by_rows else block.violation_in(y, multipliers, unit))
    loose = replace(point, unit=unit, stationarity=stationarity, feasibility=max(violations))
    if run.error(loose) > 1 or distance_from(run.problem.manifold, point.x):
        return None
    return replace(loose, feasibility=point.feasibility) if by_rows and not terms else loose
