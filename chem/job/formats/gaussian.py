"""The molecule of a Gaussian input file. Of its route, only what bears on the geometry is read."""

import re
from dataclasses import dataclass

import numpy as np

from ..names import is_heavy_hydrogen, symbol_of
from ..structure import EVERY_DIRECTION, UNITS, Geometry, Source, StatedSpin, Vectors
from ..text import to_float
from .fields import are_numbers, numbered, numbers, whole
from .zmatrix import HEADING, Row, Section, constants, place_atoms, variables

CHARGE_AND_SPIN = re.compile(r"\s*([-+]?\d{1,4})[\s,/]+(\d{1,4})([\s,/]+[-+]?\d+)*[\s,]*")
NAME = re.compile(r"([A-Za-z]{1,2}(?![A-Za-z])|\d+)(\w*)(-.*)?")  # an element, a label, and a type for force fields
DUMMIES = ("x", "xx", "bq")  # places with neither a nucleus nor functions
SURROUNDINGS = {"charge": "point_charges", "field": "electric_field", "scrf": "solvent"}  # with the job's keys
IN_ITS_VARIABLES = re.compile(r"\bz-?mat|\bpopt\b")  # else Gaussian optimises in coordinates of its own


@dataclass(frozen=True)
class _Input:
    route: str
    molecule: Section  # from the line of its charge on
    rest: list[Section]


def read_gaussian(text: str, source: Source) -> Geometry:
    job = source.choose(_inputs(text, source), "jobs")
    unit = _unit(job.route, source)
    stated = CHARGE_AND_SPIN.fullmatch(job.molecule[0][1])
    assert stated is not None
    lines = job.molecule[1:]
    end = next((k for k, (_, line) in enumerate(lines) if HEADING.fullmatch(line)), len(lines))
    rows = [_row(line, source, n) for n, line in lines[:end]]
    vectors = [row for row in rows if row.name.lower() == "tv"]
    rows = [row for row in rows if row.name.lower() != "tv"]
    source.check_count(len(rows))
    values, used = variables(rows, lines[end:], job.rest, source)
    unread = _surroundings(job.route)
    following = [] if "point_charges" in unread else job.rest[used : used + 1]
    for n, line in (section[0] for section in following if _is_atom(section[0][1])):
        raise source.error(f"a blank line ends the molecule, but more atoms follow it: {line.strip()[:40]!r}", n)
    positions = unit * place_atoms(rows, values, source)
    held = _held(rows, [lines[end:], *job.rest[:used]], job.route)
    real = [k for k, row in enumerate(rows) if _element(row, source)]
    rows = [rows[k] for k in real]
    frozen, restraints = _frozen(job, used, real)
    frozen |= {atom for atom, row in enumerate(rows) if row.code == -1}
    if any(row.code < -1 for row in rows):
        restraints = "rigid fragments"
    if held and IN_ITS_VARIABLES.search(job.route):
        restraints = held
    elif held:
        unread["hold"] = held
    lattice = _lattice(vectors, unit, source)
    several = re.search(r"\bqst[23]\b", job.route)
    return Geometry(
        source.atoms([_element(row, source) for row in rows], positions[real], [row.line for row in rows]),
        lattice,
        periodic=lattice is not None,
        charge=int(stated[1]),
        spin=StatedSpin(int(stated[2]), True),
        fixed=dict.fromkeys(sorted(frozen), EVERY_DIRECTION),
        ghosts=tuple(atom for atom, row in enumerate(rows) if row.name.lower().endswith("-bq")),
        isotopes="readiso" in job.route or any(row.is_isotope for row in rows),
        restraints=restraints,
        unread=unread,
        notes=(f"{source.name} is for {several[0].upper()}, and only its first structure is read.",) if several else (),
    )


def _inputs(text: str, source: Source) -> list[_Input]:
    """Those of its linked jobs that have a molecule of their own."""
    jobs: list[list[Section]] = [[[]]]
    for n, line in numbered(text):
        if re.match(r"\s*--link1--", line, re.IGNORECASE):
            jobs.append([[]])
        elif not line.strip():
            jobs[-1].append([])
        elif not line.lstrip().startswith(("!", "%")):
            jobs[-1][-1].append((n, line.partition("!")[0]))
    found = [job for sections in jobs if (job := _input(list(filter(None, sections))))]
    if not found and re.search(r"geom\w*\W+(all)?(check|chk)", text, re.IGNORECASE):
        raise source.error("its geometry is in Gaussian's checkpoint (geom=check), which is not read")
    if not found:
        raise source.error("the charge and the multiplicity must follow the route and the title, above the atoms")
    return found


def _input(sections: list[Section]) -> _Input | None:
    """The molecule is the third section, unless the title or the route is missing."""
    for k, section in enumerate(sections[:4]):
        is_title = k == 1 and len(sections) > 2 and CHARGE_AND_SPIN.fullmatch(sections[2][0][1])
        if len(section) > 1 and CHARGE_AND_SPIN.fullmatch(section[0][1]) and not is_title:
            route = " ".join(line for _, line in sections[0]).lower() if k else ""
            return _Input(route, section, sections[k + 1 :])
    return None


def _unit(route: str, source: Source) -> float:
    """Of lengths, in Å."""
    found = re.search(r"\bunits?\s*=?\s*(\([^)]*\)|\w+)", route)
    options = re.findall(r"[a-z]+", found[1]) if found else []
    if any(option.startswith("rad") for option in options):
        raise source.error("only degrees are read, but its route has other units")
    own = "bohr" if {"au", "bohr", "bohrs"} & set(options) else "angstrom"
    if source.units not in (None, own):
        raise source.error(f'its route has other units than the job; state units = "{own}" there')
    return UNITS[own]


def _surroundings(route: str) -> dict[str, str]:
    """The keywords that put the molecule in something, by the job's key for each."""
    keywords = re.findall(r"(\w+)((?:\s*=\s*[^\s,(]*)?(?:\([^)]*\))?)", route)
    return {
        SURROUNDINGS[name]: f"{(name + options)[:40]!r} in its route"
        for name, options in keywords
        if name in SURROUNDINGS
    }


def _held(rows: list[Row], definitions: list[Section], route: str) -> str | None:
    """Words for what an optimisation in the variables of a Z-matrix keeps: its constants, and its plain numbers."""
    if names := constants(rows, definitions):
        return f"a Z-matrix with Constants ({', '.join(names)[:40]})"
    sizes = [word for row in rows for word in (row.words if len(row.words) == 3 else row.words[1::2])]
    if IN_ITS_VARIABLES.search(route) and len({to_float(word) is None for word in sizes}) == 2:
        return "a Z-matrix that has constant numbers beside its variables"
    return None


def _words(line: str) -> list[str]:
    return re.sub(r"\([^)]*\)|[,/]", " ", line).split()


def _is_atom(line: str) -> bool:
    """Whether it holds an element and Cartesian coordinates, or a whole row of a Z-matrix."""
    name, *rest = _words(line) or [""]
    found = NAME.fullmatch(name)
    if not found or not symbol_of(found[1]):
        return False
    if len(rest) in (3, 4) and are_numbers(rest, len(rest)):
        # Lines of connectivity begin with a number and those of ModRedundant with B or D, and both list atoms next.
        return "." in rest[-2] or not (name.isdigit() or name.upper() in ("B", "D"))
    return len(rest) in (6, 7) and name.isalpha() and all(map(whole, rest[:6:2])) and whole(rest[1]) is None


def _row(line: str, source: Source, n: int) -> Row:
    if line.lstrip().startswith("@"):
        raise source.error("the atoms are in another file, which is not read; name that as the geometry", n)
    if re.search(r"\s[-+]?\d+,\d+\s+[-+]?\d+(,\d+)?(\s|$)|\s[-+]?\d+,\d+\s*$", line) and not re.match(r"\s*\S+,", line):
        raise source.error(f"looks like decimal commas; write numbers with a decimal point: {line[:80]!r}", n)
    options = " ".join(re.findall(r"\(([^)]*)\)", line)).lower()
    if "znuc" in options:
        raise source.error("a nuclear charge of its own (Znuc) is not supported", n)
    name, *words = _words(line) or [""]
    if any(are_numbers(words[k:], 3) and words[k + 3 : k + 4] in (["H"], ["M"], ["L"]) for k in (0, 1)):
        raise source.error("its atoms are in the layers of ONIOM, which is not supported", n)
    is_isotope = bool(re.search(r"\biso\s*=", options)) or is_heavy_hydrogen(name)
    code = whole(words[0]) if len(words) == 4 else None
    if code is not None and code <= 0:  # a freeze code, where a Z-matrix would name an atom
        return Row(n, name, words[1:], code, is_isotope)
    return Row(n, name, words, 0, is_isotope)


def _element(row: Row, source: Source) -> str:
    """Empty for a dummy."""
    found = NAME.fullmatch(row.name)
    if found and found[1].lower() in DUMMIES:
        return ""
    if not found or (symbol := symbol_of(found[1])) is None:
        raise source.error(f"{row.name[:20]!r} is not an element symbol or an atomic number", row.line)
    return symbol


def _lattice(vectors: list[Row], unit: float, source: Source) -> Vectors | None:
    if not vectors or source.periodic is False:
        return None
    if len(vectors) != 3:
        raise source.error("a cell needs three vectors Tv, with a vacuum where it does not repeat", vectors[0].line)
    return source.lattice(unit * np.array([numbers(row.words, 3, "a vector", source, row.line) for row in vectors]))


def _frozen(job: _Input, skipped: int, real: list[int]) -> tuple[set[int], str | None]:
    """The atoms that a ModRedundant section freezes, and words for whatever else restrains an optimisation."""
    frozen = set()
    other = None
    if found := re.search(r"\b(read|rd)(opt|freeze)\w*", job.route):
        other = f"a list of atoms for {found[0]}"
    lines = [line for section in job.rest[skipped:] for _, line in section]
    for line in lines if re.search(r"\b(modred|addred)", job.route) else ():
        atom = re.fullmatch(r"\s*(?:x\s+)?(\d{1,9})\s+f\s*", line, re.IGNORECASE)
        if atom and int(atom[1]) - 1 in real:
            frozen.add(real.index(int(atom[1]) - 1))
        elif re.match(r"\s*([xbadl]\s+)?([-\d.*]+\s+)+[fs]\b", line, re.IGNORECASE):
            other = f"the ModRedundant line {line.strip()[:40]!r}"
    return frozen, other
