"""Adding columns to X along the certificate's directions of descent."""

import math
from typing import NamedTuple

import numpy as np

from ..checks.quadratic import Bound
from ..checks.quadratic.frames import is_subspace
from ..checks.quadratic.layout import Layout, axes_of
from ..driver.counting import Counted
from ..linalg.arrays import Array, Point, gaussian, norm, parts
from ..statement.blocks import Affine
from ..statement.problem import SplittingProblem, sample

GROWTH = 0.5  # the most columns that are added at once, as a share of those in use
SPARE = 1e-3  # a direction of X below this share of the largest is not in use
MANY = 4  # directions of descent
PUSH = 0.5  # the largest entry of a new column, relative to the length of a row


class Columns(NamedTuple):
    """Those of the next V."""

    kept: Array
    new: Array  # directions of descent
    seeds: Array  # random, and as large as a column in use, so that the solver can find further ones

    @property
    def rank(self) -> int:
        return self.kept.shape[1] + self.new.shape[1] + self.seeds.shape[1]


def has_constraints(problem: SplittingProblem) -> bool:
    """Whether there is anything beside the manifold and the objective."""
    return bool(problem.terms or not isinstance(problem.block, Affine) or len(problem.block))


def rank_axes(x: Point, rank: int, wider: SplittingProblem) -> tuple[int, ...]:
    """For each factor, the axis that grows with the rank."""
    axes, others = [], parts(sample(wider, np.random.default_rng(0)))
    for factor, part, other in zip(wider.manifold.factors, parts(x), others, strict=True):
        grown = [k for k in range(-other.ndim, 0) if part.ndim == other.ndim and part.shape[k] != other.shape[k]]
        if len(grown) != 1 or (part.shape[grown[0]], other.shape[grown[0]]) != (rank, rank + 1):
            raise ValueError(
                f"one axis of X must have the length of the rank, but the shape is {part.shape} at rank {rank} "
                f"and {other.shape} at rank {rank + 1}"
            )
        if grown[0] not in axes_of(factor, other) or is_subspace(factor, grown[0]):
            raise ValueError(
                f"a higher rank does not relax {factor!r}: the rank must count the columns of Oblique, Sphere or "
                "Euclidean, or the rows of Stiefel"
            )
        axes.append(grown[0])
    return tuple(axes)


def row_length(problem: SplittingProblem, layout: Layout) -> float:
    """The root mean square, over the bounded factors if there are any."""
    rows = [layout.rows_of(k, part) for k, part in enumerate(parts(layout.template))]
    v = np.vstack([own for own, factor in zip(rows, problem.manifold.factors, strict=True) if factor.bounded] or rows)
    return norm(v) / math.sqrt(len(v)) or 1.0


def widened(layout: Layout, bound: Bound, max_rank: int) -> Columns | None:
    """New columns of descent first take the place of any that are not in use."""
    kept, rank = layout.v, layout.v.shape[1]
    used = rank
    if bound.homogeneous:
        squares, turn = np.linalg.eigh(kept.conj().T @ kept)
        used = max(int((squares > SPARE**2 * squares[-1]).sum()), 1)
    count = min(max(int(GROWTH * used), 1), max_rank - used)
    if not count or not (new := bound.descents(count)).size:
        return None
    new = new / np.abs(new).max(axis=0)
    # There will be more if there are many, or if Lanczos's method has looked for them. The solver finds them sooner.
    if new.shape[1] < MANY and bound.proved:
        count = new.shape[1]
    seeds = gaussian(np.empty((len(new), count - new.shape[1]), new.dtype), np.random.default_rng(rank))
    if used < rank:
        kept = kept @ turn[:, ::-1][:, : max(used, rank - count)]
    return Columns(kept, new, seeds)


def stepped(problem: SplittingProblem, layout: Layout, columns: Columns) -> Point:
    """A step along the new columns. The seeds have no say in its length, since they rise at first."""
    kept, new, seeds = columns
    row = row_length(problem, layout)
    x = problem.manifold.nearest(layout.point(np.hstack([kept, 0 * new, 0 * seeds])))
    descent = layout.point(np.hstack([0 * kept, PUSH * row * new, 0 * seeds]))
    length = 1.0 if has_constraints(problem) else _best_length(problem, x, descent)
    scatter = layout.point(np.hstack([0 * kept, 0 * new, row / math.sqrt(columns.rank) * seeds]))
    return problem.manifold.retract(x, length * descent + scatter)


def _best_length(problem: SplittingProblem, x: Point, tangent: Point) -> float:
    """Of a step, within a factor of three."""
    manifold = problem.manifold
    alignment = problem.alignment
    evaluate = Counted(problem.objective, problem)

    def value(length: float) -> float:
        return evaluate(alignment(manifold.retract(x, length * tangent)))[0]

    length, lowest = 1.0, value(1.0)
    for factor in (3.0, 1 / 3):
        while 1e-6 < length < 1e6 and (lower := value(factor * length)) < lowest:
            length, lowest = factor * length, lower
    return length
