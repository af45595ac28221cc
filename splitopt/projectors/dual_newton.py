"""Newton's method on the dual of a small linear problem over projectors.

Where it converges, the lowest subspace of C + Σ μ_j W_j meets the constraints, and so is the global minimum. It cannot
converge where the eigengap is closed at the dual's maximum.
"""

from collections.abc import Sequence

import numpy as np

from ..linalg.arrays import EPSILON, Array, adjoint, norm
from ..statement.blocks import Affine

EVALUATIONS = 40
ACCURACY = 1e-10  # relative to ‖W_j‖; Newton steps are cheap, so a loose tolerance need not be used up


class _Spectrum:
    """The dual function at μ, with its gradient and its negated Hessian."""

    def __init__(self, stacks: Sequence[Array], columns: Sequence[int], block: Affine, mu: Array) -> None:
        self.mu, self.x, self.value, self.size = mu, [], -float(mu @ block.targets(0 * mu, mu)), 0.0
        values, self.curvature = np.zeros(len(mu)), np.zeros((len(mu),) * 2)
        for stack, p in zip(stacks, columns, strict=True):
            levels, vectors = np.linalg.eigh(np.tensordot(np.append(1.0, mu), stack, 1))
            self.x.append(vectors[:, :p])
            self.value, self.size = self.value + levels[:p].sum(), max(self.size, np.abs(levels).max())
            turned = adjoint(vectors) @ (stack[1:] @ vectors[:, :p])
            gaps = np.maximum(levels[p:, None] - levels[:p], EPSILON * (self.size or 1.0))
            response = (turned[:, p:] / np.sqrt(gaps / 2)).reshape(len(mu), gaps.size)
            values += np.trace(turned[:, :p], axis1=1, axis2=2).real
            self.curvature += (response @ adjoint(response)).real
        self.excess = values - block.targets(values, mu)


def maximise_dual(
    stacks: Sequence[Array], columns: Sequence[int], block: Affine, mu: Array, tol: float
) -> tuple[list[Array], Array] | None:
    """X and μ, or None. Each factor has a stack of C and then the W_j. `block` gives only the bounds."""
    here, length = _Spectrum(stacks, columns, block, mu), 1.0
    goal = np.minimum(tol, ACCURACY * sum(np.linalg.norm(stack[1:], axis=(1, 2)) for stack in stacks))
    for _ in range(EVALUATIONS):
        if (np.abs(here.excess) <= goal).all():
            break
        free, step = block.equality | (here.mu != 0) | (here.excess != 0), np.zeros(len(mu))
        step[free] = length * np.linalg.lstsq(here.curvature[np.ix_(free, free)], here.excess[free], rcond=1e-12)[0]
        side = np.sign(np.where(here.mu == 0, here.excess, here.mu))
        trial = np.where(block.equality | (side * (here.mu + step) > 0), here.mu + step, 0.0)
        there = _Spectrum(stacks, columns, block, trial)
        gain, foreseen = there.value - here.value, float(here.excess @ (trial - here.mu))
        if gain > foreseen / 10 or (abs(gain) <= 100 * EPSILON * here.size and norm(there.excess) < norm(here.excess)):
            here, length = there, min(1.0, 2 * length)
        else:
            length /= 3
    return (here.x, here.mu) if (np.abs(here.excess) <= tol).all() else None
