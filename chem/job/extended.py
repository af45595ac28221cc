"""What extended XYZ adds: a cell in the title, and named columns beside the positions."""

import re
from dataclasses import dataclass, replace

import numpy as np
from pyscf.data import elements

from ..support.arrays import Array
from .structure import FARTHEST, UNITS, Geometry, Source, Vectors, as_vectors, blocked_directions
from .text import to_float

VALUE = r"""\s*=\s*("+(?:\\.|[^"\\])*"|'[^']*'|\{[^}]*\}|\[[^=]*\]|\S+)"""  # of a key in the title
OTHER_CELL = re.compile(r"\b(cell(\(abcabc\)|\{\w+\})?|box|celldm)\s*[=:]\W*\d+\.?\d*[\s,]+-?\d", re.IGNORECASE)
FLAGS = {"t": True, "true": True, "1": True, "f": False, "false": False, "0": False}
MOMENTS = ("initial_magmoms", "magmoms", "magmom", "magnetic_moments")
USED = (*MOMENTS, "basis_of", "move_mask", "selective_dynamics", "masses", "occupancy", "initial_charges")
MASK = re.compile(r"fix|froz|freez|constrain|mask|mov(e|able)|mobile|selective")  # in the name of a column
MASS_SHIFT = 0.5  # u; tables of the standard masses differ by less, and an isotope of a light element by more


def with_title(found: Geometry, title: str, source: Source, line: int) -> Geometry:
    """With the cell that a title gives."""
    if re.search(r"\bconverged=F\b", title):
        found = replace(found, notes=(*found.notes, f"{source.name} comes from a run that did not converge."))
    if shares := re.search(rf"\boccupancy{VALUE}", title):  # ASE's record of a CIF's sites
        _check_occupancies(np.array(re.findall(r":\s*(\d+\.?\d*)", shares[1]), float), source, line)
    if found.periodic:
        return found
    if _is_periodic(title, source, line):
        return replace(found, lattice=_lattice(title, source, line), periodic=True)
    is_open = source.periodic is None and not source.has_cell
    if is_open and OTHER_CELL.search(title) and not re.search(r"\bpbc\s*=", title, re.IGNORECASE):
        note = f"The title of {source.name} seems to give a cell, which is not read. State cell, or periodic = false."
        return replace(found, notes=(*found.notes, note))
    return found


def unread_mask(title: str) -> str | None:
    """The name of a column that may fix atoms, by a convention that is not known. `title` is in lower case."""
    names = re.findall(r"(\w+):[risl]:\d", title)
    return next((name for name in names if MASK.search(name) and name not in USED), None)


def _is_periodic(title: str, source: Source, line: int) -> bool:
    """A lattice is periodic unless its flags say that it is not. What the job says comes first."""
    has_lattice = bool(re.search(r"\blattice\s*=", title, re.IGNORECASE))
    flags = re.search(rf"\bpbc{VALUE}", title, re.IGNORECASE)
    if not flags:
        return has_lattice
    given = {word[0] in "t1" for word in re.findall(r"\w+", flags[1].lower())}
    if len(given) > 1 and source.periodic is None:
        advice = "with a vacuum in the others, state periodic = true in the job"
        raise source.error(f"periodic in only some directions, and a cell repeats in all three; {advice}", line)
    return True in given or (has_lattice and source.periodic is True and not source.has_cell)


def _lattice(title: str, source: Source, line: int) -> Vectors | None:
    if not (entry := re.search(rf"\blattice{VALUE}", title, re.IGNORECASE)):
        return None
    numbers = [to_float(field) for field in re.findall(r"[^\s,;\"'\[\]{}]+", entry[1])]
    if len(numbers) != 9 or not all(number is not None and abs(number) <= FARTHEST for number in numbers):
        raise source.error(f"Lattice must be nine numbers in quotes, with decimal points, not {entry[1][:80]}", line)
    return as_vectors(UNITS[source.units or "angstrom"] * np.array(numbers, float).reshape(3, 3))


def _check_occupancies(shares: Array, source: Source, line: int) -> None:
    """Programs that know no occupancies write zeros."""
    if ((shares > 0) & (shares < 0.99)).any() and "occupancy" not in source.ignored:
        raise source.error("some sites have a partial occupancy; choose one arrangement of the atoms", line)


@dataclass(frozen=True)
class Columns:
    """The columns that `Properties` names, each as the words of every atom."""

    words: dict[str, list[list[str]]]
    lines: list[int]
    source: Source

    @classmethod
    def of(cls, titles: list[tuple[int, str]], lines: list[tuple[int, str]], source: Source) -> "Columns | None":
        """None where the element and the position come first, and no other column matters."""
        entries = [(n, re.search(r"Properties\s*=\s*[\"']*([^\s\"',;]+)", title, re.IGNORECASE)) for n, title in titles]
        n, layout = next(((n, found[1].lower()) for n, found in entries if found), (0, ""))
        is_plain = re.match(r"\w+:[si]:1:pos(itions)?:r:3", layout) and not set(layout.split(":")) & set(USED)
        if not layout or (is_plain and not layout.startswith(("id:", "index:"))):
            return None
        named = re.findall(r"([^:]+):[risl]:(\d{1,4})(?::|$)", layout)
        widths = {"pos" if name == "positions" else name: int(width) for name, width in named}
        if 3 * len(widths) != len(layout.rstrip(":").split(":")) or widths.get("pos") != 3:
            raise source.error("Properties must list name:type:count for each column, with pos:R:3 among them", n)
        rows = [re.split(r"[\s,;]+", line.strip(" \t,;")) for _, line in lines]
        if all(len(row) == 4 for row in rows) and list(widths).index("pos") == 1:
            return None  # the other columns were cut off
        total = sum(widths.values())
        for (n, line), row in zip(lines, rows, strict=True):
            if len(row) != total and re.search(r"\d,\d", line):
                raise source.error(f"looks like decimal commas; write numbers with a decimal point: {line[:80]!r}", n)
            if len(row) < total:
                raise source.error(f"Properties names {total} columns, but this line has {len(row)}", n)
        ends = np.cumsum(list(widths.values()))
        words = {
            name: [[word.strip("\"'") for word in row[end - width : end]] for row in rows]
            for (name, width), end in zip(widths.items(), ends, strict=True)
        }
        return cls(words, [n for n, _ in lines], source)

    def atom_lines(self) -> list[tuple[int, str]]:
        """As a plain XYZ file would have them."""
        known = (self.words[name] for name in ("basis_of", "species", "symbols", "element", "z") if name in self.words)
        names = next(known, next(iter(self.words.values())))
        rows = zip(self.lines, names, self.words["pos"], strict=True)
        return [(n, " ".join([name[0], *position])) for n, name, position in rows]

    def added_to(self, found: Geometry) -> Geometry:
        if "basis_of" in self.words:
            ghosts = [atom for atom, (name, *_) in enumerate(self.words.get("species", ())) if name.upper() == "X"]
            found = replace(found, ghosts=tuple(ghosts))
        if "move_mask" in self.words:
            found = replace(found, fixed=blocked_directions(self._flags("move_mask")))
        elif "selective_dynamics" in self.words:
            axes = self.source.lattice(found.lattice) if found.lattice else np.eye(3)
            found = replace(found, fixed=blocked_directions(self._flags("selective_dynamics"), axes))
        if name := next((name for name in MOMENTS if name in self.words), None):
            moments = self._numbers(name, 1, 3)
            moments = moments * [0, 0, 1] if moments.shape[1] == 1 else moments
            found = replace(found, moments=as_vectors(moments) if moments.any() else None)
        if "masses" in self.words:
            usual = [elements.MASSES[elements.charge(symbol)] for symbol in found.symbols]
            differ = bool((np.abs(self._numbers("masses", 1)[:, 0] - usual) > MASS_SHIFT).any())
            found = replace(found, isotopes=found.isotopes or differ)
        if "occupancy" in self.words:
            _check_occupancies(self._numbers("occupancy", 1), self.source, self.lines[0])
        if "initial_charges" in self.words and found.charge is None:  # their sum is the charge for ASE's calculators
            total = self._numbers("initial_charges", 1).sum()
            if round(total) and abs(total - round(total)) < 1e-3 and "charge" not in self.source.ignored:
                note = (
                    f"The initial_charges of {self.source.name} add up to {round(total)}, which is taken as the charge."
                )
                found = replace(found, charge=round(total), notes=(*found.notes, note))
        return found

    def _numbers(self, name: str, *widths: int) -> Array:
        for n, row in zip(self.lines, self.words[name], strict=True):
            numbers = list(map(to_float, row))
            if len(row) not in widths or not all(number is not None and abs(number) <= FARTHEST for number in numbers):
                counts = " or ".join(map(str, widths))
                raise self.source.error(f"{name} must be {counts} numbers, not {' '.join(row)[:40]!r}", n)
        return np.array([list(map(to_float, row)) for row in self.words[name]], float)

    def _flags(self, name: str) -> list[list[bool]]:
        """Three for each atom."""
        for n, row in zip(self.lines, self.words[name], strict=True):
            if len(row) not in (1, 3) or not all(word.lower() in FLAGS for word in row):
                raise self.source.error(f"{name} must be one or three of T and F, not {' '.join(row)[:40]!r}", n)
        return [[FLAGS[word.lower()] for word in row] * (3 // len(row)) for row in self.words[name]]
