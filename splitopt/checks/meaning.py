"""Statements that can be solved, but whose solution would not mean what the user takes it to."""

import numpy as np

from ..driver.result import Result
from ..driver.run import Run, Start
from ..driver.scale import STEP, Scale
from ..linalg.arrays import Array, Point, norm, parts
from ..statement.alignments import Gram, Identity
from ..statement.manifolds import Flag, is_stiefel
from ..statement.problem import SplittingProblem
from ..statement.traces import TraceProblem

CONSTANT = 1e-12  # relative; what rounding leaves between two values of a constant alignment
DRAWS = 20  # on a set of separate points, two draws may coincide
LOOSE = 0.1  # a tolerance above this share of a quantity's size is met by much of the manifold


def check_alignment_varies(problem: SplittingProblem, x: Point, start: Start) -> str | None:
    """Refuse an alignment that is constant on the manifold, as the default `Gram` is on square orthogonal matrices.

    The whole space is a true limit of a subspace, as for an atom in a minimal basis. So on a Stiefel manifold it is
    refused only if nothing but the default asks for `Gram`. Otherwise this returns the text of a warning.
    """
    alignment, manifold = problem.alignment, problem.manifold
    if isinstance(alignment, Identity) or type(problem).factored is not SplittingProblem.factored:
        return None
    subspaces = isinstance(alignment, Gram) and (is_stiefel(manifold) or isinstance(manifold, Flag))
    if isinstance(problem, TraceProblem) or (subspaces and any(0 < a.shape[1] < len(a) for a in parts(x))):
        return None
    y, rng = alignment(x), np.random.default_rng([1, 7])
    if not all(norm(alignment(manifold.random_point(rng)) - y) < CONSTANT * norm(y) for _ in range(DRAWS)):
        return None
    text = (
        f"the alignment {type(alignment).__name__}() is constant on {manifold!r}, so the objective cannot depend "
        "on X; for an objective of X itself, pass the alignment Identity()"
    )
    if subspaces and not (start.random and alignment is SplittingProblem.alignment):
        return text
    raise ValueError(text)


def loose_tolerances(run: Run, result: Result, row_sizes: Array) -> list[str]:
    """What is wrong with the tolerances that the user gave."""
    found = []
    given = result.converged and run.scale is None
    if given and run.tol >= LOOSE * max(record.stationarity for record in result.history):
        scale, cost = Scale(run.problem.manifold), run.problem.block.cost(result.y)
        size = run.size(result.x, result.gradient, cost, scale=scale)
        if run.tol >= LOOSE * size:  # the gradient may have vanished here alone
            size = max(run.size(result.x, result.gradient, cost, probe=True, scale=scale), scale.change / STEP)
        if run.tol >= LOOSE * size > 0:
            found.append(
                f"tol = {run.tol:g} is too loose to mean anything: the objective's gradient is about {size:.1e}"
            )
    if not run.relative_constraints:
        for j in np.flatnonzero((run.constraint_tol >= LOOSE * row_sizes) & (row_sizes > 0))[:1]:
            found.append(
                f"constraint_tol = {run.constraint_tol:g} is too loose to mean anything: "
                f"the matrix of constraint {j} has the norm {row_sizes[j]:.1e}"
            )
    return [f"{text}; leave the tolerances out, and they follow the problem's units" for text in found]
