"""Checks of the numbers that users give, and of those that they get."""

import math
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from .arrays import Array

Numbers = TypeVar("Numbers")


def check_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def check_positive(name: str, value: Any) -> float:
    if check_number(name, value) <= 0:
        raise ValueError(f"{name} must be positive, not {value}")
    return float(value)


def check_vector(name: str, value: Any) -> Array:
    if np.shape(value) != (3,):
        raise ValueError(f"{name} must have three components, not {value!r}")
    return np.array([check_number(f"each component of {name}", component) for component in value])


def require_finite(what: str, numbers: Numbers) -> Numbers:
    """A result as it is, or a `FloatingPointError`. It is a number or an array, or a dict or a tuple of those."""
    parts = numbers.values() if isinstance(numbers, dict) else numbers if isinstance(numbers, tuple) else [numbers]
    if not all(np.isfinite(np.asarray(part)).all() for part in parts):
        raise FloatingPointError(f"{what} came out infinite or undefined")
    return numbers
