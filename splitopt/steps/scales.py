"""The size of a penalty that suits a problem. Each is proportional to f, so scaling f leaves the iterates unchanged."""

from typing import Any

import numpy as np

from ..driver.result import Iterate
from ..driver.run import Run
from ..linalg.arrays import Point, inner, norm, parts
from ..statement.alignments import Gram, Identity
from ..statement.manifolds import Oblique
from ..statement.stacked import Stacked

USUAL_PENALTY = 2.0  # as a multiple of the gradient's scale
COST_SHARE = 0.1  # the block's cost sets the scale only where it dwarfs f


def gradient_scale(run: Run, gradient: Point, by_factor: bool = False) -> float:
    """The spectral norm of the gradient, less any multiple of the identity that XXᵀ cannot feel.

    With `by_factor`, unit rows and the matrices of a stack count one by one, since each is projected alone.
    """
    alignment, factors = run.problem.alignment, run.problem.manifold.factors
    if isinstance(alignment, Stacked):  # the objective sees the first alignment alone
        gradient = alignment.layout.split(gradient)[0]
        alignment = alignment.alignments[0]
    by_factor = by_factor and isinstance(alignment, Identity) and len(factors) == len(parts(gradient))
    sizes: list[Any] = [0.0]
    for k, part in enumerate(parts(gradient)):
        if not part.size:
            continue
        if isinstance(alignment, Gram):
            part = part - np.trace(part) / len(part) * np.eye(len(part))
        if by_factor and (part.ndim == 3 or isinstance(factors[k], Oblique)):
            sizes.append(np.linalg.norm(part.reshape(len(part), -1), axis=1).max())
        else:
            sizes.append(np.linalg.norm(part, 2 if part.ndim == 2 else None))
    return float(max(sizes))


def problem_scale(run: Run, point: Iterate, by_factor: bool = False) -> float:
    """That of the gradient, unless it has all but vanished at this point, or a block's cost is far larger."""
    cost = COST_SHARE * abs(run.problem.block.cost(point.y)) / max(inner(point.y, point.y), 1.0)
    nearby = run.scale.change if run.scale and run.scale.change > norm(point.gradient) else 0.0
    return max(gradient_scale(run, point.gradient, by_factor), cost, nearby) or point.unit


def usual_penalty(run: Run, point: Iterate) -> float:
    """For the method of multipliers."""
    return USUAL_PENALTY * problem_scale(run, point)
