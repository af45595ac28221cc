"""Checks of the numbers that users give."""

import math
from numbers import Real
from typing import Any

import numpy as np

from .arrays import Array


def check_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def check_vector(name: str, value: Any) -> Array:
    if np.shape(value) != (3,):
        raise ValueError(f"{name} must have three components, not {value!r}")
    return np.array([check_number(f"each component of {name}", component) for component in value])
