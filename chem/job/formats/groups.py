"""What a CIF says about its symmetry, which may be several things."""

import re
from dataclasses import dataclass, replace
from typing import Any

from ...support.arrays import Array
from ..text import JobError
from .blocks import Block
from .fields import whole
from .symmetry import STRAINED, Operations, in_customary_order, operations_of, settings

OPERATIONS = ("_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz")
MAGNETIC = ("_space_group_symop_magn_operation_xyz", "_magnetic_space_group_symop_operation_xyz")
CENTRINGS = "_space_group_symop_magn_centering_xyz"
NAMES = ("_space_group_name_h-m_alt", "_symmetry_space_group_name_h-m", "_space_group_name_h-m_full")
HALL = ("_space_group_name_hall", "_symmetry_space_group_name_hall")
NUMBERS = ("_space_group_it_number", "_symmetry_int_tables_number")
CHOICES = ("_space_group_it_coordinate_system_code", "_symmetry_space_group_setting")
MODULATED = re.compile(r"_ssg_|_superspace|_fourier_")
STANDARD = (*OPERATIONS, *MAGNETIC, CENTRINGS, *NAMES, *HALL, *NUMBERS)
LIKE_A_GROUP = re.compile(r"(spacegr(ou)?p?|spgr|^sg|^symmetry(group)?)($|name|symbol|hm|herm|hall|it|int|n[ou])")
OF_ANOTHER_GROUP = re.compile(r"parent|original|transform|wyckoff|coordinate_system|_site_")
TRIPLET = re.compile(r"([^,]*[xyz][^,]*,){2}[^,]*[xyz].*", re.IGNORECASE)


@dataclass(frozen=True)
class Symmetry:
    """The groups that the file may mean, the likeliest first."""

    candidates: list[Operations]
    is_listed: bool = False  # the file spells out the one candidate, so that nothing is inferred
    doubt: str | None = None  # why there are several, or why the one may be wrong
    has_default: bool = True  # the first may be taken, with a note, where nothing speaks against it


def symmetry_of(block: Block, lattice: Array) -> Symmetry:
    """By the standard tags. Others that look like them stand in where there are none, and else must agree."""
    found = _by_standard_tags(block, lattice)
    strays = _stray_tags(block)
    if not strays:
        return found
    tags = " and ".join(strays.values())[:200]
    first = found.candidates[0]
    is_stated = bool(block.column(*STANDARD))
    try:
        meant = _by_standard_tags(respelt(block), lattice)
    except JobError as error:
        if is_stated:
            return replace(found, doubt=found.doubt or (f"{tags} is not understood" if len(first) == 1 else None))
        raise JobError(f"{error} (from {tags}, which is not a standard tag)") from None
    if any(first.includes(group) and group.includes(first) for group in meant.candidates):
        return found
    if is_stated:
        return replace(found, doubt=found.doubt or f"{tags} is not a standard tag, and gives another symmetry")
    doubt = f"its symmetry is under {tags}, which is not a standard tag" + f", and {meant.doubt}" * bool(meant.doubt)
    return Symmetry([*meant.candidates, first], doubt=doubt, has_default=meant.has_default)


def respelt(block: Block) -> Block:
    """Only what it says of its symmetry under tags that are not standard, with the standard ones in their place."""
    items = {standard: block.items[tag] for standard, tag in _stray_tags(block).items()}
    return replace(block, items=items | {tag: block.items[tag] for tag in CHOICES if tag in block.items})


def _stray_tags(block: Block) -> dict[str, str]:
    """By the standard tag that each resembles."""
    found: dict[str, str] = {}
    for tag in block.items:
        value = block.text(tag)
        if not value or tag in STANDARD or OF_ANOTHER_GROUP.search(tag):
            continue
        if TRIPLET.fullmatch(value[:200]):
            found.setdefault(CENTRINGS if "cent" in tag else MAGNETIC[0] if "magn" in tag else OPERATIONS[0], tag)
        elif LIKE_A_GROUP.search(re.sub("[^a-z]", "", tag)):
            found.setdefault(HALL[0] if "hall" in tag else NUMBERS[0] if whole(value) else NAMES[0], tag)
    return found


def _by_standard_tags(block: Block, lattice: Array) -> Symmetry:
    source = block.source
    if any(MODULATED.search(tag) and any(values) for tag, values in block.items.items()):
        raise source.error("it describes a modulated structure in superspace; give a commensurate supercell")
    if magnetic := _listed(block, *MAGNETIC):
        centrings = _listed(block, CENTRINGS)
        return _closed(magnetic.centred_by(centrings, source) if centrings else magnetic, block)
    listed = _listed(block, *OPERATIONS)
    if listed is None:
        return _by_name(block, lattice)
    # A list may leave out what the name implies, such as the centring, or be no more than a program's placeholder.
    named = [operations_of(group.operations(), group.xhm()) for group in _named(block, lattice)]
    larger = [group for group in named if group.includes(listed) and group.strain(lattice) < STRAINED]
    if not larger or any(listed.includes(group) for group in larger):
        return _closed(listed, block)
    candidates = [group.led_by(listed) for group in larger] + [listed] * listed.is_group()
    doubt = f"it lists {len(listed)} symmetry operations, but its space group {larger[0].name} has {len(larger[0])}"
    return Symmetry(candidates, doubt=doubt, has_default=len(listed) > 1)


def _listed(block: Block, *tags: str) -> Operations | None:
    texts = block.column(*tags)
    signs = block.column("_magnetic_space_group_symop_operation_timereversal")
    if len(signs) == len(texts):
        texts = [f"{text},{sign}" for text, sign in zip(texts, signs, strict=True)]
    return Operations.parse([text or "?" for text in texts], block.source) if texts else None


def _closed(listed: Operations, block: Block) -> Symmetry:
    if not listed.is_group():
        raise block.source.error("its symmetry operations do not form a group: some are missing, or mistyped")
    return Symmetry([listed], is_listed=True)


def _name(block: Block) -> str | None:
    name = block.text(*NAMES)
    return None if name is None or name.lower() in ("unknown", "none") else name[:80]


def _number(block: Block) -> int | None:
    return whole(block.text(*NUMBERS) or "") or whole(_name(block) or "")


def _named(block: Block, lattice: Array) -> list[Any]:
    choice = (block.text(*CHOICES) or "")[:1]
    name = _name(block)
    return (settings(name, None, choice, lattice) if name else []) or settings(None, _number(block), choice, lattice)


def _by_name(block: Block, lattice: Array) -> Symmetry:
    source = block.source
    name = _name(block)
    number = _number(block)
    groups = _named(block, lattice)
    if hall := _by_hall_symbol(block, groups):
        return Symmetry([hall])
    if not groups:
        magnetic = block.text("_space_group_magn_name_bns", "_space_group_magn_number_bns") or "P1"
        unknown = name or number or block.text(*HALL)
        if unknown or magnetic.replace(" ", "") not in ("P1", "1.1"):
            raise source.error(f"the space group {str(unknown or magnetic)!r} is not known; list its operations")
        return Symmetry([Operations.identity()])
    if number and number != groups[0].number:
        raise source.error(f"the space group {name!r} has the number {groups[0].number}, but the file says {number}")
    doubt = None
    if len(groups) > 1:
        doubt = f"the space group {groups[0].hm} has two origins, and it does not say which, as in '{groups[1].xhm()}'"
    elif not (name and settings(name, None, None, lattice)) and _has_other_settings(groups[0]):
        doubt = f"only the number of its space group, {number}, is understood, and that has several settings"
    return Symmetry([in_customary_order(group) for group in groups], doubt=doubt)


def _has_other_settings(group: Any) -> bool:
    import gemmi

    return group.number < 75 and any(g.number == group.number and g.hm != group.hm for g in gemmi.spacegroup_table())


def _by_hall_symbol(block: Block, named: list[Any]) -> Operations | None:
    """It leaves no doubt about the setting."""
    import gemmi

    if (symbol := block.text(*HALL)) is None:
        return None
    try:
        listed = gemmi.symops_from_hall(symbol.replace(";", " "))
    except (RuntimeError, ValueError):
        return None
    group = gemmi.find_spacegroup_by_ops(listed)
    if group and named and group.number != named[0].number:
        raise block.source.error(f"its Hall symbol is that of the space group {group.xhm()}, not of {named[0].xhm()}")
    return in_customary_order(group) if group else operations_of(listed, f"Hall's {symbol}")
