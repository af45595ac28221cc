"""The size of a penalty that suits a problem. Each is proportional to f, so scaling f leaves the iterates unchanged."""

import numpy as np

from ..driver.result import Iterate
from ..driver.run import Run
from ..linalg.arrays import Point, inner, norm, parts
from ..statement.alignments import Gram
from ..statement.stacked import Stacked

USUAL_PENALTY = 2.0  # as a multiple of the gradient's scale
COST_SHARE = 0.1  # the block's cost sets the scale only where it dwarfs f


def gradient_scale(run: Run, gradient: Point) -> float:
    """The spectral norm of the gradient, less any multiple of the identity that XXᵀ cannot feel."""
    alignment, sizes = run.problem.alignment, []
    if isinstance(alignment, Stacked):  # the objective sees the first alignment alone
        gradient = alignment.layout.split(gradient)[0]
        alignment = alignment.alignments[0]
    for part in parts(gradient):
        if isinstance(alignment, Gram):
            part = part - np.trace(part) / len(part) * np.eye(len(part))
        sizes.append(np.linalg.norm(part, 2 if part.ndim == 2 else None) if part.size else 0.0)
    return float(max(sizes))


def problem_scale(run: Run, point: Iterate) -> float:
    """That of the gradient, unless it has all but vanished at this point, or a block's cost is far larger."""
    cost = COST_SHARE * abs(run.problem.block.cost(point.y)) / max(inner(point.y, point.y), 1.0)
    nearby = run.scale.change if run.scale and run.scale.change > norm(point.gradient) else 0.0
    return max(gradient_scale(run, point.gradient), cost, nearby) or point.unit


def usual_penalty(run: Run, point: Iterate) -> float:
    """For the method of multipliers."""
    return USUAL_PENALTY * problem_scale(run, point)
