"""Turbomole's coord files, with what xtb adds to them."""

import re

import numpy as np
from pyscf.data import nist

from ..names import is_heavy_hydrogen, symbol_of
from ..structure import Geometry, Source, StatedSpin, blocked_directions
from .fields import numbered, numbers

RESTRAINTS = r"^\$(fix|constrain)\b|^\$intdef\b[^$]*?^\s*\d+\s+f\b"


def read_turbomole(text: str, source: Source) -> Geometry:
    text = re.sub(r"(?m)#.*|^[ \t]+(?=\$)", "", text.lower())
    if re.search(r"^\$periodic[ \t]+[1-3]|^\$coord[ \t]+(frac|ang)", text, re.MULTILINE):
        raise source.error("only a molecule's $coord in bohr is read; convert it to extended XYZ")
    if not re.search(r"^\$coord\b", text, re.MULTILINE):
        raise source.error("there is no $coord group, which a Turbomole file needs")
    rows = source.choose(_groups(text), "$coord groups")
    source.check_count(len(rows))
    positions = [numbers(words, 3, "three coordinates and an element", source, n) for n, words in rows]
    symbols = [_symbol(words, source, n) for n, words in rows]
    is_free = [_flags(words, source, n) for n, words in rows]
    charge = _entry(text, "charge", "chrg")
    unpaired = _entry(text, "unpaired", "spin")
    restraints = re.search(RESTRAINTS, text, re.MULTILINE)
    return Geometry(
        source.atoms(symbols, np.array(positions) * nist.BOHR, [n for n, _ in rows]),
        charge=charge,
        spin=None if unpaired is None else StatedSpin(abs(unpaired) + 1, True),
        fixed=blocked_directions(is_free),
        isotopes="$isosub" in text or any(is_heavy_hydrogen(words[3]) for _, words in rows),
        restraints=f"a {restraints[0].split()[0]} group" if restraints else None,
    )


def _groups(text: str) -> list[list[tuple[int, list[str]]]]:
    """The numbered lines of each $coord group, as words."""
    groups: list[list[tuple[int, list[str]]]] = []
    inside = False
    for n, line in numbered(text):
        if line.startswith("$"):
            inside = bool(re.match(r"\$coord\b", line))
            groups += [[]] if inside else []
        elif inside and line.strip():
            groups[-1].append((n, line.split()))
    return groups


def _symbol(words: list[str], source: Source, line: int) -> str:
    if len(words) < 4 or not words[3].isalpha() or (symbol := symbol_of(words[3])) is None:
        raise source.error(f"expected three coordinates and an element, not {' '.join(words)[:80]!r}", line)
    return symbol


def _flags(words: list[str], source: Source, line: int) -> list[bool]:
    """Whether the atom may move along x, y and z. An f fixes it, and a number is a further label."""
    marks = "".join(word for word in words[4:] if not word.isdigit())
    if set(marks) - set("fxyz"):
        raise source.error(f"after the element only f, x, y or z may follow, not {marks[:20]!r}", line)
    return [axis not in marks and "f" not in marks for axis in "xyz"]


def _entry(text: str, key: str, group: str) -> int | None:
    """From Turbomole's $eht, or else from xtb's own group."""
    found = re.search(rf"^\$eht[^$]*?\b{key}\s*=\s*([-+]?\d{{1,4}})\b", text, re.MULTILINE)
    found = found or re.search(rf"^\${group}\s+([-+]?\d{{1,4}})\b", text, re.MULTILINE)
    return int(found[1]) if found else None
