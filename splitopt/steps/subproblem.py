"""What the primal steps of one iteration receive and return."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ..driver.run import Run
from ..linalg.arrays import Multipliers, Point, inner
from .envelope import Envelope


@dataclass(frozen=True, eq=False)
class Subproblem:
    """The damped augmented Lagrangian L(X, Y) = f + g(Y) + ⟨dual, R⟩ + (β/2)‖R‖², R = Y − alignment(X), at fixed Λ.

    Attributes
    ----------
    run : Run
        `run.problem` is the problem with its terms stacked, and `run.evaluate` its objective.
    beta : float or Parts
        The penalty, in units of f over Y². Where the terms have their own, it holds one number for each array of Y.
    dual : array or Parts
        (1 − δ)Λ, shaped like Y.
    iteration : int
        The number of iterations before this one.
    memory : dict
        The same for every iteration of a run, and new for each run. A step keeps its state here, under its own key.
    """

    run: Run
    beta: Any
    dual: Point
    iteration: int
    memory: dict[Any, Any] = field(default_factory=dict)
    _envelope: Envelope | None = None

    @property
    def envelope(self) -> Envelope:
        """Where f is a function of X: L at its minimum over Y. `envelope(x)` has a `value` and a `gradient`."""
        if self._envelope is None:
            raise ValueError(
                "subproblem.envelope needs f on the side of X, but this solver leaves f to its y_step; "
                "start from method_of_multipliers()"
            )
        return self._envelope

    def target(self, y: Point) -> Point:
        """Where f is a function of Y: the point A that an X-step brings alignment(X) close to, which minimises L.

        Parameters
        ----------
        y : array or Parts

        Returns
        -------
        array or Parts
            A = Y + (1 − δ)Λ/β.

        Raises
        ------
        ValueError
            If it is this solver's X-step that lowers f.
        """
        if self._envelope is not None:
            raise ValueError(
                "an x_step that aims at subproblem.target(y) never sees f, and neither does this solver's y_step; "
                "descend on subproblem.envelope instead, or pass y_step=ProjectedGradient()"
            )
        return y + self.dual / self.beta

    def value(self, aligned: Point, y: Point) -> float:
        """The augmented Lagrangian L, without the block's cost.

        Parameters
        ----------
        aligned, y : array or Parts
            alignment(X) and Y.

        Returns
        -------
        float
        """
        residual = y - aligned
        return self.run.evaluate(y)[0] + inner(self.dual + self.beta / 2 * residual, residual)


@dataclass(frozen=True, eq=False)
class XMove:
    """The outcome of an X-step that has more to report than the pair (x, eigengap), as which it unpacks.

    Attributes
    ----------
    x : array or Parts
        The next point. The very object that the step was given says that it found no better one.
    eigengap : float
        What makes it unique, in units of Y, or NaN.
    phase : str
        What the step did, for the history.
    step_size : float
        For the history, in units of X² over f.
    second_order : bool
        Whether such steps converge fast, so that the dual step may wait for a closer minimum.
    """

    x: Point
    eigengap: float = math.nan
    phase: str = "splitting"
    step_size: float = math.nan
    second_order: bool = False

    def __iter__(self) -> Iterator[Any]:
        return iter((self.x, self.eigengap))

    def __getitem__(self, index: int) -> Any:
        return (self.x, self.eigengap)[index]


@dataclass(frozen=True, eq=False)
class Move:
    """The outcome of a Y-step, which is handed to the next one.

    Attributes
    ----------
    y, multipliers : array or Parts
        The next Y, and the block's multipliers there.
    step_size : float or Parts, default NaN
        For the history; a number, or one for each array of Y, as β is.
    memory : optional
        Whatever the step wants back next time.
    evaluated_at_y : bool, default False
        Whether the next step evaluates f at this Y, so that residuals estimated there cost nothing.
    """

    y: Point
    multipliers: Multipliers
    step_size: Any = math.nan
    memory: Any = None
    evaluated_at_y: bool = False
