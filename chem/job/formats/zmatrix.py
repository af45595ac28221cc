"""Positions from the rows of a Gaussian molecule, each of which is Cartesian or a row of a Z-matrix."""

import re
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ..structure import FARTHEST, Source
from ..text import to_float
from .fields import whole

Section = list[tuple[int, str]]  # numbered lines, up to a blank one
HEADING = re.compile(r"\s*(variables|constants)\s*:?\s*", re.IGNORECASE)
DEFINITION = re.compile(r"\s*([A-Za-z]\w*)[\s=,]+(\S+?)([\s,]+([fs]\b.*|[-\d. \t]+))?[\s,]*", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    name: str
    words: list[str]  # after the name, and after any freeze code
    code: int
    is_isotope: bool


def variables(
    rows: list[Row], below: Section, following: list[Section], source: Source
) -> tuple[dict[str, float], int]:
    """Their values by name, from the lines below the rows and from the sections that follow; and how many of those."""
    wanted = {word.lstrip("+-").lower() for row in rows for word in row.words if to_float(word) is None}
    given = [line for line in below if not HEADING.fullmatch(line[1])]
    used = 0
    for section in following[:2]:  # the variables, and the constants
        lines = [line for line in section if not HEADING.fullmatch(line[1])]
        names = {entry[1].lower() for _, line in lines if (entry := DEFINITION.fullmatch(line))}
        if not names & wanted:
            break
        given += lines
        wanted -= names
        used += 1
    values: dict[str, float] = {}
    for n, line in given:
        if not (entry := DEFINITION.fullmatch(line)) or re.search(r"[\s=][-+]?\d+,\d", line):
            raise source.error(f"expected a variable and its value, with a decimal point, not {line[:80]!r}", n)
        values[entry[1].lower()] = _value(entry[2], values, source, n)
    return values, used


def constants(rows: list[Row], sections: list[Section]) -> list[str]:
    """The names that the rows use, and that are marked F or S, or stand below `Constants:` or in a second section."""
    wanted = {word.lstrip("+-").lower() for row in rows for word in row.words}
    found = []
    filled = [section for section in sections if any(not HEADING.fullmatch(line) for _, line in section)]
    for k, section in enumerate(filled):
        is_constant = k > 0
        for _, line in section:
            if heading := HEADING.fullmatch(line):
                is_constant = heading[1].lower() == "constants"
            elif entry := DEFINITION.fullmatch(line):
                is_marked = (entry[4] or "")[:1].isalpha()
                found += [entry[1]] * ((is_constant or is_marked) and entry[1].lower() in wanted)
    return found


def place_atoms(rows: list[Row], values: dict[str, float], source: Source) -> Array:
    """A Z-matrix has its first atom at the origin, its second along x, and its third towards +y."""
    positions = np.zeros((len(rows), 3))
    for k, row in enumerate(rows):
        words = row.words
        if len(words) == 3:
            positions[k] = [_value(word, values, source, row.line) for word in words]
            continue
        if len(words) == 7 and whole(words[6]) != 0:
            raise source.error("a row with two bond angles is not read; give an angle and a dihedral", row.line)
        if len(words) != 2 * min(k, 3) and not (k > 2 and len(words) == 7):
            text = " ".join([row.name, *words])[:80]
            raise source.error(f"expected an element with three coordinates, or a Z-matrix row: {text!r}", row.line)
        atoms = [_reference(word, rows[:k], source, row.line) for word in words[:6:2]]
        sizes = [_value(word, values, source, row.line) for word in words[1::2]]
        if len(set(atoms)) < len(atoms) or (sizes and sizes[0] <= 0):
            raise source.error("a Z-matrix row needs different atoms, and a positive distance", row.line)
        if atoms and (place := _placed(positions[atoms], *sizes)) is None:
            raise source.error("the atoms that this row refers to lie on a line; add a dummy atom X", row.line)
        positions[k] = place if atoms else 0.0
    return positions


def _placed(anchors: Array, distance: float, angle: float | None = None, dihedral: float = 0.0) -> Array | None:
    """At this distance from the first anchor, at this angle to the second, and at this dihedral to the third."""
    if angle is None:
        return np.asarray(anchors[0] + [distance, 0.0, 0.0])
    axis = anchors[1] - anchors[0]
    if not axis.any():
        return None
    axis /= np.linalg.norm(axis)
    along = np.cos(np.radians(angle))
    across = np.sin(np.radians(angle))
    towards = anchors[2] - anchors[1] if len(anchors) > 2 else np.eye(3)[1 if abs(axis[1]) < 0.9 else 0]
    towards = towards - (towards @ axis) * axis
    if np.linalg.norm(towards) < 1e-8:
        return np.asarray(anchors[0] + distance * along * axis) if abs(across) < 1e-8 else None
    towards /= np.linalg.norm(towards)
    sideways = np.cos(np.radians(dihedral)) * towards + np.sin(np.radians(dihedral)) * np.cross(towards, axis)
    return np.asarray(anchors[0] + distance * (along * axis + across * sideways))


def _reference(word: str, earlier: list[Row], source: Source, line: int) -> int:
    """The earlier atom with this number or label."""
    number = whole(word)
    found = [k for k, row in enumerate(earlier) if (k + 1 == number if number else row.name.lower() == word.lower())]
    if len(found) != 1:
        raise source.error(f"{word[:20]!r} does not name one earlier atom of the Z-matrix", line)
    return found[0]


def _value(word: str, values: dict[str, float], source: Source, line: int) -> float:
    number = to_float(word)
    name = word.lstrip("+-").lower()
    if number is None and name in values:
        number = -values[name] if word.startswith("-") else values[name]
    if number is None or not abs(number) <= FARTHEST:
        raise source.error(f"{word[:20]!r} is neither a number within ±{FARTHEST:g} nor a variable with a value", line)
    return number
