"""MDL's molfiles and SDF, in the formats V2000 and V3000."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ..names import is_heavy_hydrogen, symbol_of
from ..structure import Geometry, Source, StatedSpin, covalent_radii
from .fields import are_numbers, numbered, numbers, whole

Lines = list[tuple[int, str]]
CHARGE_CODES = {1: 3, 2: 2, 3: 1, 5: -1, 6: -2, 7: -3}  # of the atom block
DOUBLET_CODE = 4
UNPAIRED = {1: 0, 2: 1, 3: 2}  # for each value of RAD
ORDERS = {1: 1.0, 2: 2.0, 3: 3.0, 4: 1.5}  # for each type of bond
VALENCES = {"C": 4, "N": 3, "O": 2}
NONMETALS = {"H", "B", "C", "N", "O", "F", "Si", "P", "S", "Cl", "Se", "Br", "I"}
SHORTEST_SINGLE = 0.94  # times the sum of two covalent radii


@dataclass
class _Table:
    """A connection table. Atoms are counted from 0."""

    names: list[str] = field(default_factory=list)
    positions: list[list[float]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    bonds: list[tuple[int, int, int]] = field(default_factory=list)  # two atoms, and the type
    charges: dict[int, int] = field(default_factory=dict)
    radicals: dict[int, int] = field(default_factory=dict)  # values of RAD
    stated_valence: set[int] = field(default_factory=set)
    isotopes: bool = False


def read_molfile(text: str, source: Source) -> Geometry:
    lines = source.choose(_records(text), "molecules")
    start = _counts_line(lines, source)
    if any(re.match(r".{20}2D|.*\d{10}2D|\s*\S+\s+2D\s*$", line, re.IGNORECASE) for _, line in lines[:start][-2:-1]):
        raise source.error("its coordinates are those of a 2D drawing")
    body = [(n, line) for n, line in lines[start:] if line.strip()]
    table = _v3000(body, source) if "V3000" in body[0][1].upper() else _v2000(body, source)
    symbols = [_symbol(name, source, n) for name, n in zip(table.names, table.lines, strict=True)]
    atoms = source.atoms(symbols, table.positions, table.lines)
    if not all(0 <= atom < len(atoms) for atom in (*table.charges, *table.radicals, *_bonded(table))):
        raise source.error(f"a bond, a charge or a radical is on an atom that is not among its {len(atoms)}")
    if not np.array(table.positions)[:, 2].any() and _has_tetrahedral_carbon(table, symbols):
        raise source.error("its coordinates are those of a 2D drawing: a carbon and its four neighbours are flat")
    notes = _check_hydrogens(table, symbols, source)
    unpaired = [UNPAIRED[value] for value in table.radicals.values() if value in UNPAIRED]
    if len(unpaired) > 1:
        notes += (f"{source.name} has {len(unpaired)} radicals, and does not say how their spins couple.",)
    return Geometry(
        atoms,
        charge=sum(table.charges.values()) if table.charges else None,
        spin=StatedSpin(1 + unpaired[0], True) if len(unpaired) == 1 else None,
        isotopes=table.isotopes or any(map(is_heavy_hydrogen, table.names)),
        notes=notes,
    )


def _records(text: str) -> list[Lines]:
    records: list[Lines] = [[]]
    for n, line in numbered(text):
        if line.lstrip().startswith("$$$$"):
            records.append([])
        else:
            records[-1].append((n, line))
    return [record for record in records if any(line.strip() for _, line in record)]


def _counts_line(lines: Lines, source: Source) -> int:
    """It is the fourth, unless the blank lines of the header were lost or added to."""
    for k, (_, line) in enumerate(lines):
        if re.match(r"[\d\s]+V[23]000", line, re.IGNORECASE):
            return k
    filled = [(k, line) for k, (_, line) in enumerate(lines) if line.strip()]
    for (k, line), (_, below) in pairwise(filled[:5]):
        if re.fullmatch(r"\s*\d[\d\s]+", line) and _atom_words(below):
            return k
    raise source.error("expected the numbers of atoms and bonds on the fourth line of a molfile", lines[:4][-1][0])


def _atom_words(line: str) -> list[str] | None:
    """The coordinates, the symbol and the codes, if it is an atom's line. Wide numbers run into each other."""
    for words in (line.split(), [*(line[k : k + 10].strip() for k in (0, 10, 20)), *line[30:].split()]):
        if len(words) > 3 and are_numbers(words, 3) and not are_numbers(words[3:], 1):
            return words
    return None


def _integers(line: str, count: int) -> list[int] | None:
    """The first few, from columns of three characters or else from between spaces."""
    in_columns = [line[3 * k : 3 * k + 3] for k in range(count)]
    words = in_columns if all(re.fullmatch(r"  \d| \d\d|\d{3}", word) for word in in_columns) else line.split()[:count]
    found = [number for number in map(whole, words) if number is not None]
    return found if len(found) == count else None


def _v2000(lines: Lines, source: Source) -> _Table:
    n, line = lines[0]
    if (counts := _integers(line, 2)) is None:
        raise source.error(f"expected the numbers of atoms and bonds, not {line[:80]!r}", n)
    table = _Table()
    rest = lines[1:]
    for n, line in rest:
        if (words := _atom_words(line)) is None:
            break
        _add_atom(table, words, source, n)
    rest = rest[len(table.names) :]
    if len(table.names) != counts[0]:
        if len(table.names) < counts[0] and rest and re.search(r"\d[.,]\d", rest[0][1]):
            raise source.error(f"expected three coordinates with decimal points, and an element: {line[:80]!r}", n)
        raise source.error(f"the atom count is {counts[0]}, but {len(table.names)} atoms follow", lines[0][0])
    for _, line in rest[: counts[1]]:
        if bond := _integers(line, 3):
            table.bonds.append((bond[0] - 1, bond[1] - 1, bond[2]))
    _add_properties(table, rest, source)
    return table


def _add_atom(table: _Table, words: list[str], source: Source, line: int) -> None:
    atom = len(table.names)
    table.names.append(words[3])
    table.positions.append(numbers(words, 3, "three coordinates", source, line))
    table.lines.append(line)
    mass_shift, code, _, _, _, valence = [whole(word) or 0 for word in [*words[4:], *[""] * 6][:6]]
    table.isotopes |= mass_shift != 0
    if code in CHARGE_CODES:
        table.charges[atom] = CHARGE_CODES[code]
    if code == DOUBLET_CODE:
        table.radicals[atom] = 2
    if valence:
        table.stated_valence.add(atom)


def _add_properties(table: _Table, lines: Lines, source: Source) -> None:
    """Lines of charges and radicals take the place of the codes in the atom block."""
    found: dict[str, dict[int, int]] = {"CHG": {}, "RAD": {}, "ISO": {}}
    for n, line in lines:
        words = line.upper().split()
        if words[:2] == ["M", "END"]:
            break
        if words[0] == "M" and len(words) > 1 and words[1] in found:
            entries = [number for number in map(whole, words[2:]) if number is not None]
            if not entries or not len(entries) == len(words) - 2 == 1 + 2 * entries[0]:
                raise source.error(f"expected a count, and as many pairs of an atom and a value: {line[:80]!r}", n)
            found[words[1]] |= {atom - 1: value for atom, value in zip(entries[1::2], entries[2::2], strict=True)}
    table.charges = found["CHG"] or table.charges
    table.radicals = found["RAD"] or table.radicals
    table.isotopes |= bool(found["ISO"])


def _v3000(lines: Lines, source: Source) -> _Table:
    table = _Table()
    indices: dict[str, int] = {}
    count = None
    block = ""
    for n, words in _v3000_rows(lines):
        if words[0] == "COUNTS" and count is None:
            count = numbers(words[1:], 1, "the number of atoms", source, n)[0]
        elif words[0] in ("BEGIN", "END"):
            block = " ".join(words)
        elif block == "BEGIN ATOM":
            indices[words[0]] = atom = len(table.names)
            table.positions.append(numbers(words[2:], 3, "three coordinates", source, n))
            table.names.append(words[1])
            table.lines.append(n)
            options = {key: whole(value) for key, _, value in (word.partition("=") for word in words[5:])}
            table.charges |= {atom: charge} if (charge := options.get("CHG")) else {}
            table.radicals |= {atom: radical} if (radical := options.get("RAD")) else {}
            table.stated_valence |= {atom} if options.get("VAL") else set()
            table.isotopes |= "MASS" in options
        elif block == "BEGIN BOND" and len(words) > 3:
            table.bonds.append((indices.get(words[2], -1), indices.get(words[3], -1), whole(words[1]) or 0))
    if count is not None and count != len(table.names):
        raise source.error(f"the atom count is {count:g}, but {len(table.names)} atoms follow")
    return table


def _v3000_rows(lines: Lines) -> list[tuple[int, list[str]]]:
    """A line that ends in a hyphen goes on in the next."""
    rows: list[tuple[int, str]] = []
    for n, line in lines:
        if found := re.match(r"\s*M\s+V30\s(.*)", line.upper().rstrip()):
            if rows and rows[-1][1].endswith("-"):
                rows[-1] = (rows[-1][0], rows[-1][1][:-1] + found[1])
            else:
                rows.append((n, found[1]))
    return [(n, row.split()) for n, row in rows if row.strip()]


def _symbol(name: str, source: Source, line: int) -> str:
    if not name.isalpha() or (symbol := symbol_of(name)) is None:
        raise source.error(f"{name[:20]!r} is not an element symbol", line)
    return symbol


def _bonded(table: _Table) -> Counter[int]:
    """The number of bonds of each atom that has any."""
    return Counter(atom for bond in table.bonds for atom in bond[:2])


def _has_tetrahedral_carbon(table: _Table, symbols: list[str]) -> bool:
    return any(symbols[atom] == "C" and count == 4 for atom, count in _bonded(table).items())


def _check_hydrogens(table: _Table, symbols: list[str], source: Source) -> tuple[str, ...]:
    """A molfile may leave its hydrogens to be inferred from the valences. None is ever added here, so say so."""
    positions = np.array(table.positions)
    sizes = covalent_radii(symbols)
    valences: Counter[int] = Counter()
    knows_orders = any(kind != 1 for _, _, kind in table.bonds)
    for i, j, kind in table.bonds:
        is_short = np.linalg.norm(positions[i] - positions[j]) < SHORTEST_SINGLE * (sizes[i] + sizes[j])
        if kind not in ORDERS or (is_short and not knows_orders and "H" not in (symbols[i], symbols[j])):
            return ()  # its program wrote which atoms touch, and no bond orders
        valences.update({i: int(2 * ORDERS[kind]), j: int(2 * ORDERS[kind])})
    on_metals = [atom for i, j, _ in table.bonds if {symbols[i], symbols[j]} - NONMETALS for atom in (i, j)]
    ordinary = set(valences) - {*table.charges, *table.radicals, *table.stated_valence, *on_metals}
    lacking = {atom: VALENCES.get(symbols[atom], 0) - (valences[atom] + 1) // 2 for atom in sorted(ordinary)}
    lacking = {atom: count for atom, count in lacking.items() if count > 0}
    if not lacking or "formula" in source.ignored:
        return ()
    words = f"imply {sum(lacking.values())} hydrogens that it does not list, the first on atom {next(iter(lacking))}"
    if "H" not in symbols and sum(count for atom, count in lacking.items() if symbols[atom] == "C") > 1:
        raise source.error(f'its bonds {words}; add them, or state ignore = ["formula"] in the job')
    return (f"The bonds of {source.name} {words}. None was added.",)
