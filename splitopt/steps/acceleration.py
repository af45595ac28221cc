"""Acceleration of the splitting loop, seen as a fixed-point map on (Y, Λ/β).

A new β or a new step size makes a new map, and the extrapolation starts afresh. So with a step size that changes at
every iteration, such as ABB's, it does nothing.
"""

import math
from collections import deque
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


class Acceleration(Protocol):
    def __call__(self) -> Callable[[Array, Array], Array]:
        """A fresh function from a point and its image under the map to the next point."""


@dataclass(frozen=True)
class Anderson:
    """Anderson's extrapolation from `memory` past steps. One that makes the residual grow is undone."""

    memory: int = 10

    def __post_init__(self) -> None:
        check_count("memory", self.memory, 1)

    def __call__(self) -> Callable[[Array, Array], Array]:
        history: deque[tuple[Array, Array]] = deque(maxlen=self.memory + 1)
        least = math.inf

        def extrapolate(point: Array, image: Array) -> Array:
            nonlocal least
            residual = image - point
            if len(history) > 1 and norm(residual) > GROWTH * least:
                plain, least = history[-1][0], math.inf
                history.clear()
                return plain
            history.append((image, residual))
            least = min(least, norm(residual))
            images, residuals = (np.diff(column, axis=0) for column in zip(*history, strict=True))
            gram = residuals @ residuals.T
            if not gram.any():
                return image
            gram += REGULARISATION * np.trace(gram) * np.eye(len(gram))
            proposal = image - np.linalg.solve(gram, residuals @ residual) @ images
            return proposal if (proposal - point) @ residual > 0 else image  # going against the map leads to saddles

        return extrapolate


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
