"""The promises of an outcome: it holds only finite numbers, and its notes hold every warning of the run."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import splitopt as so

from ..properties.couplings import CouplingWarning

_heard: ContextVar[list[str]] = ContextVar("heard")  # each thread's own, though they share the warnings' hook


@contextmanager
def listening(heard: list[str]) -> Iterator[None]:
    """Add the text of each warning to this list, and show it as ever. Those that are always notes are not shown."""
    show = warnings.showwarning

    def hear(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, UserWarning | RuntimeWarning):
            _heard.get([]).append(" ".join(str(message).split()))
        show(message, category, *where, **more)

    token = _heard.set(heard)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = hear
            for category in (so.ConvergenceWarning, CouplingWarning):
                warnings.simplefilter("ignore", category)
            yield
    finally:
        _heard.reset(token)


def not_among(heard: list[str], notes: list[str]) -> list[str]:
    """The warnings that no note repeats. Of those that differ only in their numbers, the last."""

    def gist(text: str) -> str:
        return re.sub(r"[^a-z]", "", re.sub(r"\de[-+]?\d", "", text.lower()))

    known = set(map(gist, notes))
    return [text for key, text in {gist(text): text for text in heard}.items() if key not in known]


def only_finite(data: Any, path: str = "") -> tuple[Any, list[str]]:
    """Plain data with None for each NaN and infinity, which JSON lacks, and the keys that they were under."""
    if isinstance(data, float) and not math.isfinite(data):
        return None, [path]
    if isinstance(data, dict):
        parts = {key: only_finite(value, key) for key, value in data.items()}
        cleaned: Any = {key: value for key, (value, _) in parts.items()}
    elif isinstance(data, list | tuple):
        parts = {k: only_finite(value, path) for k, value in enumerate(data)}
        cleaned = [value for value, _ in parts.values()]
    else:
        return data, []
    return cleaned, list(dict.fromkeys(key for _, keys in parts.values() for key in keys))
