"""Second looks at a point before a run ends on it."""

from dataclasses import replace

from ..linalg.arrays import Multipliers, Point, largest, norm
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


def in_own_units(run: Run, point: Iterate, probe: bool) -> Iterate | None:
    """The point with its sizes as its units, if it has converged in those. `probe` allows one more evaluation.

    A problem of size 1e4 is held to 1e-12 of its size, and one of size 1 to 1e-8. A run that can get no further than
    somewhere between must count as converged in both, or its status would depend on its units.
    """
    block, aligned = run.problem.block, run.problem.alignment(point.x)
    unit = 1.0
    if run.scale is not None:
        unit = run.size(point.x, point.gradient, block.cost(aligned), probe) or 1.0
    stationarity = run.stationarity(point.x, point.gradient + block.subgradient(point.multipliers), unit)
    loose = replace(point, unit=unit, stationarity=stationarity)
    feasibility = _relative_violation(run, aligned, point.multipliers, unit)
    relative = replace(loose, stationarity=stationarity / unit, unit=1.0, feasibility=feasibility)
    if run.error(relative) > 1 or distance_from(run.problem.manifold, point.x):
        return None
    return loose if isinstance(block, Affine) else replace(loose, feasibility=feasibility)


def _relative_violation(run: Run, aligned: Point, multipliers: Multipliers, unit: float) -> float:
    block, terms = run.problem.block, []
    if isinstance(block, Separable):
        (block, aligned, multipliers), *others = block.pieces(aligned, multipliers)
        terms = [term.distance(y, own, 1 / unit) for term, y, own in others]
    if isinstance(block, Affine) and run.relative_constraints:
        return max([block.distance(aligned, multipliers, 1.0), *terms])
    return max([block.violation_in(aligned, multipliers, unit), *terms])
