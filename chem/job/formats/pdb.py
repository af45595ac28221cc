"""PDB files. Their records are read by column here, since gemmi's reader reorders atoms and guesses elements."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ..names import PROTEIN_NAMES, fitting, is_heavy_hydrogen, leading_letters, readings, symbol_of
from ..structure import Geometry, Source
from .fields import are_numbers, numbered, numbers
from .model import Crystal, Site, model_geometry, stands_for_no_cell
from .sites import lattice_of

Lines = list[tuple[int, str]]
DECIMAL = r"[-+]?\d*\.\d+(?:[eEdD][-+]?\d+)?"
IN_COLUMNS = re.compile(r".{29} (?:[ \d-]{4}\.\d{3}){3}(?![\d])|.{29} (?:[ \d-]{4}\.\d{3}){3}\d{3}\.")
FREE_COORDINATES = re.compile(rf"\s({DECIMAL})\s*({DECIMAL})\s*({DECIMAL})(?![\d.])")
AMINO_ACID = re.compile("ALA|ARG|AS[NP]|CYS|GL[NUY]|HIS|ILE|LEU|LYS|MET|PHE|PRO|SER|THR|TRP|TYR|VAL")
ELEMENT = re.compile(r"(?<![A-Za-z])([A-Za-z]{1,2})(?![A-Za-z])")
CHARGE = re.compile(r"(?<![\d.])(\d[-+]|[-+]\d)\s*$")


class _Record(NamedTuple):
    line: int
    name: str  # with the spaces of its four columns
    residue: str
    element: str
    site: Site
    is_aligned: bool


def read_pdb(text: str, source: Source) -> Geometry:
    header, lines = source.choose(_models(text, source), "models")
    source.check_count(len(lines))
    records = [_record(line, source, n) for n, line in lines]
    crystal = _crystal(header, source)
    symbols = _elements(records, source)
    sites = [replace(record.site, symbol=symbol) for record, symbol in zip(records, symbols, strict=True)]
    isotopes = any(is_heavy_hydrogen(record.element or record.name) for record in records)
    return replace(model_geometry(sites, crystal, isotopes, source), notes=_doubts(records, symbols, source))


def _models(text: str, source: Source) -> list[tuple[dict[str, tuple[int, str]], Lines]]:
    """The latest record of each kind that describes the crystal, and the atoms, for each model."""
    header: dict[str, tuple[int, str]] = {}
    models: list[tuple[dict[str, tuple[int, str]], Lines]] = []
    atoms: Lines = []
    for n, line in [*numbered(text), (0, "END")]:
        kind = line[:6].upper()
        if re.match(r"(\s+|\W.*?)(ATOM  |HETATM|CRYST1)", line[:100]):
            raise source.error("there is something before the name of this record", n)
        if re.match(r"ATOM[\s\d]|HETATM", kind):
            atoms.append((n, line))
        elif kind.startswith(("CRYST1", "SCALE")) or (kind == "MTRIX1" and _is_missing_copy(line)):
            header[kind] = (n, line)
        elif kind.startswith(("END", "MODEL")) and atoms:
            models.append((dict(header), atoms))
            atoms = []
    return [(header, lines) for _, lines in models] if len(models) == 1 else models


def _is_missing_copy(line: str) -> bool:
    return line[59:60] != "1" and line[10:55].split() != ["1.000000", "0.000000", "0.000000", "0.00000"]


def _record(line: str, source: Source, n: int) -> _Record:
    """A line whose numbers have slipped from their columns is read by its words."""
    if is_aligned := bool(IN_COLUMNS.match(line)):
        coordinates = [line[k : k + 8].strip() for k in (30, 38, 46)]
        rest = [line[54:60].strip()]
        ending = line[75:80] if line[76:80].strip() else ""  # before it may stand the name of a segment
    elif found := FREE_COORDINATES.search(line, 10):
        coordinates = list(found.groups())
        ending = line[found.end() :]
        rest = ending.split()
    else:
        raise source.error(f"expected three coordinates with decimal points in columns 31 to 54: {line[:80]!r}", n)
    has_serial = len(line[6:11].split()) == 1
    has_columns = is_aligned or (has_serial and bool(re.match(r"[^\t]{10}\d [^\t]{10}", line)))
    named = [*line.split()[1 + (len(line.split()[0]) < 7) :], "", ""]  # after the serial number
    name = line[12:16] if has_columns else f" {named[0]:3}"
    residue = line[17:21].strip() if has_columns else named[1]
    alternative = line[16].strip() if has_columns and line[19] != " " else ""
    element = line[76:78].strip()
    if not (is_aligned and element.isalpha() and symbol_of(element) and ELEMENT.findall(line[73:80])[-1:] == [element]):
        # A symbol out of its place counts only if the name begins as it does.
        words = [line[76:78].strip()] * is_aligned + ELEMENT.findall(ending)
        initial = leading_letters(name)[:1].upper()
        element = next((word for word in words[::-1] if word[:1].upper() == initial and symbol_of(word)), "")
    charge = found[1] if (found := CHARGE.search(ending[-20:])) else None
    site = Site(
        f"{name.strip()} (line {n})",
        "",
        numbers(coordinates, 3, "three coordinates", source, n),
        numbers(rest, 1, "an occupancy", source, n)[0] if are_numbers(rest, 1) else 1.0,
        alternative,
        int("".join(sorted(charge))) if charge else None,
    )
    return _Record(n, name, residue, element, site, is_aligned)


def _elements(records: list[_Record], source: Source) -> list[str]:
    """From their own columns, or else from the names and the neighbours together."""
    options = [(symbol_of(record.element) or "",) if record.element else _readings(record) for record in records]
    positions = np.array([record.site.position for record in records])
    allowed = fitting(options, positions, None) if all(options) else options
    # The standard right-justifies the symbol in a name's first two columns, but some files start all names there.
    is_standard = not any(re.match(r"[CNOH][\d ]. ", record.name) for record in records)
    symbols: list[str] = []
    for record, given, choices in zip(records, options, allowed, strict=True):
        if len(given) > 1 and all(options):
            choices = _by_column(record.name, given, choices) if is_standard else choices
        if not given or (all(options) and len(choices) != 1):
            cause = f"there is no element in columns 77 and 78, and the name {record.name.strip()!r} does not tell"
            if not record.is_aligned:
                cause = "its columns are misaligned, and the element is not clear; align them, or end the line with it"
            raise source.error(cause, record.line)
        symbols += choices[:1]
    return symbols


def _doubts(records: list[_Record], symbols: list[str], source: Source) -> tuple[str, ...]:
    """A program that guessed the elements from the names may have written C for an atom named CL1."""
    options = []
    for record, symbol in zip(records, symbols, strict=True):
        letters = leading_letters(record.name)[:2].upper()
        other = symbol_of(letters) if letters[:1] == symbol and letters not in PROTEIN_NAMES else None
        options.append((symbol, other) if other and other != symbol else (symbol,))
    allowed = fitting(options, np.array([record.site.position for record in records]), None)
    return tuple(
        f"In {source.name}, {record.site.name} is given as {symbol}, but its name and its distances suit {choices[0]}."
        for record, symbol, choices in zip(records, symbols, allowed, strict=True)
        if symbol not in choices
    )[:1]


def _by_column(name: str, given: tuple[str, ...], allowed: tuple[str, ...]) -> tuple[str, ...]:
    """Those of a name's two readings that both its place and the atom's neighbours allow.

    A long name of a hydrogen starts in the first column too, and names such as CL1 often start in the second.
    """
    light, heavy = given
    is_long = " " not in name and light == "H"
    if name[0].isalpha() and not is_long:
        return (heavy,) if heavy in allowed else ()
    if is_long or leading_letters(name)[:2].upper() in PROTEIN_NAMES:
        return (light,) if light in allowed else ()
    return allowed


def _readings(record: _Record) -> tuple[str, ...]:
    """An ion is named as its residue is, and an amino acid has only elements of one letter."""
    name = record.name.strip()
    if name == record.residue or (name.isalpha() and name == record.residue.rstrip("0123456789+-")):
        symbol = symbol_of(name.rstrip("0123456789+-"))
        return (symbol,) if symbol else ()
    if AMINO_ACID.fullmatch(record.residue.upper()) and leading_letters(name)[:1].upper() in ("H", "C", "N", "O", "S"):
        return readings(leading_letters(name)[:1])
    return readings(name)


def _crystal(header: dict[str, tuple[int, str]], source: Source) -> Crystal | None:
    if "CRYST1" not in header:
        return None
    n, line = header["CRYST1"]
    in_columns = [line[start:end] for start, end in ((6, 15), (15, 24), (24, 33), (33, 40), (40, 47), (47, 54))]
    if all(re.fullmatch(r" *\d+\.\d+", word) for word in in_columns) and not line[54:55].strip():
        words = [word.strip() for word in in_columns]
        group = line[54:66] if not line[66:67].strip() else line[54:]
    else:
        *words, group = [*line[6:].split(maxsplit=6), ""][:7]
    parameters = numbers(words, 6, "three lengths and three angles", source, n)
    if stands_for_no_cell(parameters):
        return None
    lattice = lattice_of(parameters, source, n)
    group = re.sub(r"\s{2,}\d+\s*$", "", group.strip())  # Z follows it
    crystal = Crystal(lattice, group or None, lacks_copies="MTRIX1" in header)
    rows = [header[key][1][10:].split() for key in ("SCALE1", "SCALE2", "SCALE3") if key in header]
    if len(rows) < 3 or not all(are_numbers(row, 4) for row in rows):
        return crystal
    return _scaled(crystal, np.array([numbers(row, 4, "a row of SCALE", source, n) for row in rows]))


def _scaled(crystal: Crystal, scale: Array) -> Crystal:
    """SCALE turns positions into fractions, so it says how the cell is turned and shifted. It has only six decimals."""
    turn = crystal.lattice.T @ scale[:, :3]
    if np.abs(turn @ turn.T - np.eye(3)).max() > 1e-2:  # a placeholder, or that of another cell
        return crystal
    left, _, right = np.linalg.svd(turn)
    lattice = crystal.lattice if np.abs(turn - np.eye(3)).max() < 1e-3 else crystal.lattice @ left @ right
    return Crystal(lattice, crystal.group, scale[:, 3], crystal.lacks_copies)
