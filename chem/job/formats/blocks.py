"""The data blocks of a CIF, parsed by gemmi.

Its parser is strict, and real files break the syntax in authors' names and the like. So it is given only the items that
describe the structure.
"""

import math
import re
from dataclasses import dataclass
from typing import Any

from ..structure import Source
from ..text import to_float

WANTED = re.compile(
    r"_(cell|atom_site(?!_aniso|s_sol)|atom_type[._]symbol|sym|space.?gr|spgr|sg_|equiv_pos|magnetic_space"
    r"|\w+_space_?group(_name\S*)?$|struct_ncs_oper|chemical_formula[._]sum)(?!_measurement|_special|_ref)",
    re.IGNORECASE,
)
KEYWORD = re.compile(r"\s*(data_|loop_|save_|global_|_)", re.IGNORECASE)


@dataclass(frozen=True)
class Block:
    """The values of each tag, with None for '.' and '?'. Tags are in lower case, with _ in place of a dot."""

    items: dict[str, list[str | None]]
    is_macromolecular: bool  # in the style of mmCIF
    source: Source
    notes: tuple[str, ...] = ()

    def column(self, *tags: str) -> list[str | None]:
        """Of the first of these tags that has a value."""
        return next((self.items[tag] for tag in tags if any(self.items.get(tag, ()))), [])

    def text(self, *tags: str) -> str | None:
        return next(iter(self.column(*tags)), None)

    def numbers(self, tag: str, default: float | None = None) -> list[float]:
        """Without their uncertainties. `default` stands for a value that is not known."""
        found = []
        for text in self.items.get(tag, ()):
            number = default if text is None else as_number(text)
            if number is None:
                advice = "; write numbers with a decimal point" * ("," in (text or ""))
                raise self.source.error(f"{tag} must be a number, not {(text or '?')[:40]!r}{advice}")
            found.append(number)
        return found


def as_number(text: str) -> float | None:
    """1.234(5) has an uncertainty, and people write a third as 1/3."""
    if fraction := re.fullmatch(r"([-+]?\d{1,4})/([1-9]\d{0,3})", text):
        return int(fraction[1]) / int(fraction[2])
    number = to_float(re.sub(r"\([\d.]*\)?", "", text))
    return number if number is not None and math.isfinite(number) else None


def read_blocks(text: str, source: Source) -> list[Block]:
    import gemmi

    text, strays = _structural_part(text)
    notes = tuple(
        f"In {source.name}, the text from line {n} to the end of its loop is no site, and is not read." for n in strays
    )
    try:
        document = gemmi.cif.read_string(text, check_level=0)
    except (ValueError, RuntimeError) as error:
        line = re.search(r":(\d+)", str(error))
        loop = re.search(r"number of values in loop (\S*)", str(error))
        cause = f"the loop {loop[1]} does not have a value for each of its columns in every row" if loop else None
        cause = cause or "this is not CIF syntax; check the quotes, and that each tag has one value"
        raise source.error(cause, int(line[1]) if line else None) from None
    blocks = []
    for block in document:
        pairs: list[Any] = [item.pair for item in block if item.pair]
        columns = [(tag, [value]) for tag, value in pairs]
        for loop_ in (item.loop for item in block if item.loop):
            values = loop_.values
            columns += [(tag, values[k :: loop_.width()]) for k, tag in enumerate(loop_.tags)]
        items: dict[str, list[str | None]] = {}
        for tag, raw in columns:
            key = tag.lower().replace(".", "_")
            given = [gemmi.cif.as_string(value).strip() for value in raw]
            found = [None if value in ("", ".", "?") else value for value in given]
            is_decisive = key.startswith(("_cell_length", "_cell_angle", "_atom_site_fract", "_atom_site_cartn"))
            if is_decisive and any(items.get(key, ())) and items[key] != found:
                raise source.error(f"{tag} is given twice in one data block, with different values")
            items[key] = found if not any(items.get(key, ())) else items[key]
        blocks.append(Block(items, any(tag.lower() == "_atom_site.cartn_x" for tag, _ in columns), source, notes))
    return blocks


def _structural_part(text: str) -> tuple[str, list[int]]:
    """With every other item blanked, so that the lines keep their numbers; and the lines where stray text begins."""
    lines = text.encode("ascii", "replace").decode().split("\n")
    kept = [""] * len(lines)
    has_header = False
    strays = []
    for k, item in enumerate(_items(lines)):
        first = lines[item[0]].strip()
        if first.lower().startswith("data_"):
            kept[item[0]] = f"data_{k}"
            has_header = True
        elif any(WANTED.match(word) for n in item[:100] if KEYWORD.match(lines[n]) for word in lines[n].split()):
            is_loop = first.lower().startswith("loop_")
            has_operations = is_loop and any(re.search(r"^\s*_\S*xyz", lines[n].lower()) for n in item[:10])
            stray = _stray_rows([lines[n].split() for n in item]) if is_loop else 0
            strays += [item[-stray] + 1] if stray else []
            for n in item[: len(item) - stray]:
                kept[n] = _without_spaces(lines[n]) if has_operations else lines[n] if is_loop else _quoted(lines[n])
            kept[item[0]] = "data_ " * (not has_header) + kept[item[0]]
            has_header = True
    return "\n".join(kept), strays


def _stray_rows(rows: list[list[str]]) -> int:
    """How many lines at the end of a loop of labelled sites are left over from other text, as editors leave them."""
    if not all(rows):  # a blank line within a text field
        return 0
    tags = [row[0].lower() for row in rows if row[0].startswith("_")]
    if tags[:1] != ["_atom_site_label"] or "_atom_site_fract_x" not in tags:
        return 0
    body = rows[1 + len(tags) :]
    fits = [len(row) == len(tags) for row in body]
    sites = fits.index(False) if False in fits else 0
    return len(body) - sites if sites and not any(fits[sites:]) and as_number(body[sites][0]) is not None else 0


def _items(lines: list[str]) -> list[list[int]]:
    """The lines of each header, tag with its value, and loop. A text between semicolons belongs to its item."""
    items: list[list[int]] = []
    in_text = False
    in_heading = False  # of a loop
    for n, line in enumerate(lines):
        in_text ^= line.startswith(";")
        if not in_text and (not line.strip() or line.lstrip().startswith("#")):
            continue
        keyword = None if in_text else KEYWORD.match(line)
        if keyword and not (in_heading and keyword[1] == "_"):
            items.append([])
            in_heading = keyword[1].lower() == "loop_"
        in_heading = in_heading and keyword is not None
        if items:
            items[-1].append(n)
    return items


def _quoted(line: str) -> str:
    """People leave out the quotes around a value with spaces, such as F m -3 m."""
    found = re.fullmatch(r"\s*(_\S+)\s+([^\s'\"#][^#]*?)\s*(#.*)?", line)
    if not found or re.search(r"\s(_|loop_)", found[2]):
        return line
    return f'{found[1]} "{found[2]}"'


def _without_spaces(line: str) -> str:
    """And around an operation, such as -x, y + 1/2, z."""
    if KEYWORD.match(line) or re.search("['\"]", line):
        return line
    return re.sub(r"\s*,\s*", ",", re.sub(r"\s*([-+])\s+", r"\1", line))
