"""Blocks that act entry by entry, and a user's own proximal map."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import InfeasibleError
from ...linalg.arrays import Array, Point, conform, each, parts
from ..alignments import Alignment, Gram
from .base import Block


class L1(Block):
    """The cost Σ weight_ij |Y_ij|, which makes Y sparse.

    Parameters
    ----------
    weight : float or array, default 1
        In units of f over Y, and not negative. It must broadcast to the shape of Y.
    """

    def __init__(self, weight: Any = 1.0) -> None:
        self.weight = _real_array("weight", weight)
        if not (np.isfinite(self.weight) & (self.weight >= 0)).all():
            raise ValueError("weight must be finite and not negative")

    def cost(self, y: Point) -> float:
        return float(sum((self.weight * np.abs(part)).sum() for part in parts(y)))

    def prox(self, v: Point, step: float) -> Point:
        return each(lambda part: np.sign(part) * np.maximum(np.abs(part) - step * self.weight, 0.0), v)

    def held(self, v: Point, step: float) -> Point | None:
        return None if any(map(np.iscomplexobj, parts(v))) else each(lambda part: np.abs(part) < step * self.weight, v)

    def check(self, y: Point, alignment: Alignment) -> None:
        _check_fits("weight", self.weight, y, alignment)


class Box(Block):
    """The constraint lower ≤ Y_ij ≤ upper.

    Parameters
    ----------
    lower, upper : float or array, default −inf and inf
        Each must broadcast to the shape of Y. Equal bounds make an equality.

    Raises
    ------
    InfeasibleError
        If the box is empty.
    """

    def __init__(self, lower: Any = -np.inf, upper: Any = np.inf) -> None:
        self.lower, self.upper = _real_array("lower", lower), _real_array("upper", upper)
        if (self.lower > self.upper).any() or np.isposinf(self.lower).any() or np.isneginf(self.upper).any():
            raise InfeasibleError("the box is empty: lower exceeds upper")

    def prox(self, v: Point, step: float) -> Point:
        return each(lambda part: np.minimum(np.maximum(part, self.lower), self.upper), v)

    def held(self, v: Point, step: float) -> Point:
        return each(lambda part: (part <= self.lower) | (part >= self.upper), v)

    def check(self, y: Point, alignment: Alignment) -> None:
        if any(map(np.iscomplexobj, parts(y))) and (self.lower != self.upper).any():
            raise ValueError(f"{type(self).__name__} needs a real manifold, or equal bounds")
        _check_fits("lower", self.lower, y, alignment)
        _check_fits("upper", self.upper, y, alignment)


class Nonnegative(Box):
    """Y_ij ≥ 0."""

    def __init__(self) -> None:
        super().__init__(lower=0.0)


class Proximal(Block):
    """A user's convex function g, or convex set.

    Parameters
    ----------
    prox : callable
        (v, step) ↦ the Y that minimises g(Y) + ‖Y − V‖² / (2 step). For a set it is the projection.
    cost : callable, optional
        y ↦ g(y). Leave it out for a set.
    """

    def __init__(self, prox: Callable[[Point, float], Point], cost: Callable[[Point], float] | None = None) -> None:
        if not (callable(prox) and (cost is None or callable(cost))):
            raise TypeError("prox must be a function of (v, step), and cost a function of y")
        self._prox, self._cost = prox, cost

    def prox(self, v: Point, step: float) -> Point:
        return conform(self._prox(each(np.copy, v), step), v, "the result of prox")

    def cost(self, y: Point) -> float:
        return 0.0 if self._cost is None else float(self._cost(each(np.copy, y)))

    def check(self, y: Point, alignment: Alignment) -> None:
        self.prox(y, 1.0)


def _real_array(name: str, value: Any) -> Array:
    if np.asarray(value).dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers")
    if np.isnan(value).any():
        raise ValueError(f"{name} has entries that are NaN")
    return np.array(value, dtype=float)


def _check_fits(name: str, array: Array, y: Point, alignment: Alignment) -> None:
    for part in parts(y):
        try:
            full = np.broadcast_to(array, part.shape)
        except ValueError:
            raise ValueError(f"{name} has shape {array.shape}, but Y has shape {part.shape}") from None
        if isinstance(alignment, Gram) and array.ndim and not np.array_equal(full, full.T):
            raise ValueError(f"{name} is not symmetric, as it must be with the Gram alignment")
