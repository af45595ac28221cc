"""Where a run begins: at what the user gave, at the problem's guess, or at a random point."""

import math
from typing import Any

import numpy as np

from ..linalg.arrays import Point, conform, flatten, largest, parts
from ..statement.manifolds import is_stiefel
from ..statement.problem import SplittingProblem, space_of
from .result import Iterate, Result
from .run import Start

STREAM = 0x5B117  # any fixed number that a user is unlikely to spawn


def start_stream(seed: Any) -> np.random.Generator:
    """For random starts. It differs from `default_rng(seed)`, from which the user's data may have come."""
    if isinstance(seed, np.random.Generator | np.random.BitGenerator):
        seed = np.random.default_rng(seed).integers(2**63, size=2)
    sequence = seed if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)
    return np.random.default_rng(np.random.SeedSequence(sequence.entropy, spawn_key=(*sequence.spawn_key, STREAM)))


def find_start(
    problem: SplittingProblem, x: Point, x0: Any, y0: Any, multipliers: Any, stream: np.random.Generator
) -> Start:
    """Check what the user gave against the point `x` of the manifold."""
    manifold, alignment = problem.manifold, problem.alignment
    if x0 is not None and y0 is not None:
        raise ValueError("give x0 or y0, not both")
    if isinstance(x0, Result | Iterate):
        fits = flatten(x0.multipliers).size == flatten(problem.block.zero_multipliers(alignment(x))).size
        if multipliers is None and fits:
            multipliers = x0.multipliers
        x0 = x0.x
    if multipliers is not None:
        multipliers = _finite(multipliers, problem.block.zero_multipliers(alignment(x)), "the starting multipliers")
    if x0 is not None:
        x0 = _finite(x0, x, "x0")
        manifold.check_point(x0)
        if is_stiefel(manifold) and any(np.linalg.matrix_rank(part) < part.shape[1] for part in parts(x0) if part.size):
            raise ValueError("x0 is too far from the manifold: its columns are linearly dependent")
        x0 = manifold.nearest(x0) if manifold.has_nearest else manifold.retract(x0, 0.0 * x0)
        return Start(x0, None, multipliers)
    y0 = problem.guess() if y0 is None else y0
    if y0 is None:
        return Start(manifold.random_point(stream), multipliers=multipliers, random=True)
    y0 = space_of(problem).restrict(_finite(y0, alignment(x), "y0"))
    x0 = alignment.nearest(manifold, y0, x) if alignment.has_nearest(manifold) else manifold.random_point(stream)
    return Start(x0, y0, multipliers)


def _finite(value: Any, template: Point, name: str) -> Point:
    point = conform(value, template, name)
    if not math.isfinite(largest(point)):
        raise ValueError(f"{name} has entries that are not finite")
    return point
