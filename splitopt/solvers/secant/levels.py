"""Working on a cheap approximation f̃ of the objective, with a few corrections from f itself.

f̃(Y) + ⟨∇f − ∇f̃, Y⟩, with the difference taken at the last exact point, has the gradient of f there. So a point at
which the corrections settle is a KKT point of f. A linear term leaves gradient differences alone, and with them the
secant memory.
"""

import math
from dataclasses import replace

from ...arrays import Point, inner
from ...result import Iterate
from ...run import Run

FIRST_TARGET = 1e-3  # as a share of the curvature scale: about as close as an uncorrected approximation gets
GAIN = 5e-3  # the share of the residual that a round on the corrected approximation aims for
POOR_GAIN = 0.3  # a round that leaves more than this share shows that f̃ lacks some of the curvature that matters
POOR_ROUNDS = 2


class Levels:
    """Chooses the objective to work on. `run` is the run on that objective."""

    def __init__(self, exact: Run) -> None:
        self.exact, self.cheap = exact, exact.approximate is not None
        self.corrected = replace(exact, evaluate=self._evaluate)
        self._offset, self._slope = 0.0, None
        self._residual, self._poor_rounds = math.inf, 0

    @property
    def run(self) -> Run:
        return self.corrected if self.cheap else self.exact

    def due(self, point: Iterate, scale: float) -> bool:
        """Whether it is time to evaluate f itself at this point."""
        target = FIRST_TARGET * scale if math.isinf(self._residual) else GAIN * self._residual
        if point.stationarity > max(target, 0.7 * self.exact.tol):
            return False
        return point.feasibility <= max(self.exact.constraint_tol, point.stationarity / scale)

    def correct(self, point: Iterate) -> Iterate:
        """The point as f itself measures it. From here on the approximation agrees with f there."""
        value, gradient = self._approximate(point.y)
        exact = self.exact.measure(point.x, point.multipliers, eigengap=point.eigengap, penalty=point.penalty)
        self._slope = exact.gradient - gradient
        self._offset = exact.value - value - inner(self._slope, point.y)
        self._poor_rounds += exact.stationarity > max(POOR_GAIN * self._residual, self.exact.tol)
        self._residual, self.cheap = exact.stationarity, self._poor_rounds < POOR_ROUNDS
        return exact

    def restart(self) -> None:
        """Give the approximation another chance, after a move to a distant point."""
        self._residual, self._poor_rounds, self.cheap = math.inf, 0, self.exact.approximate is not None

    def _approximate(self, y: Point) -> tuple[float, Point]:
        return (self.exact.approximate or self.exact.evaluate)(y)

    def _evaluate(self, y: Point) -> tuple[float, Point]:
        value, gradient = self._approximate(y)
        if self._slope is None:
            return value, gradient
        return value + self._offset + inner(self._slope, y), gradient + self._slope
