"""The splitting loop: Algorithm 1 of Su, Hu, Liu and Hu, with every line replaceable. DASSP is a preset of it."""

from dataclasses import dataclass, field

from ..driver.run import Iterates, Run, Solver
from ..steps import (
    ABB,
    Acceleration,
    AdaptivePenalty,
    DampedAscent,
    DualStep,
    InversePenalty,
    Move,
    PenaltyRule,
    ProjectedGradient,
    StepSize,
    Subproblem,
    XStep,
    YStep,
)
from ..steps.acceleration import Accelerator
from ..steps.penalties import penalty_schedule
from ..steps.x_steps import default_x_step
from ..validation import check_part, check_range


@dataclass(frozen=True)
class Splitting(Solver):
    """Alternate an X-step, a Y-step and a dual step. Without `x_step`, the one that suits the problem is used."""

    x_step: XStep | None = None
    y_step: YStep = field(default_factory=ProjectedGradient)
    dual_step: DualStep = field(default_factory=DampedAscent)
    penalty: float | PenaltyRule = 20.0
    acceleration: Acceleration | None = None

    def __post_init__(self) -> None:
        if self.x_step is not None:
            check_part("x_step", self.x_step, "subproblem", "x", "y")
        check_part("y_step", self.y_step, "subproblem", "aligned", "last")
        check_part("dual_step", self.dual_step, "dual", "beta", "residual")
        if callable(self.penalty):
            check_part("penalty", self.penalty, "run")
        else:
            check_range("the penalty beta", self.penalty)
        if self.acceleration is not None:
            check_part("acceleration", self.acceleration)

    def iterate(self, run: Run) -> Iterates:
        align, block = run.problem.alignment, run.problem.block
        x_step = self.x_step or default_x_step(run.problem)
        next_penalty = penalty_schedule(self.penalty, run)
        accelerate = Accelerator(self.acceleration)
        delta = getattr(self.dual_step, "delta", 0.0)

        x, point, k = run.start.x, run.first(), 0
        move = Move(block.prox(point.y, 1e-12), point.multipliers)  # a vanishing step projects Y on the block
        warm = run.start.multipliers is not None
        dual = -(point.gradient + block.subgradient(point.multipliers)) if warm else 0.0 * point.y

        while True:
            yield point
            beta = next_penalty(point)
            move, dual = accelerate(move, dual, beta)
            subproblem = Subproblem(run, beta, (1 - delta) * dual, k)

            x, gap = x_step(subproblem, x, move.y)
            move = self.y_step(subproblem, aligned := align(x), move)
            dual = self.dual_step(dual, beta, move.y - aligned)
            k += 1

            notes = {"dual": dual, "penalty": beta, "step_size": move.step_size, "eigengap": gap}
            point = run.measure(x, move.multipliers, move.y, estimated=move.evaluated_at_y, **notes)


def dassp(beta: float = 20.0, tau: float = 0.2, delta: float = 0.0, step_size: StepSize | None = None) -> Splitting:
    """DASSP to the letter, with the paper's defaults: the solver named "dassp-paper"."""
    return Splitting(y_step=ProjectedGradient(step_size or ABB()), dual_step=DampedAscent(tau, delta), penalty=beta)


def safeguarded_dassp(tau: float = 0.5, delta: float = 0.0, acceleration: Acceleration | None = None) -> Splitting:
    """DASSP with the gradient taken on the manifold and β adapted to the problem: the solver named "dassp"."""
    y_step = ProjectedGradient(InversePenalty(), gradient_at="x")
    return Splitting(None, y_step, DampedAscent(tau, delta), AdaptivePenalty(), acceleration)
