"""The size of the objective's gradient near a run, which gives the default tolerance its unit.

It is taken where the run is, and not at the start, where a barrier or a stiff mode can make it far larger. At a minimum
with no residual, as in an exact fit, the gradient itself vanishes. Its change over a short step then sets the size.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..errors import NotFiniteError
from ..linalg.arrays import Point, gaussian, norm
from ..statement.manifolds import Manifold
from ..statement.units import ORDINARY

STEP = 1e-2  # of the probe, relative to ‖X‖
REACH = 10  # a probe speaks for the points within this many of its steps
FALL = 100.0  # a gradient that has fallen by this factor may be about to vanish
RETREATS = 7  # to a shorter step, where f is not defined or its gradient is not linear
SHRINK = 100.0  # of the step in each

Slope = Callable[[Point], Point]


class Scale:
    """One for each run. A probe costs an evaluation or two, and most runs need none."""

    def __init__(self, manifold: Manifold) -> None:
        self._manifold = manifold
        self._probed: Point | None = None  # where the last probe was made
        self.change = 0.0  # what it found
        self._peak = 0.0  # the largest size since then
        self.latest = 0.0  # the last size that was not zero

    def at(self, x: Point, slope: Point, cost: float, slope_at: Slope, probe: bool = False) -> float:
        """The size at X, given f's gradient in X and the blocks' cost. `slope_at` gives that gradient elsewhere."""
        size = max(self._norm(x, slope), abs(cost) / max(norm(x), 1.0) if math.isfinite(cost) else 0.0)
        self._peak = max(self._peak, size)
        in_doubt = probe or size < max(self._peak / FALL, self.change)
        if in_doubt and (self._probed is None or self._length(x, x - self._probed) > REACH * STEP):
            self.change = self._change_near(x, slope, slope_at)
            self._probed = x
            self._peak = size
        self.latest = max(size, self.change) or self.latest
        return self.latest

    def _change_near(self, x: Point, slope: Point, slope_at: Slope) -> float:
        direction = self._manifold.project(x, gaussian(x, np.random.default_rng([2, 7])))
        length = self._length(x, direction)
        found = math.inf
        for k in range(RETREATS if length else 0):
            share = SHRINK**-k
            with suppress(NotFiniteError):
                there = self._manifold.retract(x, share * STEP / length * direction)
                change = self._norm(x, slope_at(there) - slope) / share
                # Far from the origin the step can be long for f, and a large size must not come from that alone.
                if change <= ORDINARY or change > found / 2:
                    return min(change, found)
                found = change
        return found if math.isfinite(found) else 0.0

    def _norm(self, x: Point, slope: Point) -> float:
        manifold = self._manifold
        return manifold.gradient_norm(x, slope) if manifold.has_metric else norm(slope)

    def _length(self, x: Point, step: Point) -> float:
        """Relative to X."""
        manifold = self._manifold
        if manifold.bounded and not manifold.has_metric:
            return norm(step) / (norm(x) or 1.0)
        return manifold.relative_length(x, step)
