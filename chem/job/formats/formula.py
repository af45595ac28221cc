"""A CIF's own account of what its cell holds: the sum formula, and the number Z of formula units."""

import re
from collections import Counter
from dataclasses import dataclass

from ..names import symbol_of
from .blocks import Block, as_number

ROUNDING = 0.02  # of an element's count; a formula may give the result of a refinement, such as Fe0.99
COUNT = r"(\d+\.?\d*|\.\d+)?"


@dataclass(frozen=True)
class Formula:
    text: str
    readings: list[dict[str, float]]  # in capitals, CO is cobalt or carbon and oxygen
    units: float | None

    @classmethod
    def of(cls, block: Block) -> "Formula | None":
        """None where there is none that can be understood."""
        text = " ".join((block.text("_chemical_formula_sum") or "").split())[:500]
        in_capitals = re.sub(r"\b[A-Za-z]{1,2}(?![A-Za-z])", lambda word: symbol_of(word[0]) or word[0], text)
        readings = [found for found in map(_counts, dict.fromkeys([text, in_capitals])) if found]
        units = as_number(block.text("_cell_formula_units_z") or "")
        return cls(text, readings, units if units and units > 0 else None) if readings else None

    @property
    def elements(self) -> set[str]:
        return {symbol for reading in self.readings for symbol in reading}

    def has_proportions_of(self, symbols: list[str]) -> bool:
        return any(_agree(reading, len(symbols) / sum(reading.values()), symbols) for reading in self.readings)

    def counts_as(self, symbols: list[str]) -> bool:
        """Whether it has their proportions, and Z, if that is given, their number."""
        if self.units is None:
            return self.has_proportions_of(symbols)
        # pymatgen gives the sum of the whole cell, beside the Z of its reduced formula.
        whole_cell = [each for each in self.readings if all(count % self.units == 0 for count in each.values())]
        return any(_agree(each, self.units, symbols) for each in self.readings) or any(
            _agree(each, 1.0, symbols) for each in whole_cell
        )

    def beside(self, symbols: list[str]) -> str:
        found = " ".join(f"{symbol}{count}" for symbol, count in sorted(Counter(symbols).items()))
        units = f" with Z = {self.units:g}" if self.units else ""
        return f"its sites and symmetry give {found}, but its formula is {self.text!r}{units}"


def _agree(reading: dict[str, float], units: float, symbols: list[str]) -> bool:
    found = Counter(symbols)
    stated = {symbol: units * reading.get(symbol, 0.0) for symbol in {*reading, *found}}
    return all(abs(count - found[symbol]) <= min(ROUNDING * max(count, units), 0.5) for symbol, count in stated.items())


def _counts(text: str) -> dict[str, float] | None:
    """Of a formula such as 'Ca (O H)2'."""
    groups: list[dict[str, float]] = [{}]
    for word, count, other in re.findall(rf"([A-Z][a-z]?|[()\[\]]){COUNT}|(\S)", text):
        if word in ("(", "[") and not count:
            groups.append({})
            continue
        if word in (")", "]") and len(groups) > 1:
            part = groups.pop()
        elif not other and (symbol := symbol_of(word)):
            part = {symbol: 1.0}
        else:
            return None
        for symbol, share in part.items():
            groups[-1][symbol] = groups[-1].get(symbol, 0.0) + share * float(count or 1)
    return groups[0] if len(groups) == 1 and 0 < sum(groups[0].values()) < 1e9 else None
