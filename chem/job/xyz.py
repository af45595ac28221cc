"""XYZ geometries, with or without their two header lines, and with the cell and the columns of an extended one."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf.data import elements

from . import extended
from .names import NOBLE, PROTEIN_NAMES, fitting, is_heavy_hydrogen, readings, symbol_of
from .structure import FARTHEST, UNITS, Geometry, Source, StatedSpin
from .text import MAX_ATOMS, JobError, to_float

BOHR = re.compile(r"\bbohrs?\b|\ba\.u\b|\batomic[ _]units?\b|(\bin |\bunits?\W+|[(\[])au\b", re.IGNORECASE)
OTHER_UNITS = re.compile(r"(?:\bin |\bunits?\W+|positions\{)(nm|pm|nanomet\w+|picomet\w+)\b", re.IGNORECASE)
STATED = re.compile(
    r"(?<![\w.-])((?:total_|net_)?charge|chrg|(?:spin_)?multiplicity|mult|spin|uhf|unpaired)"
    r"(?:\s*[=:]\s*[\"']?|\s+(?=[-+]))([-+]?[\d.]+[-+]?)(?![\w/.+-])",
    re.IGNORECASE,
)
ENERGY = re.compile(r"\.\d+(e[-+]?\d+)?[\s(\[]*(a\.?u\b|atomic units)|\b(e|energy)[\s(\[/]+a\.?u\b", re.IGNORECASE)
MULTIPLETS = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet")


Lines = list[tuple[int, str]]  # with their numbers


def parse_xyz(text: str, name: str, units: str | None = None) -> Geometry:
    """`units` is None where the user has not stated any; Å is then assumed unless the file hints otherwise."""
    return read_xyz(text, Source(name, units))


def read_xyz(text: str, source: Source) -> Geometry:
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;")]
    if source.frame is not None:
        lines = source.choose(_frames(lines), "frames")
    header = lines[0][0] if lines else 0
    count, titles, lines = _without_header(lines)
    for n, title in titles:
        _check_title(title, source, n)
    _check_one_frame(lines, source)
    if len(lines) > MAX_ATOMS:
        source.check_count(len(lines))
    columns = extended.Columns.of(titles, lines, source)
    lines = columns.atom_lines() if columns else lines
    found = _geometry(lines, count, header, source)
    for n, title in titles:
        found = replace(found, **_stated(title, f"{source.name}, line {n}"))
        found = extended.with_title(found, title, source, n)
    found = columns.added_to(found) if columns else found
    return _with_hints(found, " ".join(title for _, title in titles).lower(), lines)


def _geometry(lines: Lines, count: int | None, header: int, source: Source) -> Geometry:
    """The atoms on these lines. `count` is the number of them that the line `header` states, if it states one."""
    _check_no_index(lines, source)
    rows = [_atom(line, f"{source.name}, line {n}") for n, line in lines]
    source.check_count(len(rows))
    if count is not None and count != len(rows):
        raise source.error(f"the atom count is {count}, but {len(rows)} atoms follow", header)
    if all(len(numbers) > 3 for _, numbers in rows):
        _check_first_column(rows, lines, source.name)
    positions = np.array([numbers[:3] for _, numbers in rows]) * UNITS[source.units or "angstrom"]
    atoms = source.atoms([symbol for symbol, _ in rows], positions, [n for n, _ in lines])
    names = [_fields(line)[0] for _, line in lines]
    found = Geometry(atoms, isotopes=any(map(is_heavy_hydrogen, names)))
    _check_names(names, found, lines, source)
    return found


def _check_one_frame(lines: Lines, source: Source) -> None:
    for n, line in lines:
        if _count(line) is not None:
            raise source.error("a second frame starts here; choose one, as in frame = 0 or frame = -1", n)


def _check_no_index(lines: Lines, source: Source) -> None:
    rows = [_fields(line) for _, line in lines]
    is_numbered = all(len(row) >= 5 and row[0] == str(k) and _symbol(row[1]) for k, row in enumerate(rows, 1))
    if len(rows) > 1 and is_numbered:
        raise source.error("the first column looks like a running index; remove it", lines[0][0])


def _with_hints(found: Geometry, title: str, lines: Lines) -> Geometry:
    """With the words and the columns that suggest a spin, a charge or fixed atoms, but are no statement of them."""
    words = re.findall(r"[a-z]+", title)
    unread = {}
    ions = [word for word in words if re.fullmatch(r"(di|tri)?(cat|an)ion(ic)?", word)]
    if ions and found.charge is None:
        unread["charge"] = f"the word {ions[0]!r} in its title"
    if column := extended.unread_mask(title):
        unread["fixed"] = f"the column {column!r} (unlike move_mask)"
    elif "properties" not in words and _has_flags(lines):
        unread["fixed"] = "a column of T and F after its coordinates"
    named = tuple(MULTIPLETS.index(word) + 1 for word in words if word in MULTIPLETS)
    return replace(found, unread=unread, named_multiplicities=named)


def _has_flags(lines: Lines) -> bool:
    """An F that repeats the atom's name is fluorine."""
    rows = [_fields(line.upper()) for _, line in lines]
    return any(row[4:] and set(row[4:]) <= {"T", "F"} and row[4:] != [_symbol(row[0])] for row in rows)


def is_xyz(text: str) -> bool:
    """Whether a text is one frame, or a list of atoms."""
    lines = [line for line in text.split("\n") if line.strip(" \t,;") and not line.lstrip().startswith("#")]
    has_header = bool(lines) and lines[0].strip(" \t,;").isdigit()
    return any(map(is_atom, lines[-1:])) and all(map(is_atom, lines[2 * has_header :]))


def _frames(lines: Lines) -> list[Lines]:
    """Each begins with its count. The line below a count is a title, even if it is a number."""
    frames: list[Lines] = []
    for n, line in lines:
        is_title = bool(frames) and n == frames[-1][0][0] + 1
        if not frames or (not is_title and _count(line) is not None):
            frames.append([])
        frames[-1].append((n, line))
    return frames


def _without_header(lines: Lines) -> tuple[int | None, Lines, Lines]:
    """The atom count if there is one, the title with any comments, and the other lines."""
    count = _count(lines[0][1]) if lines else None
    titles = []
    if count is not None:
        header = lines[0][0]
        lines = lines[1:]
        # The title may be blank or missing, and may look like an atom; the count decides.
        rest = [line for _, line in lines[1:] if not line.startswith("#")]
        if lines and (
            not is_atom(lines[0][1]) or (lines[0][0] == header + 1 and len(rest) == count and not _same_kind(lines))
        ):
            titles.append(lines[0])
            lines = lines[1:]
    if count and titles and re.match(r"gdb\s+\d", titles[0][1]):  # QM9 has Mathematica's exponents, and more lines
        lines = [(n, line.replace("*^", "e")) for n, line in lines[:count]]
    titles += [(n, line) for n, line in lines if line.startswith("#")]
    return count, titles, [(n, line) for n, line in lines if not line.startswith("#")]


def _stated(title: str, place: str) -> dict[str, Any]:
    """The charge and the spin: by name, or as a title of just those two numbers, or of more after a signed one."""
    if both := re.fullmatch(r"(([-+])?\d)[\s,]+([1-9])(?(2)(\s.*)?)[\s,;]*", title, re.ASCII):
        return {"charge": int(both[1]), "spin": StatedSpin(int(both[3]), True)}
    found: dict[str, Any] = {}
    for key, text in STATED.findall(title):
        if (number := to_float(re.sub(r"^(.*)([-+])$", r"\2\1", text))) is None or abs(number) > 1000:
            continue
        value: int | StatedSpin
        if re.search("charge|chrg", key, re.IGNORECASE):
            name, value = "charge", round(number)
        elif key.lower() in ("uhf", "unpaired"):
            name, value = "spin", StatedSpin(round(number) + 1, True)
        else:
            name, value = "spin", StatedSpin(round(number), key.lower() != "spin")
        if abs(number - round(number)) > 1e-3 or (name == "spin" and number < 0):
            raise JobError(f"{place}: {key} = {text} is not a whole {'charge' if name == 'charge' else 'count'}")
        if name not in found or getattr(value, "is_multiplicity", False):
            found[name] = value
    return found


def _check_names(names: list[str], found: Geometry, lines: Lines, source: Source) -> None:
    """In a protein CA is a carbon and HE1 a hydrogen. Such a name is refused if the atom has the bonds of one."""
    options = [readings(name) or (symbol,) for name, symbol in zip(names, found.symbols, strict=True)]
    options = [
        choices if len(choices) > 1 else (symbol,) for choices, symbol in zip(options, found.symbols, strict=True)
    ]
    for i, choices in enumerate(fitting(options, found.positions, None) if len(names) > 2 else ()):
        symbol = found.symbols[i]
        is_usual_name = names[i].rstrip("0123456789") in PROTEIN_NAMES
        lacks_room = symbol not in choices and (is_usual_name or symbol not in NOBLE)
        if lacks_room or (len(choices) > 1 and is_usual_name):
            raise source.error(
                f"{names[i]!r} reads as {symbol}, but its bonds are those of {choices[0]}, as in a protein's atom "
                f"names; write element symbols, such as {choices[0]} or {symbol}",
                lines[i][0],
            )


def _count(line: str) -> int | None:
    found = re.fullmatch(r"(\d{1,20})(?:\.0*)?[\s,;]*", line, re.ASCII)
    return int(found[1]) if found else None


def _fields(line: str) -> list[str]:
    return [field.strip("\"'") for field in re.split(r"[\s,;]+", line.partition("#")[0]) if field.strip("\"'")]


def is_atom(line: str) -> bool:
    fields = _fields(line)
    return len(fields) >= 4 and _symbol(fields[0]) is not None and None not in map(to_float, fields[1:4])


def _same_kind(lines: Lines) -> bool:
    """Whether a title that reads as an atom is written like the next line, so that it is more likely one."""
    first, second = (_fields(line) for _, line in (lines * 2)[:2])
    return len(first) == len(second) and first[0].isdigit() == second[0].isdigit()


def _symbol(field: str) -> str | None:
    return symbol_of(field) or (symbol_of(field.rstrip("0123456789")) if field[:1].isalpha() else None)


def _atom(line: str, place: str) -> tuple[str, list[float]]:
    fields, spaced = _fields(line), re.split(r"[\s;]+", line.partition("#")[0].strip())
    commas = any(re.fullmatch(r"\"?[-+]?\d+,\d+([eEdD][-+]?\d+)?\"?,?", field) for field in spaced[1:4])
    if commas or (len(spaced) < 4 and len(fields) > 4 and not all("." in field for field in fields[1:4])):
        raise JobError(f"{place}: looks like decimal commas; write numbers with a decimal point: {line[:80]!r}")
    if len(fields) < 4:
        raise JobError(f"{place}: expected an element and three coordinates: {line[:80]!r}")
    if any(not field[0].isdigit() and is_atom(" ".join(fields[k : k + 4])) for k, field in enumerate(fields[4:40], 4)):
        raise JobError(f"{place}: holds more than one atom; put each on a line of its own")
    symbol, numbers = _symbol(fields[0]), [to_float(field) for field in fields[1:5]]
    if symbol is None:
        raise JobError(f"{place}: {fields[0][:20]!r} is not an element symbol or an atomic number")
    for field, number in zip(fields[1:4], numbers, strict=False):
        if number is None or not math.isfinite(number) or abs(number) > FARTHEST:
            raise JobError(f"{place}: {field[:20]!r} is not a coordinate (a number within ±{FARTHEST:g})")
    return symbol, [number for number in numbers if number is not None]


def _check_title(title: str, source: Source, line: int) -> None:
    if source.units is None and BOHR.search(ENERGY.sub("", title)):
        advice = 'state units = "bohr" or "angstrom" in the job'
        raise source.error(f"the title mentions bohr or atomic units; {advice}", line)
    if source.units is None and (other := OTHER_UNITS.search(title)):
        advice = 'convert the coordinates to Å, or state units = "angstrom" in the job if they are'
        raise source.error(f"the title mentions the unit {other[1]}; {advice}", line)


def _check_first_column(rows: list[tuple[str, list[float]]], lines: Lines, name: str) -> None:
    """Some programs put a number before the coordinates: the nuclear charge, an index, or a flag that freezes it."""
    first = [numbers[0] for _, numbers in rows]
    whole = all("." not in row[1] and "." in row[2] and "." in row[4] for row in (_fields(line) for _, line in lines))
    for what, found in {
        "nuclear charges": first == [elements.charge(symbol) for symbol, _ in rows],
        "a running index": len(rows) > 1 and first == list(range(1, len(rows) + 1)),
        "indices or flags": whole,
    }.items():
        if found:
            cause = f"the first of four numeric columns looks like {what}, not x"
            raise JobError(f"{name}, line {lines[0][0]}: {cause}; remove it, or the last if that is the extra one")
