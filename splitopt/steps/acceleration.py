"""Acceleration of the splitting loop, seen as a fixed-point map on (Y, Λ/β).

A new β or a new step size makes a new map, and the extrapolation starts afresh. So with a step size that changes at
every iteration, such as ABB's, it does nothing.

A step is undone if the residual doubles. Momentum takes over where a step points against the plain one, which leads to
saddles, or after 50 steps that do not halve the residual.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..driver.result import Iterate
from ..driver.run import Run
from ..errors import NotFiniteError
from ..linalg.arrays import Array, Point, flatten, norm, unflatten
from ..validation import check_count
from .subproblem import Move

REGULARISATION = 1e-10
GROWTH = 2.0  # an extrapolated point may have this many times the least residual since the last restart
PATIENCE = 50  # steps of extrapolation that do not halve the residual


class Acceleration(Protocol):
    """An extrapolation: any callable that returns, for one run, a function ``(point, image) -> point``."""

    def __call__(self) -> Callable[[Array, Array], Array]:
        """A fresh function from a point and its image under the map to the next point."""


@dataclass(frozen=True)
class Anderson:
    """Anderson's extrapolation, safeguarded by Nesterov's momentum.

    A step that makes the residual grow is undone. Extrapolation seeks any fixed point, so it stalls near a saddle or in
    a long curved valley. There momentum takes over, for as long as it goes with the map.

    Parameters
    ----------
    memory : int, default 10
        The number of past steps that it extrapolates from.
    """

    memory: int = 10

    def __post_init__(self) -> None:
        check_count("memory", self.memory, 1)

    def __call__(self) -> Callable[[Array, Array], Array]:
        return _Extrapolation(self.memory)


class _Extrapolation:
    def __init__(self, memory: int) -> None:
        self._history = _Differences(memory)
        self._last: Array | None = None  # image
        self._pushes = 0  # steps in a row with momentum
        self._least = math.inf  # residual since the last restart
        self._halved = math.inf  # the residual when it was last halved
        self._idle = 0  # steps since then

    def __call__(self, point: Array, image: Array) -> Array:
        residual = image - point
        size = norm(residual)
        last, self._last = self._last, image
        self._idle += 1
        if self._idle <= PATIENCE and size < self._halved / 2:
            self._halved = size
            self._idle = 0
        if self._idle > PATIENCE:
            pushed = self._push(image, last, residual)
            if not self._pushes:
                self._restart()
                self._halved = size
                self._idle = 0
            return pushed
        if last is not None and self._history.count and not self._pushes and size > GROWTH * self._least:
            self._restart()
            return last
        self._least = size if self._pushes else min(self._least, size)
        proposal = self._history.extrapolate(image, residual)
        if proposal is None or (proposal - point) @ residual <= 0:  # going against the map leads to saddles
            return self._push(image, last, residual)
        self._pushes = 0
        return proposal

    def _push(self, image: Array, last: Array | None, residual: Array) -> Array:
        """With the adaptive restart of O'Donoghue and Candès."""
        if last is None or (image - last) @ residual <= 0:
            self._pushes = 0
            return image
        self._pushes += 1
        return image + self._pushes / (self._pushes + 3) * (image - last)

    def _restart(self) -> None:
        self._history.clear()
        self._last = None
        self._least = math.inf


class _Differences:
    """Those between successive images, and between their residuals at unit length, in a ring."""

    def __init__(self, memory: int) -> None:
        self.count = 0
        self.latest: tuple[Array, Array] | None = None  # image and residual
        self._rows: Array | None = None
        self._gram = np.zeros((memory, memory))

    def clear(self) -> None:
        self.count = 0
        self.latest = None

    def extrapolate(self, image: Array, residual: Array) -> Array | None:
        """Take in a step, and combine the images as the residuals are best combined. None if it is the first."""
        before = self.latest
        self.latest = (image, residual)
        memory = len(self._gram)
        if before is None or not (length := norm(residual - before[1])):
            return None
        if self._rows is None:
            self._rows = np.empty((2, memory, len(image)))
        slot = self.count % memory
        self.count += 1
        used = min(self.count, memory)
        images, residuals = self._rows[:, :used]
        images[slot] = (image - before[0]) / length
        residuals[slot] = (residual - before[1]) / length
        self._gram[slot, :used] = self._gram[:used, slot] = residuals @ residuals[slot]
        gram = self._gram[:used, :used] + REGULARISATION * np.eye(used)
        return np.asarray(image - np.linalg.solve(gram, residuals @ residual) @ images)


class Accelerator:
    """Applies an acceleration, if there is one, to the state of one run."""

    def __init__(self, acceleration: Acceleration | None, run: Run) -> None:
        self._acceleration = acceleration
        self._run = run
        self._settings = np.zeros(0)

    def __call__(self, last: Iterate, move: Move, dual: Point, beta: Any) -> tuple[Move, Point]:
        """One application of the map ends with each dual step."""
        if self._acceleration is None or not getattr(last, "ascended", True):
            return move, dual
        image = np.concatenate([flatten(move.y), flatten(dual / beta)])
        settings = np.hstack([beta, move.step_size])
        if not np.array_equal(settings, self._settings, equal_nan=True):
            self._extrapolate = self._acceleration()
            self._settings = settings
            self._point = image
            return move, dual
        self._point = self._extrapolate(self._point, image)
        y, scaled = (unflatten(dual, half) for half in np.split(self._point, 2))
        try:
            if move.evaluated_at_y:
                self._run.evaluate(y)
        except NotFiniteError:
            self._point = image
            return move, dual
        return replace(move, y=y), beta * scaled
