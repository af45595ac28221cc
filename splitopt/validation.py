"""Checks on scalar arguments, with errors that name them."""

import difflib
import inspect
import math
from collections.abc import Iterable
from functools import lru_cache
from numbers import Integral, Real
from typing import Any


def check_count(name: str, value: Any, least: int = 0) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")


def check_range(name: str, value: Any, interval: str = "(0, inf)") -> None:
    """Check a number against an interval written as in a formula, such as "[0, 1)"."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    low, high = map(float, interval[1:-1].split(","))
    number = float(value)
    closed = (number == low and interval[0] == "[") or (number == high and interval[-1] == "]")
    if not (math.isfinite(number) and (low < number < high or closed)):
        raise ValueError(f"{name} must lie in {interval}, not {value}")


def check_choice(name: str, value: Any, choices: Iterable[str]) -> None:
    choices = list(choices)
    if value not in choices:
        hint = "".join(f"did you mean {near!r}? " for near in difflib.get_close_matches(str(value), choices, 1))
        raise ValueError(f"unknown {name} {value!r}: {hint}The choices are {', '.join(choices)}")


def check_part(name: str, part: Any, *arguments: str) -> None:
    """Check that a pluggable part can be called with these arguments."""
    if isinstance(part, type):
        raise TypeError(f"{name} must be an object, not a class: write {part.__name__}()")
    try:
        if inspect.isfunction(method := vars(type(part)).get("__call__")):
            _bind_method(method, len(arguments))
        else:
            inspect.signature(part).bind(*arguments)
    except TypeError:
        raise TypeError(f"{name} must be callable with ({', '.join(arguments)}), which {part!r} is not") from None


@lru_cache
def _bind_method(method: Any, count: int) -> None:
    """Reading a signature takes as long as an iteration on a small problem, and all objects of a class share theirs."""
    inspect.signature(method).bind("self", *range(count))
