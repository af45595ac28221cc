"""A surrogate of an energy: its value and gradient at a reference Y₀, and from there on a rough energy's response."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import splitopt as so

Energy = Callable[[Any], tuple[float, Any]]


@dataclass(frozen=True, eq=False)
class _Point:
    y: Any
    value: float
    gradient: Any


class Remembered:
    """An energy that remembers its last point."""

    def __init__(self, energy: Energy) -> None:
        self._energy = energy
        self._last: _Point | None = None

    def __call__(self, y: Any) -> tuple[float, Any]:
        if self._last is None or so.norm(self._last.y - y) != 0:
            self._last = _Point(1.0 * y, *self._energy(y))
        return self._last.value, 1.0 * self._last.gradient


class Expansion:
    """Y₀ is the first point that it is called with, and never moves."""

    def __init__(self, exact: Energy, response: Energy) -> None:
        self._exact = exact
        self._response = Remembered(response)
        self._lack: _Point | None = None  # of the response, at Y₀

    def __call__(self, y: Any) -> tuple[float, Any]:
        value, gradient = self._response(y)
        if self._lack is None:
            whole, slope = self._exact(y)
            self._lack = _Point(1.0 * y, whole - value, slope - gradient)
        lack = self._lack
        return value + lack.value + so.inner(lack.gradient, y - lack.y), gradient + lack.gradient
