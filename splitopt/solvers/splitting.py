"""The splitting loop, an ADMM: Algorithm 1 of Su, Hu, Liu and Hu, with every line replaceable.

DASSP is one preset of it, and the method of multipliers another.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from ..driver.result import Status
from ..driver.run import Iterates, Run, Solver
from ..linalg.arrays import Point, conform, parts
from ..statement.manifolds import Flag, Manifold
from ..steps import Acceleration, DampedAscent, DualStep, Move, PenaltyRule, XMove, XStep, YStep
from ..steps.acceleration import Accelerator
from ..steps.envelope_descent import EnvelopeDescent
from ..steps.penalties import check_penalty, penalty_schedule
from ..steps.sides import ObjectiveInX, ObjectiveInY, Side
from ..steps.x_steps import default_x_step
from ..steps.y_steps import ProjectedGradient, ProximalMap
from ..validation import check_choice, check_part


@dataclass(frozen=True)
class Splitting(Solver):
    """Alternate an X-step, a Y-step and a dual step: an ADMM whose every part can be replaced.

    Parameters
    ----------
    x_step : callable, optional
        (subproblem, x, y) ↦ (x, eigengap). By default, the one that suits the problem and the Y-step.
    y_step : callable, optional
        (subproblem, aligned, last) ↦ `Move`. By default `ProjectedGradient`, or `ProximalMap` if the X-step lowers f.
    dual_step : callable, default DampedAscent()
        (dual, beta, residual) ↦ dual.
    penalty : float, list or array of float, or callable, default 20
        β, in units of f over Y²; or one for the block and one for each term; or a rule, run ↦ (iterate ↦ either).
    acceleration : callable, optional
        () ↦ ((point, image) ↦ point), such as `Anderson`.
    objective_in : {"y", "x"}, default "y"
        Whether the Y-step or the X-step lowers f. A built-in step knows, so this matters only if both are your own.
    name : str, default "splitting"
        What records and results call this solver.

    Raises
    ------
    TypeError, ValueError
        If a part has the wrong signature, or both steps or neither would lower f.
    """

    x_step: XStep | None = None
    y_step: YStep = None  # type: ignore[assignment]
    dual_step: DualStep = DampedAscent()  # noqa: RUF009
    penalty: float | Sequence[float] | PenaltyRule = 20.0
    acceleration: Acceleration | None = None
    objective_in: Literal["x", "y"] = "y"
    name: str = "splitting"

    def __post_init__(self) -> None:
        check_choice("objective_in", self.objective_in, ("x", "y"))
        sides = {getattr(step, "objective_in", None) for step in (self.x_step, self.y_step)} - {None}
        if len(sides) > 1:
            raise ValueError(_mismatch(self.x_step, self.y_step))
        object.__setattr__(self, "objective_in", sides.pop() if sides else self.objective_in)
        if self.y_step is None:
            object.__setattr__(self, "y_step", ProximalMap() if self.objective_in == "x" else ProjectedGradient())
        if self.x_step is not None:
            check_part("x_step", self.x_step, "subproblem", "x", "y")
        check_part("y_step", self.y_step, "subproblem", "aligned", "last")
        check_part("dual_step", self.dual_step, "dual", "beta", "residual")
        check_penalty(self.penalty)
        if self.acceleration is not None:
            check_part("acceleration", self.acceleration)

    def iterate(self, run: Run) -> Iterates:
        side, x_step = self._prepare(run)
        next_penalty = penalty_schedule(self.penalty, run)
        accelerate = Accelerator(self.acceleration, run)
        delta = getattr(self.dual_step, "delta", 0.0)
        point, move, dual = side.start()
        yield point

        for k in itertools.count():
            if isinstance(beta := next_penalty(point), Status):
                return beta
            move, dual = accelerate(point, move, dual, side.spread(beta))
            subproblem = side.subproblem(beta, (1 - delta) * dual if delta else dual, k)

            step = _checked_x(x_step(subproblem, point.x, move.y), point.x)
            step, aligned = side.align(point.x, step, move)
            move = _checked_y(self.y_step(subproblem, aligned, move), aligned)
            if ascends := side.has_earned_ascent(point.x, step):
                dual = _like(self.dual_step(dual, subproblem.beta, move.y - aligned), dual, "the result of dual_step")

            moved = step.x is not point.x
            yield (point := side.measure(step, move, dual, subproblem.beta, ascends))
            if side.is_stuck(point, moved):
                break
        return Status.STALLED

    @property
    def default_max_iter(self) -> int:  # type: ignore[override]
        return 20_000 if self.objective_in == "x" else 10_000

    @property
    def uses_preconditioner(self) -> bool:  # type: ignore[override]
        return self.objective_in == "x"

    def takes(self, manifold: Manifold) -> bool:
        return super().takes(manifold) or (isinstance(manifold, Flag) and self.objective_in == "x")

    def _prepare(self, run: Run) -> tuple[Side, XStep]:
        if self.objective_in == "x":
            exact = type(self.y_step) is ProximalMap
            return ObjectiveInX(run, self.name, exact), self.x_step or EnvelopeDescent()
        at_y = getattr(self.y_step, "gradient_at", None) == "y"
        return ObjectiveInY(run, self.name, at_y), self.x_step or default_x_step(run.problem)


def _mismatch(x_step: Any, y_step: Any) -> str:
    names = f"x_step={type(x_step).__name__}() and y_step={type(y_step).__name__}()"
    if x_step.objective_in == "x":
        return f"{names} would both lower f; pass y_step=ProximalMap(), or an x_step that only aims at Y"
    return f"{names} would leave nothing to lower f; pass x_step=EnvelopeDescent(), or y_step=ProjectedGradient()"


def _checked_x(found: Any, x: Point) -> XMove:
    if isinstance(found, XMove) and _same_shape(found.x, x):
        return found
    if not (isinstance(found, XMove) or (type(found) in (tuple, list) and len(found) == 2)):
        raise TypeError(f"x_step must return the pair (x, eigengap), not {type(found).__name__}")
    try:
        return XMove(_like(found[0], x, "it"), found[1])
    except ValueError:
        shapes = ", ".join(str(part.shape) for part in parts(x))
        raise ValueError(
            f"the X from x_step must be like the one it was given, of shape {shapes}. With terms, y and target(y) are "
            "Parts that hold the problem's Y and then each term's; subproblem.run.problem.alignment maps X to them"
        ) from None


def _checked_y(found: Any, aligned: Point) -> Move:
    if not isinstance(found, Move):
        raise TypeError(f"y_step must return a Move, not {type(found).__name__}")
    _like(found.y, aligned, "the Y from y_step")
    return found


def _like(value: Any, template: Point, name: str) -> Point:
    return value if _same_shape(value, template) else conform(value, template, name)


def _same_shape(value: Any, template: Point) -> bool:
    return type(value) is type(template) and [a.shape for a in parts(value)] == [a.shape for a in parts(template)]
