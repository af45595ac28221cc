"""Typed access to a table of a job file. Keys may be in any letter case, and one that nothing asks for is an error."""

import math
import re
from collections.abc import Iterable
from typing import Any

from ..support.spelling import unknown
from .text import JobError, to_float

MAX_ENTRIES = 10_000  # of any list


class Table:
    def __init__(self, data: Any, place: str, keys: Iterable[str] | None, outer: Iterable[str] = ()) -> None:
        """`keys` are those allowed, and None allows any. `outer` are those of the table around this one."""
        self.place, self.data = place, dict[str, Any]()
        if not isinstance(data, dict):
            raise self.error(f"must be a table, not {shown(data)}")
        self._allowed = allowed = None if keys is None else list(keys)
        for given, value in data.items():
            key = re.sub(r"[\s-]+", "_", given.strip().lower())
            if allowed is not None and key not in allowed:
                misplaced = f"the key {given!r} does not belong here; move it above the line that opens this table"
                raise self.error(misplaced if key in outer else unknown("key", given, allowed))
            if key in self.data:
                raise self.error(f"the key {given!r} is given twice")
            self.data[key] = value

    def __contains__(self, key: str) -> bool:
        return key in self.data

    def error(self, message: str) -> JobError:
        return JobError(f"{self.place}: {message}")

    def require(self, *keys: str) -> None:
        for key in keys:
            if key not in self:
                raise self.error(f"the key {key!r} is missing")

    def text(self, key: str, default: Any = None) -> Any:
        if key not in self:
            return default
        if not isinstance(self.data[key], str) or not self.data[key].strip():
            raise self.error(f"{key} must be text in quotes, not {shown(self.data[key])}")
        return self.data[key]

    def choice(
        self, key: str, choices: Iterable[str], default: Any = None, synonyms: dict[str, str] | None = None
    ) -> Any:
        if key not in self:
            return default
        word, choices = self.text(key).strip().lower(), list(choices)
        word = (synonyms or {}).get(word, word)
        if word not in choices:
            raise self.error(unknown(key, self.data[key], choices))
        return word

    def flag(self, key: str, default: bool = False) -> bool:
        if not isinstance(self.data.get(key, default), bool):
            raise self.error(f"{key} must be true or false, not {shown(self.data[key])}")
        return bool(self.data.get(key, default))

    def number(self, key: str, default: Any = None, positive: bool = False) -> Any:
        if key not in self:
            return default
        number = self.as_number(self.data[key], key)
        if positive and number <= 0:
            raise self.error(f"{key} must be positive, not {number:g}")
        return number

    def integer(self, key: str, default: Any, low: int, high: int) -> Any:
        if key not in self:
            return default
        number = self.number(key)
        if number != int(number) or not low <= number <= high:
            raise self.error(f"{key} must be a whole number from {low} to {high}, not {number:g}")
        return int(number)

    def items(self, key: str) -> list[Any]:
        value = self.data.get(key, [])
        if not isinstance(value, list) or len(value) > MAX_ENTRIES:
            raise self.error(f"{key} must be a list in [ ] of at most {MAX_ENTRIES:,} entries, not {shown(value)}")
        return value

    def numbers(self, key: str) -> tuple[float, ...]:
        return tuple(self.as_number(entry, f"each entry of {key}") for entry in self.items(key))

    def table(self, key: str, keys: Iterable[str] | None) -> "Table":
        return Table(self.data.get(key, {}), f"{self.place}, {key}", keys, self._allowed or ())

    def tables(self, key: str, keys: Iterable[str]) -> list["Table"]:
        """The entries of [[key]]; a lone [key] counts as one."""
        entries = [self.data[key]] if isinstance(self.data.get(key), dict) else self.items(key)
        return [Table(entry, f"{self.place}, {key} {i}", keys, self._allowed or ()) for i, entry in enumerate(entries)]

    def as_number(self, value: Any, what: str) -> float:
        number = to_float(value.strip()) if isinstance(value, str) else value
        if isinstance(number, bool) or not isinstance(number, int | float) or abs(number) > 1e15 or math.isnan(number):
            comma = isinstance(value, str) and re.fullmatch(r"[-+]?\d+,\d+", value)
            raise self.error(
                f"{what} must be a finite number, not {shown(value)}" + ("; use a decimal point" if comma else "")
            )
        return float(number)


def shown(value: Any) -> str:
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge number"
    try:
        text = repr(value)
    except ValueError:  # holds an integer too long to print
        return "a huge number"
    return text if len(text) <= 60 else f"{text[:57]}..."
