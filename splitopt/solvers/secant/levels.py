"""Working on a cheap approximation f̃ of the objective, with a few corrections from f itself.

The correction is a secant model of f − f̃, made from the points at which f was evaluated. At the last of them the
corrected approximation has the residuals of f, so a point at which the corrections settle is a KKT point of f. The
correction is a known function, so the descent's memory can follow it.

Only the part of ∇f − ∇f̃ that is tangent to the manifold is used. The normal part does not vanish with the error of f̃
on the manifold, and can be large enough to dig false minima far away.
"""

import math
from dataclasses import replace

from ...arrays import Point
from ...frame import tangent_part
from ...result import Iterate
from ...run import Run
from .model import Memory, Model

FIRST_TARGET = 1e-3  # as a share of the curvature scale: about as close as an uncorrected approximation gets
GAIN = 5e-3  # the share of the residual that a round on the corrected approximation aims for
PATIENCE = 6  # steps in which a round must halve its residual
POOR_ROUNDS = 6  # rounds that fail to halve the least residual before the approximation is given up
RESOLUTION = 3e-4  # curvature below this share of the scale is the approximation's error, until a correction learns it
MEMORY = 6


class Levels:
    """Chooses the objective to work on. `run` is the run on that objective."""

    def __init__(self, exact: Run) -> None:
        self.exact, self._corrected = exact, replace(exact, evaluate=self._evaluate)
        self._correction: Model | None = None
        self._previous: Model | None = None
        self._offset = 0.0
        self.restart()

    def restart(self) -> None:
        """Start counting rounds afresh, as after a move to a distant point."""
        self.cheap = self.exact.approximate is not None
        self._memory, self._poor_rounds = Memory(MEMORY), 0
        self._residuals: list[float] = []  # of f, at the end of each round
        self._round: list[float] = []  # of the approximation, in this round

    @property
    def run(self) -> Run:
        return self._corrected if self.cheap else self.exact

    @property
    def resolution(self) -> float:
        """A floor for ρ, as a share of the curvature scale, that keeps a round from following the errors of f̃."""
        return RESOLUTION / 3**self._poor_rounds if self.cheap else 0.0

    def due(self, point: Iterate, scale: float) -> bool:
        """Whether it is time to evaluate f itself: the round has met its target, or is only creeping along."""
        self._round.append(point.stationarity)
        if point.feasibility > max(self.exact.constraint_tol, point.stationarity / scale):
            return False
        if not self._residuals:
            return point.stationarity <= max(FIRST_TARGET * scale, self.exact.tol)
        creeping = min(self._round) > min(self._round[:-PATIENCE], default=math.inf) / 2
        return creeping or point.stationarity <= max(GAIN * self._residuals[-1], self.exact.tol)

    def correct(self, point: Iterate) -> Iterate:
        """The point as f itself measures it. From here on the approximation agrees with f there."""
        value, gradient = self._approximate(point.y)
        exact = self.exact.measure(point.x, point.multipliers, eigengap=point.eigengap, penalty=point.penalty)
        error = replace(exact, gradient=tangent_part(point.x, exact.gradient - gradient))
        self._memory.add(error.y, error.gradient)
        self._previous, self._offset = self._correction, exact.value - value
        self._correction = Model(self.exact.problem, error.y, error.gradient, *self._memory.hessian(error), rho=0.0)
        self._poor_rounds += exact.stationarity > min(self._residuals, default=math.inf) / 2
        self._residuals.append(exact.stationarity)
        self._round.clear()
        self.cheap = self._poor_rounds < POOR_ROUNDS
        return exact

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
        return value + self._offset + more, gradient + slope
