"""A problem with terms, as one with a single alignment and a single separable block.

The stacked Y holds the problem's own, and then each term's c·h(X). The scale c gives every term a Jacobian of norm one,
so one penalty suits them all, and a term's units do not change the path. Where the rows of a term differ in their
units, c has an entry for each. Multipliers stay in the user's units.

The Jacobian is taken at a fixed random point, or for a `Map` at the start. With a `Box` or `L1`, rows that differ by
more than a factor of 100 get a scale each.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain
from typing import Any, cast

import numpy as np

from ..linalg.arrays import EPSILON, Multipliers, Parts, Point, conform, each, gaussian, largest, norm, parts
from .alignments import Alignment, Gram, Identity
from .blocks import L1, Block, Box
from .manifolds import Manifold
from .maps import Linear, Map, Traces
from .problem import Hessian, Preconditioner, SplittingProblem, Term, checked_output, sample
from .units import DEFAULT_TOL, PROBE, row_weights

POWER_STEPS = 8  # the norm only sets a scale
FINEST = 1e-11  # relative to a term's size; no violation in the user's units is asked to be smaller


class Layout:
    """Where several points, each an array or `Parts`, lie within one `Parts`."""

    def __init__(self, points: Sequence[Point]) -> None:
        ends = list(accumulate(len(parts(point)) for point in points))
        self._places = [
            slice(end - len(point), end) if isinstance(point, Parts) else end - 1
            for point, end in zip(points, ends, strict=True)
        ]

    def split(self, whole: Point) -> list[Point]:
        arrays = parts(whole)
        return [Parts(arrays[place]) if isinstance(place, slice) else arrays[place] for place in self._places]

    def spread(self, numbers: Sequence[float]) -> Parts:
        """From a number for each point, one for each array."""
        sizes = (place.stop - place.start if isinstance(place, slice) else 1 for place in self._places)
        return Parts(cast(Any, number) for number, size in zip(numbers, sizes, strict=True) for _ in range(size))

    def gather(self, numbers: Any) -> list[float]:
        """The inverse of `spread`. A single number serves every point."""
        if not isinstance(numbers, Parts):
            return [numbers] * len(self._places)
        return [float(numbers[place.start if isinstance(place, slice) else place]) for place in self._places]

    @staticmethod
    def join(points: Iterator[Point] | Sequence[Point]) -> Parts:
        return Parts(np.asarray(part) for point in points for part in parts(point))


@dataclass(frozen=True, eq=False)
class Scaled(Block):
    """The block for c·Y in place of Y. Its violation is in the user's units, unless those are far from ordinary."""

    block: Block
    scale: Any  # a number, or an array shaped like Y if the block acts entry by entry
    strictness: Any = 1.0  # the violation over the distance in c·Y

    def prox(self, v: Point, step: float) -> Point:
        return self.resolve(v, step)[0]

    def cost(self, y: Point) -> float:
        return self.block.cost(y / self.scale)

    def resolve(self, v: Point, step: float) -> tuple[Point, Point]:
        y, multipliers = self.block.resolve(v / self.scale, step / self.scale**2)
        return self.scale * y, multipliers

    def held(self, v: Point, step: float) -> Point | None:
        return self.block.held(v / self.scale, step / self.scale**2)

    def subgradient(self, multipliers: Multipliers) -> Point:
        return self.block.subgradient(multipliers) / self.scale

    def zero_multipliers(self, y: Point) -> Multipliers:
        return self.block.zero_multipliers(y)

    def violation(self, y: Point, multipliers: Multipliers) -> float:
        return self.violation_in(y, multipliers, 1.0)

    def violation_in(self, y: Point, multipliers: Multipliers, unit: float) -> float:
        return self._weighted_distance(y, multipliers, 1 / unit, self.strictness * self.scale)

    def distance(self, y: Point, multipliers: Multipliers, step: float) -> float:
        return self._weighted_distance(y, multipliers, step, self.scale)

    def _weighted_distance(self, y: Point, multipliers: Multipliers, step: float, weight: Any) -> float:
        own, step = y / self.scale, step / self.scale**2
        if isinstance(weight, float):
            return weight * self.block.distance(own, multipliers, step)
        return largest(weight * (own - self.block.own_point(own, multipliers, step)))


class Separable(Block):
    """One block for each piece of Y."""

    def __init__(self, blocks: Sequence[Block], y: Sequence[Point]) -> None:
        self.blocks, self.layout = list(blocks), Layout(y)
        self.multiplier_layout = Layout([block.zero_multipliers(piece) for block, piece in zip(blocks, y, strict=True)])
        self._zeros = [0.0 * piece for piece in y]

    def prox(self, v: Point, step: float) -> Point:
        return self.resolve(v, step)[0]

    def cost(self, y: Point) -> float:
        return sum(block.cost(piece) for block, piece in zip(self.blocks, self.layout.split(y), strict=True))

    def resolve(self, v: Point, step: float) -> tuple[Point, Point]:
        triples = zip(self.blocks, self.layout.split(v), self.layout.gather(step), strict=True)
        pairs = [block.resolve(piece, own) for block, piece, own in triples]
        return Layout.join([y for y, _ in pairs]), Layout.join([multipliers for _, multipliers in pairs])

    def subgradient(self, multipliers: Multipliers) -> Point:
        triples = zip(self._zeros, self.blocks, self.multiplier_layout.split(multipliers), strict=True)
        return Layout.join([zero + block.subgradient(own) for zero, block, own in triples])

    def zero_multipliers(self, y: Point) -> Multipliers:
        return Layout.join([block.zero_multipliers(zero) for block, zero in zip(self.blocks, self._zeros, strict=True)])

    def violation(self, y: Point, multipliers: Multipliers) -> float:
        return self.violation_in(y, multipliers, 1.0)

    def violation_in(self, y: Point, multipliers: Multipliers, unit: float) -> float:
        return float(
            np.max([block.violation_in(piece, own, unit) for block, piece, own in self.pieces(y, multipliers)])
        )

    def pieces(self, y: Point, multipliers: Multipliers) -> list[tuple[Block, Point, Point]]:
        """Each block, with its own Y and multipliers."""
        return list(zip(self.blocks, self.layout.split(y), self.multiplier_layout.split(multipliers), strict=True))


class Stacked(Alignment):
    """Several alignments of one X, each times its scale."""

    def __init__(self, alignments: Sequence[Alignment], scales: Sequence[Any], layout: Layout) -> None:
        self.alignments, self.scales, self.layout = list(alignments), list(scales), layout
        self.degree = alignments[0].degree

    def __call__(self, x: Point) -> Point:
        return Layout.join([scale * align(x) for align, scale in zip(self.alignments, self.scales, strict=True)])

    def pullback(self, x: Point, gradient: Point) -> Point:
        triples = zip(self.alignments, self.scales, self.layout.split(gradient), strict=True)
        first, *others = (align.pullback(x, scale * piece) for align, scale, piece in triples)
        return sum(others, first)

    def own_pullback(self, x: Point, gradient: Point) -> Point:
        """For a gradient that has nothing in the terms, as the objective's."""
        return self.alignments[0].pullback(x, self.layout.split(gradient)[0])

    def weighted(self, a: Point, beta: Any) -> Point:
        """The target whose `nearest` is that of `a` when each term's distance counts with its own β."""
        if not isinstance(beta, Parts):
            return a
        squares = np.square(self.scales)
        return a * beta * float(squares.sum() / (squares @ self.layout.gather(beta)))

    def restrict(self, matrix: Point) -> Point:
        pairs = zip(self.alignments, self.layout.split(matrix), strict=True)
        return Layout.join([align.restrict(piece) for align, piece in pairs])

    def has_nearest(self, manifold: Manifold) -> bool:
        """Copies of one alignment are nearest to their targets where it is nearest to the targets' weighted mean."""
        first = self.alignments[0]
        copies = isinstance(first, Gram | Identity) and all(type(align) is type(first) for align in self.alignments)
        return copies and first.has_nearest(manifold)

    def nearest(self, manifold: Manifold, a: Point, template: Point) -> Point:
        first, *others = (scale * piece for scale, piece in zip(self.scales, self.layout.split(a), strict=True))
        return self.alignments[0].nearest(manifold, sum(others, first) / sum(s * s for s in self.scales), template)


class StackedProblem(SplittingProblem):
    """`start` is where the run will begin, if that is known, and `tol` its tolerance on the constraints."""

    alignment: Stacked
    block: Separable

    def __init__(self, problem: SplittingProblem, start: Point | None = None, tol: float = DEFAULT_TOL) -> None:
        self.original, self.manifold, drawn = problem, problem.manifold, sample(problem, np.random.default_rng(0))
        x = drawn if start is None else start
        self.weights = [_weights(term, [drawn] if is_uniform(term) else [x, drawn]) for term in problem.terms]
        self.scales = [
            scale_at(problem.manifold, term, [drawn, x] if is_uniform(term) else [x, drawn], weights)
            for term, weights in zip(problem.terms, self.weights, strict=True)
        ]
        alignments = [problem.alignment, *(term.alignment for term in problem.terms)]
        pieces = [each(np.zeros_like, align(x)) for align in alignments]
        blocks = [
            Scaled(term.block, scale, _strictness(scale, tol))
            for term, scale in zip(problem.terms, self.scales, strict=True)
        ]
        self.block = Separable([problem.block, *blocks], pieces)
        self.alignment = Stacked(alignments, [1.0, *self.scales], self.block.layout)
        self._zeros = [np.zeros_like(part) for piece in pieces[1:] for part in parts(piece)]

    def objective(self, y: Point) -> tuple[float, Point]:
        own = self.block.layout.split(y)[0]
        value, gradient = checked_output(self.original.objective(own), own)
        return value, Parts(chain(parts(gradient), self._zeros))

    def preconditioner(self) -> Preconditioner | None:
        return self.original.preconditioner()

    def hessian(self) -> Hessian | None:
        times, layout = self.original.hessian(), self.block.layout
        if times is None:
            return None

        def stacked(y: Point, v: Point) -> Point:
            own = layout.split(y)[0]
            product = conform(times(own, layout.split(v)[0]), own, "the Hessian's product")
            return Parts(chain(parts(product), self._zeros))

        return stacked


def stack(problem: SplittingProblem) -> StackedProblem:
    """The problem without terms that `solve` hands to a solver. `splitopt.theory` applies to it.

    Parameters
    ----------
    problem : SplittingProblem
        With or without terms.

    Returns
    -------
    SplittingProblem
        With the same X. Its Y is `Parts`: the problem's own, and then each term's h(X) times its scale.
    """
    return StackedProblem(problem)


def is_uniform(term: Term) -> bool:
    """Whether its Jacobian is of about one size everywhere, so that a random point measures it best."""
    return isinstance(term.alignment, Identity | Gram | Linear | Traces)


def _weights(term: Term, points: list[Point]) -> Any:
    has_rows = isinstance(term.alignment, Linear | Traces | Map) and isinstance(term.block, Box | L1)
    return row_weights(term.alignment, points) if has_rows else 1.0


def _strictness(scale: Any, tol: float) -> Any:
    """What turns a distance in c·Y into the user's units, as far as that is stricter and within rounding's reach."""
    strictness = np.clip(1 / scale, 1.0, max(tol / FINEST, 1.0))
    return strictness if np.ndim(scale) else float(strictness)


def scale_at(manifold: Manifold, term: Term, points: Sequence[Point], weights: Any = 1.0) -> Any:
    """From the first point at which the Jacobian of the weighted rows is finite and not zero."""
    norms = (jacobian_norm(manifold, term.alignment, x, weights) for x in points)
    return weights / next((size for size in norms if 0 < size < math.inf), 1.0)


def jacobian_norm(manifold: Manifold, alignment: Alignment, x: Point, weights: Any = 1.0) -> float:
    """By the power method on the tangent space."""
    if isinstance(alignment, Identity):
        return 1.0
    vector, size, step = manifold.project(x, gaussian(x, np.random.default_rng(0))), 0.0, PROBE * (norm(x) or 1.0)
    for _ in range(POWER_STEPS):
        if not 0 < (length := norm(vector)) < math.inf:
            return length
        ahead, behind = (weights * alignment(manifold.retract(x, sign * step / length * vector)) for sign in (1, -1))
        image = (ahead - behind) / (2 * step)
        size, vector = norm(image), manifold.project(x, alignment.pullback(x, weights * image))
    return size if size * step > 100 * EPSILON * norm(ahead) else 0.0  # else it is constant, to rounding
