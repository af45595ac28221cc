"""The method of multipliers, for any manifold, alignment and block.

f is moved to the X side, where it sees only points of the manifold. Minimising the augmented Lagrangian over Y is then
one proximal map, Y = prox(alignment(X) + Λ/β), and leaves a smooth function of X for a quasi-Newton method. Λ moves
whenever that function is minimised well enough for the move to be worth making.
"""

import math
from dataclasses import dataclass

from ..driver.result import Status
from ..driver.run import Iterates, Run, Solver, tangent_residual
from ..linalg.arrays import EPSILON, Point, inner, norm
from ..steps.penalties import gradient_scale
from ..steps.quasi_newton import QuasiNewton, Sample
from ..validation import check_count

FIRST_PENALTY = 2.0  # as a multiple of the gradient's scale
COST_SHARE = 0.1  # the block's cost sets the scale only where it dwarfs f
INEXACT = 0.7  # Λ moves once the residual is below this share of the move
SLOW = 0.9  # a move of Λ that leaves more than this share of the misalignment calls for a larger β
GROWTH = 1.5
MAX_GROWTH = 1e10  # β beyond this multiple of its start means that the block cannot be reached from here


@dataclass(frozen=True, eq=False)
class _Sample(Sample):
    y: Point = None
    multipliers: Point = None


@dataclass(frozen=True)
class AugmentedLagrangian(Solver):
    """The solver named "lagrangian". An iteration is one quasi-Newton step, with `memory` past steps."""

    memory: int = 20

    default_max_iter = 20_000

    def __post_init__(self) -> None:
        check_count("memory", self.memory, 1)

    def iterate(self, run: Run) -> Iterates:
        problem, block, align = run.problem, run.problem.block, run.problem.alignment
        point = run.measure(run.start.x, run.initial_multipliers())
        yield point
        dual = block.subgradient(point.multipliers) + 0.0 * point.y
        cost_scale = abs(block.cost(point.y)) / max(inner(point.y, point.y), 1.0) * COST_SHARE
        beta = first_beta = FIRST_PENALTY * max(gradient_scale(run, point.gradient), cost_scale)

        def lagrangian(x: Point) -> _Sample:
            value, gradient = run.evaluate(aligned := align(x))
            y, multipliers = block.resolve(aligned + dual / beta, 1 / beta)
            value += block.cost(y) + inner(dual + beta / 2 * (aligned - y), aligned - y)
            total = gradient + block.subgradient(multipliers)
            noise = 10 * EPSILON * (norm(gradient) + norm(dual)) * norm(aligned)
            return _Sample(x, value, align.degree * tangent_residual(problem, x, total), noise, y, multipliers)

        descent, here, misaligned = QuasiNewton(problem.manifold, self.memory, 1 / beta), lagrangian(point.x), math.inf
        while beta < MAX_GROWTH * first_beta:
            there = descent.step(lagrangian, here)
            if isinstance(there, _Sample):
                here = there
            point = run.measure(here.x, here.multipliers, here.y, penalty=beta, step_size=descent.step_size)
            yield point
            if there is None or point.stationarity <= INEXACT * min(beta, first_beta) * point.alignment_error:
                if there is None and point.feasibility <= run.constraint_tol:
                    break
                dual = block.subgradient(here.multipliers) + 0.0 * dual
                if point.alignment_error > SLOW * misaligned:
                    beta *= GROWTH
                here, misaligned = lagrangian(here.x), point.alignment_error
        return Status.STALLED
