"""VASP's POSCAR and CONTCAR, and the frames of an XDATCAR."""

import re
from collections import deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...support.arrays import Array
from ..names import is_heavy_hydrogen, symbol_of
from ..structure import Geometry, Source, blocked_directions
from .fields import are_numbers, numbered, numbers, whole

Row = tuple[int, list[str]]  # a line's number and its words
CONFIGURATION = re.compile(r"^[ \t]*(direct|cartesian)?[ \t]*[ck]onfig\w*[ \t]*=", re.IGNORECASE | re.MULTILINE)


@dataclass(frozen=True)
class _Header:
    title: str
    scale: Array  # of each Cartesian component
    lattice: Array
    species: list[str]  # as written; VASP 4 has none
    counts: list[int]
    line: int  # of the counts


def read_poscar(text: str, source: Source) -> Geometry:
    lines = numbered(text)
    while len(lines) > 2 and not lines[0][1].strip() and not _starts_a_cell([_words(line) for _, line in lines[1:4]]):
        lines = lines[1:]  # a blank line above the title, where a blank title would be followed by the scale
    rows = deque((n, words) for n, line in lines[1:] if (words := _words(line)))
    header = _header(lines[0][1], rows, source)
    if CONFIGURATION.search(text):
        header, rows = source.choose(_configurations(header, rows, source), "frames")
    else:
        source.choose([header], "frames")
    is_selective = _next(rows, "Direct or Cartesian", source, take=False)[1][0][0] in "sS"
    if is_selective:
        rows.popleft()
    is_cartesian = _is_cartesian(rows, lines, source)
    atoms = _atom_rows(rows, sum(header.counts), source)
    given = np.array([numbers(words, 3, "three coordinates", source, n) for n, words in atoms])
    positions = given * header.scale if is_cartesian else given @ header.lattice
    is_free = [_flags(words, source, n) for n, words in atoms] if is_selective else []
    labels = [_label(lines[n - lines[0][0]][1], is_selective) for n, _ in atoms]
    symbols, notes = _elements(header, labels, [n for n, _ in atoms], source)
    lattice = source.lattice(header.lattice)
    has_idle_flags = not is_selective and any(_fixes(words) for _, words in atoms)
    return Geometry(
        source.atoms(symbols, positions, [n for n, _ in atoms]),
        lattice,
        periodic=True,
        fixed=blocked_directions(is_free, lattice),
        isotopes=any(map(is_heavy_hydrogen, header.species)),
        unread={"fixed": "a flag F without a line 'Selective dynamics'"} if has_idle_flags else {},
        notes=notes,
    )


def _words(line: str) -> list[str]:
    """Without a comment. Wide numbers may run into each other at their signs, and commas may part them."""
    line = re.sub(r"(?<=\d)-(?=\d*\.\d)", " -", re.split("[!#]", line)[0])
    return re.sub(r",(?!\d)|(\.\d*),", r"\1 ", line).split()


def _starts_a_cell(rows: list[list[str]]) -> bool:
    return are_numbers(rows[0], 1) and not (len(rows) > 1 and are_numbers(rows[1], 1) and not are_numbers(rows[1], 2))


def _next(rows: deque[Row], what: str, source: Source, take: bool = True) -> Row:
    if not rows:
        raise source.error(f"the file ends where {what} should follow")
    return rows.popleft() if take else rows[0]


def _header(title: str, rows: deque[Row], source: Source) -> _Header:
    n, words = _next(rows, "the scale", source)
    scale = np.array(numbers(words, 3 if are_numbers(words, 3) else 1, "the scale, below a title line", source, n))
    if not scale.all() or (len(scale) == 3 and scale.min() < 0):
        raise source.error("the scale must be one number that is not zero, or three positive ones", n)
    vectors = [_next(rows, "a lattice vector", source) for _ in range(3)]
    lattice = np.array(source.lattice([numbers(words, 3, "a lattice vector", source, n) for n, words in vectors]))
    if scale[0] < 0:  # it is the volume
        scale = np.cbrt(-scale / abs(np.linalg.det(lattice)))
    species: list[str] = []
    while _next(rows, "the number of atoms of each element", source, take=False)[1][0][0].isalpha():
        species += rows.popleft()[1]  # VASP wraps this line, and the next, after twenty entries
    line = rows[0][0]
    counts: list[int] = []
    while rows and whole(rows[0][1][0]) is not None and (not species or len(counts) < len(species)):
        found = [*map(whole, rows.popleft()[1]), None]
        counts += [count or 0 for count in found[: found.index(None)]]
        if not species and found.index(None) < 20:
            break
    if not counts or min(counts) < 0:
        raise source.error("expected the number of atoms of each element", line)
    source.check_count(sum(counts))
    return _Header(title, scale, lattice * scale, species, counts, line)


def _configurations(header: _Header, rows: deque[Row], source: Source) -> list[tuple[_Header, deque[Row]]]:
    """Where the cell varies, each has a header of its own."""
    frames = []
    while rows:
        if not CONFIGURATION.match(" ".join(rows[0][1])):
            title = "" if are_numbers(rows[0][1], 1) else " ".join(rows.popleft()[1])
            header = _header(title, rows, source)
        frames.append((header, deque(rows.popleft() for _ in range(min(len(rows), 1 + sum(header.counts))))))
    return frames


def _is_cartesian(rows: deque[Row], lines: list[tuple[int, str]], source: Source) -> bool:
    """VASP looks at the first letter only, and takes a blank line for Direct."""
    n, words = _next(rows, "Direct or Cartesian", source, take=False)
    if not are_numbers(words, 1):
        rows.popleft()
        return words[0][0] in "cCkK" and not words[0].lower().startswith("konfig")
    if lines[n - 1 - lines[0][0]][1].strip():
        raise source.error("expected Direct or Cartesian", n)
    return False


def _atom_rows(rows: deque[Row], count: int, source: Source) -> list[Row]:
    """Velocities may follow, after a blank line or a word. So a gap among the atoms is harmless only if none do."""
    atoms = [rows.popleft() for _ in range(min(count, len(rows)))]
    goes_on = bool(rows) and are_numbers(rows[0][1], 3)
    spacings = {later[0] - earlier[0] for earlier, later in pairwise(atoms)}
    if len(atoms) < count or (goes_on and len(spacings) > 1):
        raise source.error(f"the counts add up to {count} atoms, but fewer lines of coordinates follow")
    if goes_on and rows[0][0] - atoms[-1][0] <= max(spacings, default=1):
        raise source.error(f"the counts add up to {count} atoms, but more lines of coordinates follow", rows[0][0])
    return atoms


def _flags(words: list[str], source: Source, line: int) -> list[bool]:
    """Fortran's truth values: whether the atom may move along each lattice vector."""
    letters = [word.lstrip(".")[:1].upper() for word in words[3:6]]
    if len(words) == 3:
        return [True] * 3
    if len(letters) < 3 or set(letters) - {"T", "F"}:
        raise source.error(f"selective dynamics needs three of T and F, not {' '.join(words[3:6])[:40]!r}", line)
    return [letter == "T" for letter in letters]


def _fixes(words: list[str]) -> bool:
    """Whether three truth values follow the coordinates, and one is false."""
    flags = [word.strip(".").upper() for word in words[3:6]]
    return len(flags) == 3 and set(flags) <= {"T", "F", "TRUE", "FALSE"} and any(flag[0] == "F" for flag in flags)


def _label(line: str, is_selective: bool) -> str | None:
    """The element that some programs write after the coordinates, as in Fe, Fe2+ or ! Fe1."""
    words = re.sub("[!#]", " ", line).split()[3:]
    if len(words) >= 3 and (is_selective or all(word.strip(".").upper() in ("T", "F") for word in words[:3])):
        words = words[3:]
    found = re.fullmatch(r"([A-Z][a-z]?)(\d*[-+]?|[_,:].*)", words[0]) if words else None
    return symbol_of(found[1]) if found else None


def _elements(
    header: _Header, labels: list[str | None], lines: list[int], source: Source
) -> tuple[list[str], tuple[str, ...]]:
    """Of each atom, and any note on where they come from."""
    labelled = [label for label in labels if label]
    notes: tuple[str, ...] = ()
    if header.species:
        if len(header.species) != len(header.counts):
            counts = f"{len(header.species)} elements, but {len(header.counts)} counts"
            raise source.error(f"the line of elements has {counts}", header.line)
        kinds = [_species(word, source, header.line - 1) for word in header.species]
    elif len(labelled) == len(labels):
        return labelled, ()
    else:
        kinds = _listed_in_title(header, source)
        notes = (f"{source.name} has no line of elements, so its first line was read as one: {' '.join(kinds)}.",)
    symbols = [kind for kind, count in zip(kinds, header.counts, strict=True) for _ in range(count)]
    for symbol, label, line in zip(symbols, labelled, lines, strict=True) if len(labelled) == len(labels) else ():
        if label != symbol:
            raise source.error(f"the atom is labelled {label}, but by the elements and their counts is {symbol}", line)
    return symbols, notes


def _species(word: str, source: Source, line: int) -> str:
    """From a symbol or a potential's name, such as Fe_pv or Fe_pv/6a2f546d."""
    if re.match(r"H\d?\.\d", word):
        raise source.error(f"{word[:20]} is a hydrogen with a fractional nuclear charge, which is not supported", line)
    found = re.fullmatch(r"([A-Za-z]{1,2})(\d*[-+]?|[_/].*)", word)
    if not found or (symbol := symbol_of(found[1])) is None:
        raise source.error(f"{word[:20]!r} is not an element symbol", line)
    return symbol


def _listed_in_title(header: _Header, source: Source) -> list[str]:
    """For VASP 4, programs put the line of elements in place of the title. Any other title says nothing."""
    entries = [re.fullmatch(r"([A-Z][a-z]?)(\d*)", word) for word in header.title.split()]
    symbols = [
        symbol
        for entry, count in zip(entries, header.counts, strict=False)
        if entry and entry[2] in ("", str(count)) and (symbol := symbol_of(entry[1]))
    ]
    if not len(symbols) == len(entries) == len(header.counts):
        advice = "add their symbols on a line above the counts"
        raise source.error(f"it is in the format of VASP 4, which does not name the elements; {advice}", header.line)
    return symbols
