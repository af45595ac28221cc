"""Working on a cheap approximation f̃ of the objective, with a few corrections from f itself.

The correction is a secant model of f − f̃, made from the points at which f was evaluated. At the last of them the
corrected approximation has the residuals of f, so a point at which the corrections settle is a KKT point of f. The
correction is a known function, so the descent's memory can follow it.

The correction holds only nearby, so the rounds between evaluations of f have a trust region of their own. That matters
in a flat valley, where the error of f̃ can exceed all the variation of f.

Of ∇f − ∇f̃, the part that is tangent to the manifold is used. The normal part does not vanish with the error of f̃ on the
manifold, and can be large enough to dig false minima far away, so only what the problem calls smooth is used of it.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...driver.result import Iterate
from ...driver.run import Run
from ...linalg.arrays import EPSILON, Point, flatten, inner, norm
from ...linalg.stack import Stack
from ...projectors.nested import frames
from ...statement.problem import is_relaxed, require_projectors
from ...steps.radius import GOOD, POOR, next_radius
from .descent import LEAST_RADIUS
from .model import Memory, Model, Tangent

FIRST_TARGET = 1e-3  # as a share of the curvature scale: about as close as an uncorrected approximation gets
EXPECTED_TARGET = 3e-5  # the same, with the correction of a similar problem
GAIN = 5e-3  # the share of the residual that a round on the corrected approximation aims for
PATIENCE = 6  # steps in which a round must halve its residual
POOR_ROUNDS = 6  # rounds without progress, since the last well predicted one, before the approximation is given up
SHARPEN_AFTER = 2  # such rounds, before a better one is asked for
FIRST_RADIUS = 0.3  # of ‖Δ‖ in a round
EDGE = 0.7  # a round ends once it has covered this share of its radius
RESOLUTION = 3e-4  # curvature below this share of the scale is the approximation's error, until a correction learns it
HELD_BACK = 0.03  # of the scale; a round that creeps with ρ as high as this is in a curved valley, and beyond it stuck
ROUGH = 0.05  # of the scale; with a larger error in its curvature, f̃ cannot even relax the stiff coordinates
VALLEYS = 2  # that may end without convergence
MEMORY = 6  # points of f in the correction
VALLEY_MEMORY = 12
NEARBY = 0.1  # of ‖Δ‖; in a valley the error of f̃ is quadratic about this far
SOFT = 2.0  # a curvature below this multiple of the error of f̃'s is one that rounds cannot resolve
TRUSTED = 0.2  # a round that cuts the residual to this share has been guided well


@dataclass(frozen=True, eq=False)
class Anchor:
    """A point at which both objectives have been evaluated."""

    exact: Iterate  # f
    error: Iterate  # f − f̃, with the norm of its tangent gradient as the stationarity
    smooth: Point = 0.0  # what the problem calls smooth of that gradient


@dataclass(frozen=True, eq=False)
class Entrance:
    """A step along which f̃ was no guide."""

    step: Point
    curvature: float  # of f along it
    error: float  # in the gradient of the corrected f̃, per unit of its length


class Levels:
    """Chooses the objective to work on. `run` is the run on that objective."""

    def __init__(self, exact: Run, seeks_minimum: bool) -> None:
        self._seeks_minimum, self.relaxed = seeks_minimum, is_relaxed(exact.problem)
        self.tangent: Tangent = _whole if self.relaxed else frames(exact.problem.manifold).tangent_part
        self.exact, self._corrected = exact, replace(exact, evaluate=self._evaluate)
        self._block = require_projectors(exact.problem, "the secant solver")
        self._correction: Model | None = None
        self._previous: Model | None = None
        self._error_value, self._first_target = 0.0, FIRST_TARGET
        self.restart()

    def expect(self, y: Point, error: Point) -> None:
        """Before any evaluation of f, correct f̃ by the error that it had in a similar problem."""
        none = Stack.from_rows(np.zeros((0, len(flatten(y)))), y)
        self._correction = Model(self.exact.problem, y, error, none, np.zeros(0), rho=0.0)
        self._first_target = EXPECTED_TARGET

    def restart(self) -> None:
        """Start counting rounds afresh, as after a move to a distant point."""
        self.cheap = self.exact.approximate is not None
        self._memory, self._poor_rounds, self._valleys = Memory(MEMORY, self.tangent), 0, 0
        self.anchor: Anchor | None = None  # where the correction is centred
        self._radius, self._least_residual = FIRST_RADIUS, math.inf
        self.entrance: Entrance | None = None  # to a valley, once a round has met one
        self.flat: Stack | None = None
        self._went_far = self._crept = False
        self._round: list[float] = []  # the residuals of the approximation, in this round

    @property
    def run(self) -> Run:
        return self._corrected if self.cheap else self.exact

    @property
    def resolution(self) -> float:
        """A floor for ρ, as a share of the curvature scale, that keeps a round from following the errors of f̃."""
        return RESOLUTION / 3**self._poor_rounds if self.cheap else 0.0

    @property
    def radius(self) -> float:
        """The longest step that the correction can be trusted for."""
        return self._radius if self.cheap and self.anchor else math.inf

    def due(self, point: Iterate, scale: float) -> bool:
        """Whether it is time to evaluate f itself: the round has met its target, gone far, or is only creeping."""
        self._round.append(point.stationarity)
        if point.feasibility > max(self.exact.constraint_tol, point.stationarity / scale):
            return False
        if self.anchor is None:
            return point.stationarity <= max(self._first_target * scale, self.exact.gradient_tol)
        if point.stationarity > self.anchor.error.stationarity + self.anchor.exact.stationarity:
            return False  # on a slope that dwarfs its whole error, f̃ is a good guide at any distance
        self._went_far = far = norm(point.y - self.anchor.exact.y) > EDGE * self._radius
        self._crept = creeping = min(self._round) > min(self._round[:-PATIENCE], default=math.inf) / 2
        return (
            far or creeping or point.stationarity <= max(GAIN * self.anchor.exact.stationarity, self.exact.gradient_tol)
        )

    def correct(self, point: Iterate, scale: float) -> Iterate:
        """The point as f itself measures it. Unless the round has gone uphill, the correction is centred there."""
        found = self.measure(point)
        exact = found.exact
        self._memory.add(found.error.y, found.error.gradient)
        if self.anchor is None or self._accepts(self.anchor.exact, point, exact, scale):
            self.anchor = found
        self._rebuild()
        self._least_residual = min(self._least_residual, exact.stationarity)
        self.cheap = self._poor_rounds < POOR_ROUNDS or self.entrance is not None
        return exact

    def measure(self, point: Iterate) -> Anchor:
        value, gradient = self._approximate(point.y)
        exact = self.exact.measure(point.x, point.multipliers, eigengap=point.eigengap, penalty=point.penalty)
        smooth = self.exact.problem.smooth_error(point.y) + 0.0 * gradient
        tangent = self.tangent(point.x, exact.gradient - gradient)
        difference = tangent + (smooth - self.tangent(point.x, smooth))
        value += self.exact.problem.manifold.cost(point.x)
        felt = self._felt(exact, tangent) if self.relaxed else norm(tangent)
        return Anchor(exact, replace(exact, value=exact.value - value, gradient=difference, stationarity=felt), smooth)

    def _felt(self, point: Iterate, error: Point) -> float:
        """By how much an error in the gradient changes the residual."""
        slope = point.gradient + self._block.subgradient(point.multipliers)
        residual = partial(self.exact.problem.manifold.residual, point.x)
        return norm(residual(slope) - residual(slope - error))

    def recentre(self, anchor: Anchor) -> None:
        """Centre the correction there, with only the points nearby. Long steps along a valley would mislead it."""
        self._memory = self._memory.near(anchor.error.y, NEARBY, VALLEY_MEMORY)
        self._memory.add(anchor.error.y, anchor.error.gradient)
        self.anchor = anchor
        self._rebuild()

    def _rebuild(self) -> None:
        assert self.anchor is not None
        self._previous, error = self._correction, self.anchor.error
        self._correction = Model(self.exact.problem, error.y, error.gradient, *self._memory.hessian(error), rho=0.0)
        self._error_value = error.value
        self._round.clear()

    def centre(self) -> Iterate:
        """Where the next round starts, as its objective measures it."""
        assert self.anchor is not None
        return self.run.measure(self.anchor.exact.x, self.anchor.exact.multipliers)

    def _accepts(self, anchor: Iterate, predicted: Iterate, exact: Iterate, scale: float) -> bool:
        """Judge a round by its actual over its predicted decrease of the Lagrangian, and see if it met a valley."""
        step = exact.y - anchor.y
        before = anchor.value - float(exact.multipliers @ self._block.measure(step))
        decrease = before - predicted.value
        # Reaching the constraints may well lead uphill, and rounding hides a small decrease.
        telling = anchor.feasibility <= self.exact.constraint_tol and decrease > 1e3 * EPSILON * abs(before)
        ratio = (before - exact.value) / decrease if telling and self._seeks_minimum else math.nan
        self._radius = next_radius(self._radius, norm(step), ratio, LEAST_RADIUS)
        # Where f̃ itself is rough, as a GGA is at a node of one spin's density, a round predicts its tiny steps well.
        stuck = self._crept and predicted.penalty > HELD_BACK * scale
        self._poor_rounds = 0 if ratio > GOOD and not stuck else self._poor_rounds
        self._poor_rounds += (stuck or not ratio >= POOR) and exact.stationarity > self._least_residual / 2

        foreseen = (abs(ratio - 1) < 1 - GOOD and self._went_far) or exact.stationarity < TRUSTED * anchor.stationarity
        if not (foreseen or self.relaxed) and norm(step) > 0:
            surprise = self.tangent(exact.x, exact.gradient - predicted.gradient)
            error = max(norm(surprise) / norm(step), RESOLUTION * scale)
            held_back = min(predicted.penalty, HELD_BACK * scale) / SOFT if self._crept else 0.0
            curvature = soft_curvature(self.exact, anchor, exact, max(error, held_back))
            if curvature is not None and error < ROUGH * scale:
                self.entrance = Entrance(step, curvature, error)
                return True
        return not (ratio < 0 and norm(step) > LEAST_RADIUS)

    def sharpen(self) -> bool:
        """If f̃ has been a poor guide and the problem has a better one, start afresh with that, at the anchor."""
        anchor, misled = self.anchor, self.entrance is not None or self._poor_rounds >= SHARPEN_AFTER
        if anchor is None or not (self.cheap and misled and self.exact.sharpen()):
            return False
        self.restart()
        self.correct(anchor.exact, scale=0.0)
        return True

    def leave_valley(self) -> None:
        """Rounds get one more chance. If they meet another valley that cannot be followed, f̃ is given up."""
        self._valleys, self.entrance, self._previous = self._valleys + 1, None, self._correction
        self.cheap, self._poor_rounds, self._radius = self._valleys < VALLEYS, 0, FIRST_RADIUS

    def change(self, y: Point) -> Point:
        """What the last call of `correct` added to the gradient at Y."""
        new, old = (0.0 if model is None else model.slope(y) for model in (self._correction, self._previous))
        return new - old

    def _approximate(self, y: Point) -> tuple[float, Point]:
        return (self.exact.approximate or self.exact.evaluate)(y)

    def _evaluate(self, y: Point) -> tuple[float, Point]:
        value, gradient = self._approximate(y)
        if self._correction is None:
            return value, gradient
        more, slope = self._correction.objective(y)
        return value + self._error_value + more, gradient + slope


def _whole(x: Point, matrix: Point) -> Point:
    """On a Fantope Y can move in every direction."""
    return matrix


def soft_curvature(run: Run, start: Iterate, end: Iterate, error: float) -> float | None:
    """The curvature of the Lagrangian between two points, if it is too small to show above this error."""
    step, force = end.y - start.y, run.problem.block.subgradient(end.multipliers)
    if error * norm(step) < run.gradient_tol:  # over so short a step the error does no harm
        return None
    tangent_part = frames(run.problem.manifold).tangent_part
    first, last = (inner(tangent_part(point.x, point.gradient + force), step) for point in (start, end))
    curvature = (last - first) / inner(step, step)
    return curvature if abs(curvature) < SOFT * error else None
