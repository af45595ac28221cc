"""Working on a cheap approximation f̃ of the objective, with a few corrections from f itself.

The correction is a secant model of f − f̃, made from the points at which f was evaluated. At the last of them the
corrected approximation has the residuals of f, so a point at which the corrections settle is a KKT point of f. The
correction is a known function, so the descent's memory can follow it.

The correction holds only nearby, so the rounds between evaluations of f have a trust region of their own. That matters
in a flat valley, where the error of f̃ can exceed all the variation of f.

Only the part of ∇f − ∇f̃ that is tangent to the manifold is used. The normal part does not vanish with the error of f̃
on the manifold, and can be large enough to dig false minima far away.
"""

import math
from dataclasses import replace

from ...driver.result import Iterate
from ...driver.run import Run
from ...linalg.arrays import EPSILON, Point, norm
from ...projectors.frame import tangent_part
from ...statement.problem import require_subspace_problem
from .descent import LEAST_RADIUS
from .model import Memory, Model
from .radius import GOOD, POOR, next_radius

FIRST_TARGET = 1e-3  # as a share of the curvature scale: about as close as an uncorrected approximation gets
GAIN = 5e-3  # the share of the residual that a round on the corrected approximation aims for
PATIENCE = 6  # steps in which a round must halve its residual
POOR_ROUNDS = 6  # rounds without progress, since the last well predicted one, before the approximation is given up
FIRST_RADIUS = 0.3  # of ‖Δ‖ in a round
EDGE = 0.7  # a round ends once it has covered this share of its radius
RESOLUTION = 3e-4  # curvature below this share of the scale is the approximation's error, until a correction learns it
MEMORY = 6


class Levels:
    """Chooses the objective to work on. `run` is the run on that objective."""

    def __init__(self, exact: Run) -> None:
        self.exact, self._corrected = exact, replace(exact, evaluate=self._evaluate)
        self._block = require_subspace_problem(exact.problem, "the secant solver")
        self._correction: Model | None = None
        self._previous: Model | None = None
        self._error: Iterate  # f − f̃ at the centre of the correction
        self.restart()

    def restart(self) -> None:
        """Start counting rounds afresh, as after a move to a distant point."""
        self.cheap = self.exact.approximate is not None
        self._memory, self._poor_rounds = Memory(MEMORY), 0
        self._anchor: Iterate | None = None  # the point of f that the correction is centred on
        self._radius, self._least_residual = FIRST_RADIUS, math.inf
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
        return self._radius if self.cheap and self._anchor else math.inf

    def due(self, point: Iterate, scale: float) -> bool:
        """Whether it is time to evaluate f itself: the round has met its target, gone far, or is only creeping."""
        self._round.append(point.stationarity)
        if point.feasibility > max(self.exact.constraint_tol, point.stationarity / scale):
            return False
        if self._anchor is None:
            return point.stationarity <= max(FIRST_TARGET * scale, self.exact.tol)
        far = norm(point.y - self._anchor.y) > EDGE * self._radius
        creeping = min(self._round) > min(self._round[:-PATIENCE], default=math.inf) / 2
        return far or creeping or point.stationarity <= max(GAIN * self._anchor.stationarity, self.exact.tol)

    def correct(self, point: Iterate) -> Iterate:
        """The point as f itself measures it. Unless the round has gone uphill, the correction is centred there."""
        value, gradient = self._approximate(point.y)
        exact = self.exact.measure(point.x, point.multipliers, eigengap=point.eigengap, penalty=point.penalty)
        error = replace(exact, value=exact.value - value, gradient=tangent_part(point.x, exact.gradient - gradient))
        self._memory.add(error.y, error.gradient)
        if self._accepts(exact, point.value):
            self._anchor, self._error = exact, error
        self._previous, error = self._correction, self._error
        self._correction = Model(self.exact.problem, error.y, error.gradient, *self._memory.hessian(error), rho=0.0)
        self._least_residual = min(self._least_residual, exact.stationarity)
        self._round.clear()
        self.cheap = self._poor_rounds < POOR_ROUNDS
        return exact

    def centre(self) -> Iterate:
        """Where the next round starts, as its objective measures it."""
        assert self._anchor is not None
        return self.run.measure(self._anchor.x, self._anchor.multipliers)

    def _accepts(self, exact: Iterate, predicted_value: float) -> bool:
        """Judge a round by its actual over its predicted decrease of the Lagrangian."""
        if self._anchor is None:
            return True
        step = exact.y - self._anchor.y
        before = self._anchor.value - float(exact.multipliers @ self._block.measure(step))
        predicted = before - predicted_value
        # Reaching the constraints may well lead uphill, and rounding hides a small decrease.
        telling = self._anchor.feasibility <= self.exact.constraint_tol and predicted > 1e3 * EPSILON * abs(before)
        ratio = (before - exact.value) / predicted if telling else math.nan
        self._radius = next_radius(self._radius, norm(step), ratio, LEAST_RADIUS)
        if ratio > GOOD:
            self._poor_rounds = 0
        self._poor_rounds += not (ratio >= POOR or exact.stationarity <= self._least_residual / 2)
        return not (ratio < 0 and norm(step) > LEAST_RADIUS)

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
        return value + self._error.value + more, gradient + slope
