"""Following a flat valley, along which the error of the approximation exceeds all the variation of f.

No correction of f̃ holds there for a useful distance. So the few soft coordinates t_k = ⟨V_k, Y⟩ are pinned by further
constraints, and the corrected f̃ serves only to relax all the others. The pins' multipliers are then the slopes of

    F(t) = f at the relaxed point with these t,

with errors of second order in those of f̃. A quasi-Newton method on F takes one evaluation of f for each step,
and the driver sees those steps alone.

A pin need not be an exact mode. It is any direction in which a relaxation moved much farther than its residual
would move a stiff coordinate.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.linalg import block_diag

from ...driver.result import Iterate
from ...driver.run import Start
from ...linalg.arrays import Array, flatten, norm, unflatten
from ...linalg.stack import Stack
from ...statement.blocks import Affine
from ...statement.problem import Problem, SplittingProblem, require_projectors
from ...steps.radius import next_radius
from .approach import Approach
from .descent import Descent
from .levels import SOFT, Anchor, Entrance, Levels, soft_curvature
from .model import Tangent
from .trust_region import solve_trust_region

FIRST_RADIUS = 0.3  # of the step in t
LEAST_RADIUS = 0.01
LONGEST = 0.6  # a turn by 24°; at 45° a pin no longer measures the turn
REACH = 6.0  # a curvature holds for about this many lengths of the step that measured it
WANDERED = 0.05  # a relaxation that has gone this far shows its soft direction clearly enough to pin it
SLOPE_ERROR = 0.05  # a relaxation's residual, as a share of the slope that it measures
MOST_PINS = 8  # two open d shells have about this many soft rotations
MOST_STEPS = 40  # in one relaxation
PATIENCE = 8  # rounds in a row that lower neither F nor its slope
UNSURE = 0.3  # the relative error of f̃ in a stiff curvature
VISIBLE = 3e-8  # as a share of the scale; the values of F do not show a smaller decrease, but its slopes do


@dataclass(frozen=True, eq=False)
class Floor:
    """A relaxed point of the valley, with the value and the slopes of F."""

    anchor: Anchor  # the point of f that it was relaxed from
    point: Iterate  # with the problem's own multipliers
    pins: Stack
    value: float
    slope: Array


class Valley:
    """The state of the quasi-Newton method on F. `stepper` lends its kind and its memory to every relaxation."""

    def __init__(self, levels: Levels, stepper: Descent | Approach, entrance: Entrance) -> None:
        self.levels, self.stepper, self.scale, self.entrance = levels, stepper, stepper.scale, entrance
        self.hessian, self.radius = np.array([[entrance.curvature]]), FIRST_RADIUS

    def follow(self) -> Generator[Iterate, None, Iterate]:
        """From the latest point of f. Returns the last point of f, converged or not, which it has not yielded."""
        assert self.levels.anchor is not None
        base = self._settle(self.levels.anchor, flatten(self.entrance.step)[None])
        least, idle = math.inf, 0
        while True:
            step, moved = self._move(base)
            anchor = self.levels.measure(moved)
            steep = norm(base.slope) > anchor.error.stationarity  # f̃ can guide the way from here
            jumped = norm(moved.y - base.point.y) > norm(step) + LONGEST  # to another valley, so it says nothing of F
            fell = jumped and anchor.exact.value < base.value
            if self.levels.exact.error(anchor.exact) <= 1 or idle >= PATIENCE or steep or fell:
                self.levels.recentre(anchor)
                self.stepper.memory.follow(anchor.exact, self.levels.change)
                self.levels.flat = None if jumped else base.pins
                return anchor.exact
            yield anchor.exact
            if jumped:
                idle, self.radius = idle + 1, next_radius(self.radius, norm(step), 0.0, LEAST_RADIUS / 10)
                continue
            trial = self._settle(anchor, _carried(base, step, anchor.exact, self.levels.tangent))
            lower = self.stepper.seeks_minimum and trial.value < base.value - self._doubt(base, trial)
            idle, least = 0 if lower or norm(trial.slope) < least / 2 else idle + 1, min(least, norm(trial.slope))
            base = trial if self._accepts(base, step, trial) else base

    def _move(self, base: Floor) -> tuple[Array, Iterate]:
        """A step, and the relaxed point that it leads to. One that f̃ shows to climb the valley's wall is shortened."""
        while True:
            length = norm(step := self._step(base.slope))
            blur = self.entrance.error * length  # the error of the correction there; relaxing far below it is futile
            moved, value, _ = self._relax(base.anchor, base.point, base.pins, step, blur / 10)
            foreseen = abs(step @ base.slope) + abs(step @ self.hessian @ step) + self._doubt(base)
            if abs(value - base.value) <= foreseen + SOFT * blur * length or length <= LEAST_RADIUS:
                return step, moved
            self.radius = next_radius(self.radius, length, ratio=0.0, least=LEAST_RADIUS / 2)

    def _doubt(self, *floors: Floor) -> float:
        """In a difference of F: what a relaxation gains is known only as well as f̃ knows the stiff curvatures."""
        return VISIBLE * self.scale + UNSURE * sum(abs(floor.anchor.exact.value - floor.value) for floor in floors)

    def _step(self, slope: Array) -> Array:
        if (
            norm(slope) < self.levels.exact.gradient_tol
        ):  # as a residual it is √2 times smaller, which leaves room for the rest
            return 0 * slope
        if self.stepper.seeks_minimum:
            return solve_trust_region(slope, self.hessian, self.radius, self.scale).vector
        values, vectors = np.linalg.eigh(self.hessian)
        reflected = np.where(values < 0, -1.0, 1.0) * (slope @ vectors)  # with the curvatures, so a root is a minimum
        return np.asarray(vectors @ solve_trust_region(reflected, np.diag(abs(values)), self.radius, self.scale).vector)

    def _accepts(self, base: Floor, step: Array, trial: Floor) -> bool:
        """Judge a step, and learn the curvature along it."""
        if not step.any():
            return True
        k = len(step)
        hessian, slope = self.hessian[:k, :k], trial.slope[:k]
        expected, start, end = base.slope + hessian @ step, float(step @ base.slope), float(step @ slope)
        surprise = slope - expected
        if not self.stepper.seeks_minimum:
            predicted, actual = norm(base.slope) - norm(expected), norm(base.slope) - norm(slope)
        else:
            predicted, actual = -(start + float(step @ expected)) / 2, -(start + end) / 2
            if abs(base.value - trial.value - actual) > self._doubt(base, trial):  # the values say more than the slopes
                actual = base.value - trial.value
                surprise += (_cubic_curvature(start, end, -actual) - (end - start)) * step / (step @ step)
        ratio = actual / predicted if predicted > 0 else math.nan
        self.radius = next_radius(self.radius, norm(step), ratio, LEAST_RADIUS)
        self.radius = min(self.radius, LONGEST, max(REACH * norm(step), WANDERED))
        hessian += _secant_update(step, surprise)
        return not ratio < 0 or len(trial.slope) > k

    def _settle(self, anchor: Anchor, directions: Array) -> Floor:
        """Relax a point of f with these directions held, and pin any other that shows itself to be soft."""
        while True:
            pins = _tangent_basis(anchor.exact, directions, self.levels.tangent)
            point, value, slope = self._relax(anchor, anchor.exact, pins, np.zeros(len(pins)))
            curvature = soft_curvature(self.levels.exact, anchor.exact, point, self.entrance.error)
            if curvature is None or len(pins) == MOST_PINS:
                return Floor(anchor, point, pins, value, slope)
            directions = np.vstack([_rows(pins), flatten(point.y - anchor.exact.y)])
            self.hessian = block_diag(self.hessian, max(curvature - self.entrance.error, 0.0))

    def _relax(
        self, anchor: Anchor, start: Iterate, pins: Stack, step: Array, goal: float | None = None
    ) -> tuple[Iterate, float, Array]:
        """On f̃ as corrected at the anchor, with the pins moved by `step`. Returns the point, F and its slopes.

        It goes on to the residual `goal`, or else as far as the slopes need.
        """
        self.levels.recentre(anchor)
        self.stepper.memory.follow(start, self.levels.change)
        own, run = len(start.multipliers), self.levels.run
        block = _with_pins(run.problem, pins, pins.apply(start.y) + step * np.sinc(math.sqrt(2) * norm(step) / np.pi))
        pinned = Problem(run.problem.objective, run.problem.manifold, block=block)
        force = -pins.apply(start.gradient + run.problem.block.subgradient(start.multipliers))
        run = replace(run, problem=pinned, start=Start(start.x))
        stepper = self.stepper.branch(run, run.measure(start.x, np.append(start.multipliers, force)))
        for _ in range(MOST_STEPS):
            point = stepper.centre
            needed = max(SLOPE_ERROR * norm(point.multipliers[own:]) if goal is None else goal, run.gradient_tol / 4)
            feasible = point.feasibility <= max(run.constraint_tol, point.stationarity / self.scale)
            wandered = goal is None and norm(point.y - start.y) > WANDERED
            if (feasible and point.stationarity <= needed) or wandered or stepper.stalled:
                break
            stepper.step(run, self.levels.resolution, math.inf)
        point, values = stepper.centre, block.measure(stepper.centre.y)
        lagrangian = point.value + point.multipliers @ (values - block.targets(values, point.multipliers))
        return replace(point, multipliers=point.multipliers[:own]), lagrangian, -point.multipliers[own:]


def _with_pins(problem: SplittingProblem, pins: Stack, targets: Array) -> Affine:
    block = require_projectors(problem, "the secant solver")
    matrices = [stack[j] for stack in (block.matrices, pins) for j in range(len(stack))]
    return Affine(matrices, lower=[*block.lower, *targets], upper=[*block.upper, *targets])


def _carried(base: Floor, step: Array, point: Iterate, tangent_part: Tangent) -> Array:
    """The directions of the pins after a step. The way that the step really went is where the valley now leads."""
    directions = _rows(_tangent_basis(point, _rows(base.pins), tangent_part))
    taken = flatten(tangent_part(point.x, point.y - base.point.y))
    if min(norm(step), norm(taken)) < LEAST_RADIUS:
        return directions
    heading = step / norm(step)
    return directions + np.outer(heading, taken / norm(taken) - heading @ directions)


def _rows(pins: Stack) -> Array:
    return np.array([flatten(pins[k]) for k in range(len(pins))])


def _tangent_basis(point: Iterate, rows: Array, tangent_part: Tangent) -> Stack:
    """These directions, carried to the point and made orthonormal in their order."""
    tangent = np.array([flatten(tangent_part(point.x, unflatten(point.y, row))) for row in rows])
    basis, triangle = np.linalg.qr(tangent.T)
    return Stack.from_rows(np.ascontiguousarray((basis * np.sign(np.diag(triangle))).T), point.y)


def _cubic_curvature(start: float, end: float, change: float) -> float:
    """From the slopes at the ends of a step of unit length and the change in value.

    If the step has passed a minimum, this curvature makes a Newton step from its lower end land on that of the cubic.
    """
    if not start < 0 < end:
        return end - start
    spline = CubicHermiteSpline([0, 1], [0, change], [start, end])
    lowest = min(spline.derivative().roots(extrapolate=False), key=spline)
    return float(end / (1 - lowest) if change < 0 else -start / lowest)


def _secant_update(step: Array, surprise: Array) -> Array:
    """Bofill's mixture of the symmetric rank-one update and Powell's, which bears an indefinite Hessian."""
    along, size, spread = step @ surprise, step @ step, surprise @ surprise
    if not spread:
        return np.zeros((len(step),) * 2)
    share = along**2 / (size * spread)  # of the rank-one update
    powell = (np.outer(surprise, step) + np.outer(step, surprise)) / size - along * np.outer(step, step) / size**2
    return np.asarray(along / (size * spread) * np.outer(surprise, surprise) + (1 - share) * powell)
