"""CIF, with its magnetic and macromolecular forms. A reading is checked against the formula and the distances.

Its symmetry comes from its operations, magnetic ones first; else from its Hall symbol, its name or its number. A site
that misses a special position by rounding moves on to it. The formula, Z, the least distance or the sites'
multiplicities settle an origin that is not stated.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from ...support.arrays import Array
from ..names import fitting, is_heavy_hydrogen, leading_letters, readings, symbol_of
from ..structure import FARTHEST, Geometry, Source, Vectors, as_vectors, tightest_contact
from ..text import JobError
from .blocks import Block, read_blocks
from .fields import whole
from .formula import Formula
from .groups import NAMES, OPERATIONS, Symmetry, respelt, symmetry_of
from .model import Crystal, Site, model_geometry, stands_for_no_cell
from .sites import FULL, Filled, check_distances, fill_cell, lattice_of, partly_occupied
from .symmetry import Operations

LENGTHS = ("_cell_length_a", "_cell_length_b", "_cell_length_c")
ANGLES = ("_cell_angle_alpha", "_cell_angle_beta", "_cell_angle_gamma")


@dataclass(frozen=True, eq=False)
class _Reading:
    """The cell that one group gives."""

    group: Operations
    filled: Filled
    symbols: list[str]
    room: float  # the least distance between two atoms, for their size; 1 is room enough


def read_cif(text: str, source: Source) -> Geometry:
    blocks = read_blocks(text, source)
    frames = [part for block in blocks for part in _models(block)]
    if not frames:
        raise source.error("holds no atoms: there is no _atom_site_fract_x or _atom_site_Cartn_x")
    block = _without_dummies(source.choose(frames, "structures"))
    return _macromolecule(block) if block.is_macromolecular else _structure(block)


def _models(block: Block) -> list[Block]:
    if not block.column("_atom_site_fract_x", "_atom_site_cartn_x"):
        return []
    numbers = block.column("_atom_site_pdbx_pdb_model_num")
    if len(set(numbers)) < 2:
        return [block]
    return [_rows(block, [number == wanted for number in numbers]) for wanted in dict.fromkeys(numbers)]


def _without_dummies(block: Block) -> Block:
    flags = block.column("_atom_site_calc_flag")
    return _rows(block, [(flag or "").lower() != "dum" for flag in flags]) if flags else block


def _rows(block: Block, kept: list[bool]) -> Block:
    """With only these of its sites."""
    chosen = {
        tag: [value for value, keep in zip(values, kept, strict=True) if keep]
        for tag, values in block.items.items()
        if tag.startswith("_atom_site_") and "_moment_" not in tag and len(values) == len(kept)
    }
    return replace(block, items=block.items | chosen)


def _site_column(block: Block, count: int, *tags: str) -> list[str | None]:
    values = block.column(*tags) or [None] * count
    if len(values) != count:
        raise block.source.error(f"{tags[0]} has {len(values)} values, but there are {count} sites")
    return values


def _coordinates(block: Block, prefix: str) -> Array:
    columns = [block.numbers(prefix + axis) for axis in "xyz"]
    if not len(columns[0]) == len(columns[1]) == len(columns[2]):
        raise block.source.error(f"each site needs {prefix}x, {prefix}y and {prefix}z")
    found = np.array(columns).T
    if not (np.abs(found) <= FARTHEST).all():
        raise block.source.error(f"the values of {prefix}x, y and z must be within ±{FARTHEST:g}")
    return found


def _occupancies(block: Block, count: int) -> list[float]:
    _site_column(block, count, "_atom_site_occupancy")
    return block.numbers("_atom_site_occupancy", 1.0) if block.column("_atom_site_occupancy") else [1.0] * count


def _cell_parameters(block: Block) -> list[float] | None:
    """The angles are right ones by default."""
    given = [tag for tag in LENGTHS if block.column(tag)]
    if not given:
        return None
    if len(given) < 3:
        raise block.source.error(f"{next(tag for tag in LENGTHS if tag not in given)} is missing")
    return [(block.numbers(tag, 90.0) or [90.0])[0] for tag in (*LENGTHS, *ANGLES)]


def _macromolecule(block: Block) -> Geometry:
    source = block.source
    positions = _coordinates(block, "_atom_site_cartn_")
    count = len(positions)
    source.check_count(count)
    names, options = _elements(block, count, None)
    symbols = _settled(options, names, positions, None, source)
    alternatives = [label or "" for label in _site_column(block, count, "_atom_site_label_alt_id")]
    charges = [whole(text or "") or None for text in _site_column(block, count, "_atom_site_pdbx_formal_charge")]
    columns = (names, symbols, positions.tolist(), _occupancies(block, count), alternatives, charges)
    sites = [Site(*row) for row in zip(*columns, strict=True)]
    parameters = _cell_parameters(block)
    crystal = None
    if parameters and not stands_for_no_cell(parameters):
        lacks_copies = "generate" in block.column("_struct_ncs_oper_code")
        group = block.text(*NAMES) or respelt(block).text(*NAMES)
        crystal = Crystal(lattice_of(parameters, source), group, lacks_copies=lacks_copies)
    return model_geometry(sites, crystal, _has_isotopes(block), source)


def _structure(block: Block) -> Geometry:
    source = block.source
    parameters = _cell_parameters(block)
    is_fractional = bool(block.column("_atom_site_fract_x"))
    given = _coordinates(block, "_atom_site_fract_" if is_fractional else "_atom_site_cartn_")
    if not len(given):
        raise source.error("holds no atoms")
    formula = None if "formula" in source.ignored else Formula.of(block)
    names, options = _elements(block, len(given), formula)
    for name, occupancy in zip(names, _occupancies(block, len(given)), strict=True):
        if abs(occupancy - 1) > FULL and "occupancy" not in source.ignored:
            raise partly_occupied(name, occupancy, source)
    if parameters is None or not any(parameters[:3]):
        return _molecule(block, given, names, options, formula)
    lattice = lattice_of(parameters, source)
    fractions = given if is_fractional else given @ np.linalg.inv(lattice)
    symmetry = symmetry_of(block, lattice)

    def read(group: Operations) -> _Reading:
        filled = fill_cell(fractions, names, list(options), group, lattice, source)
        positions = filled.fractions @ lattice
        labels = [names[site] for site in filled.sites]
        symbols = _settled([options[site] for site in filled.sites], labels, positions, lattice, source)
        contact = check_distances(symbols, positions, lattice, labels, source, len(symbols) > len(filled.orders))
        _check_proportions(formula, symbols, source)
        if formula and not formula.counts_as(symbols) and not symmetry.is_listed:
            raise _contradiction(formula, symbols, source)
        return _Reading(group, filled, symbols, round(min(contact.ratio, 1.0), 3))

    found = []
    refusals = []
    for group in symmetry.candidates:
        try:
            found.append(read(group))
        except JobError as error:
            refusals.append(error)
    if not found:
        raise refusals[0]
    reading, notes = _chosen(found, symmetry, block, len(given))
    if formula and not formula.counts_as(reading.symbols):
        notes += (f"In {source.name}, {formula.beside(reading.symbols)}. The sites were used.",)
    return Geometry(
        source.atoms(reading.symbols, reading.filled.fractions @ lattice),
        as_vectors(lattice),
        periodic=True,
        moments=_moments(block, names, reading, lattice),
        isotopes=_has_isotopes(block),
        notes=block.notes + notes + _mislabelled(block, source),
    )


def _molecule(
    block: Block, positions: Array, names: list[str], options: list[tuple[str, ...]], formula: Formula | None
) -> Geometry:
    """Open Babel writes Å under the tags of fractions. True fractions whose cell is missing would be crowded."""
    source = block.source
    source.check_count(len(positions))
    symbols = _settled(options, names, positions, None, source)
    could_be_fractions = block.column("_atom_site_fract_x") and np.ptp(positions, axis=0).max() <= 1
    has_symmetry = (block.text(*NAMES) or "P1").replace(" ", "") != "P1" or len(block.column(*OPERATIONS)) > 1
    if has_symmetry or (could_be_fractions and tightest_contact(symbols, positions, None).ratio < 0.85):
        raise source.error("it describes a crystal, but has no _cell_length_a")
    _check_proportions(formula, symbols, source)
    return Geometry(source.atoms(symbols, positions), isotopes=_has_isotopes(block), notes=block.notes)


def _chosen(found: list[_Reading], symmetry: Symmetry, block: Block, count: int) -> tuple[_Reading, tuple[str, ...]]:
    """One of the readings that agree with the formula and have room for their atoms, and a note if it is in doubt."""
    source = block.source
    stated = _site_column(block, count, "_atom_site_symmetry_multiplicity", "_atom_site_site_symmetry_multiplicity")
    counted = [each for each in found if _has_multiplicities(each.filled, stated)]
    first, *others = counted if counted and len(found) > 1 else found
    alike = [first, *(other for other in others if _same_atoms(first, other))]
    others = [other for other in others if other not in alike]
    is_settled = len(symmetry.candidates) > 1 and not others and len(first.group) >= len(symmetry.candidates[0])
    if symmetry.doubt is None or is_settled:
        return min(alike, key=lambda reading: len(reading.group)), ()  # so that a full list keeps its order
    # Sites are listed for the origin that gives them their symmetry, so the wrong one makes more atoms, or crowds them.
    is_likeliest = all(
        (len(first.symbols), -first.room) <= (len(other.symbols), -other.room)
        for other in others
        if len(other.group) == len(first.group)
    )
    if others and not (symmetry.has_default and is_likeliest):
        raise source.error(f"{symmetry.doubt}; mend that, or give its formula and Z")
    return first, (f"In {source.name}, {symmetry.doubt}. It was read with {first.group.name}.",)


def _has_multiplicities(filled: Filled, stated: list[str | None]) -> bool:
    return all(whole(stated[site] or "") == np.count_nonzero(filled.sites == site) for site in filled.orders)


def _same_atoms(a: _Reading, b: _Reading) -> bool:
    if sorted(a.symbols) != sorted(b.symbols):
        return False
    for symbol, point in zip(a.symbols, a.filled.fractions, strict=True):
        offsets = b.filled.fractions - point
        if (
            b.symbols[np.argmin(apart := np.abs(offsets - np.rint(offsets)).max(axis=1))] != symbol
            or apart.min() > 3e-3
        ):
            return False
    return True


def _check_proportions(formula: Formula | None, symbols: list[str], source: Source) -> None:
    if formula and not formula.has_proportions_of(symbols):
        raise _contradiction(formula, symbols, source)


def _contradiction(formula: Formula, symbols: list[str], source: Source) -> JobError:
    cause = "its hydrogens are not listed" if "H" in formula.elements - set(symbols) else "check its sites and setting"
    return source.error(f'{formula.beside(symbols)}: {cause}. To use these atoms, state ignore = ["formula"]')


def _elements(block: Block, count: int, formula: Formula | None) -> tuple[list[str], list[tuple[str, ...]]]:
    """The name of each site, and the elements that it may be: by its type, or else by its label."""
    labels = _site_column(block, count, "_atom_site_label", "_atom_site_label_atom_id", "_atom_site_id")
    types = _site_column(block, count, "_atom_site_type_symbol")
    names = [
        (label or kind or f"number {k + 1}")[:40] for k, (label, kind) in enumerate(zip(labels, types, strict=True))
    ]
    listed = {symbol_of(leading_letters(kind or "")) or "" for kind in block.column("_atom_type_symbol")}
    known = formula.elements if formula else listed
    options = [_readings(label, kind, known) for label, kind in zip(labels, types, strict=True)]
    for name, kind, choices in zip(names, types, options, strict=True):
        if not choices:
            raise block.source.error(f"the site {name} has no element: {(kind or name)[:20]!r} is not a symbol")
    return names, options


def _readings(label: str | None, kind: str | None, known: set[str]) -> tuple[str, ...]:
    """Where the letter case does not tell, the elements that the file names elsewhere may."""
    if kind and (symbol := symbol_of(leading_letters(kind))):
        return (symbol,)
    letters = leading_letters(kind or label or "")
    choices = readings(letters)
    named = {symbol_of(letters[:1]), symbol_of(letters[:2])} & known
    is_spelt_out = letters[:2] == symbol_of(letters[:2])
    return tuple(map(str, named)) if choices and len(named) == 1 and not is_spelt_out else choices


def _mislabelled(block: Block, source: Source) -> tuple[str, ...]:
    """People who substitute an element may change only a site's label, or only its type."""
    pairs = zip(block.column("_atom_site_label"), block.column("_atom_site_type_symbol"), strict=False)
    for label, kind in pairs:
        named = readings(label) if label and re.fullmatch(r"[A-Z][a-z]?\d+|[A-Z][a-z]", label) else ()
        typed = symbol_of(leading_letters(kind or ""))
        if named and typed and typed not in named:
            return (f"In {source.name}, the site {label} has the type {typed}. The type was used.",)
    return ()


def _settled(
    options: list[tuple[str, ...]], names: list[str], positions: Array, lattice: Array | None, source: Source
) -> list[str]:
    allowed = fitting(options, positions, None if lattice is None else as_vectors(lattice))
    for name, choices in zip(names, allowed, strict=True):
        if len(choices) > 1:
            raise source.error(f"the site {name} may be the element {' or '.join(choices)}; add _atom_site_type_symbol")
    return [choices[0] for choices in allowed]


def _has_isotopes(block: Block) -> bool:
    return any(is_heavy_hydrogen(name or "") for name in block.column("_atom_site_type_symbol", "_atom_site_label"))


def _moments(block: Block, names: list[str], reading: _Reading, lattice: Array) -> Vectors | None:
    """A moment is an axial vector, and changes sign where time is reversed."""
    labels = block.column("_atom_site_moment_label")
    if block.column("_atom_site_moment_crystalaxis_x"):  # along unit vectors parallel to the edges
        given = _coordinates(block, "_atom_site_moment_crystalaxis_") / np.linalg.norm(lattice, axis=1)
    elif block.column("_atom_site_moment_cartn_x"):
        given = _coordinates(block, "_atom_site_moment_cartn_") @ np.linalg.inv(lattice)
    else:
        return None
    if len(labels) != len(given) or (unknown := [label for label in labels if label not in names]):
        cause = f"{unknown[0]!r} is none" if len(labels) == len(given) else "some have no _atom_site_moment.label"
        raise block.source.error(f"each moment must name a site, but {cause}")
    by_name = dict(zip(labels, given, strict=True))
    own = np.array([by_name.get(names[site], np.zeros(3)) for site in reading.filled.sites])
    rotations = reading.group.rotations[reading.filled.operations]
    signs = np.rint(np.linalg.det(rotations)) * reading.group.reversals[reading.filled.operations]
    moments = signs[:, None] * np.einsum("aij,aj->ai", rotations, own) @ lattice
    return as_vectors(moments) if moments.any() else None
