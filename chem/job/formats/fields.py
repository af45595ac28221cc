"""Numbers in a line, with refusals that name the line."""

import math
import re
from collections.abc import Sequence

from ..structure import Source
from ..text import to_float


def numbered(text: str) -> list[tuple[int, str]]:
    return list(enumerate(text.split("\n"), 1))


def are_numbers(words: Sequence[str], count: int) -> bool:
    """Whether they begin with this many numbers."""
    return len(words) >= count and all(to_float(word) is not None for word in words[:count])


def numbers(words: Sequence[str], count: int, what: str, source: Source, line: int | None) -> list[float]:
    """The first `count` words, as finite numbers."""
    found = [number for number in map(to_float, words[:count]) if number is not None and math.isfinite(number)]
    if len(found) < count:
        text = " ".join(words)
        advice = "; write numbers with a decimal point" * bool(re.search(r"\d,\d", text))
        raise source.error(f"expected {what}, not {text[:80]!r}{advice}", line)
    return found


def whole(word: str) -> int | None:
    return int(word) if re.fullmatch(r"[-+]?\d{1,9}", word.strip(), re.ASCII) else None
