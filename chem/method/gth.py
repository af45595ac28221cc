"""The GTH basis sets that PySCF ships, by exact name and valence.

PySCF's own search takes the first entry whose line holds the name anywhere, so -q1 finds -q11, and a name without a
valence finds any.
"""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import pyscf
from pyscf import gto
from pyscf.gto.basis import parse_cp2k

FOLDER = Path(pyscf.__file__).parent / "pbc" / "gto" / "basis"
CP2K_FILES = ("BASIS_MOLOPT", "BASIS_MOLOPT_UCL", "BASIS_MOLOPT_UZH", "GTH_BASIS_SETS")
HEADER = re.compile(r"^[ \t]*([A-Z][a-z]?)[ \t]+(\S*GTH.*)$", re.MULTILINE)


@dataclass(frozen=True)
class Entry:
    """One element's functions."""

    names: tuple[str, ...]
    text: str

    @property
    def valence(self) -> int | None:
        found = re.search(r"-q(\d+)\b", " ".join(self.names))
        return int(found[1]) if found else None

    @property
    def is_default(self) -> bool:
        """Whether CP2K knows it by a name without its valence."""
        return any(not re.search(r"-q\d+$", name) for name in self.names)

    @property
    def shells(self) -> Any:
        return parse_cp2k.parse(self.text)


def squeezed(name: str) -> str:
    return re.sub(r"[ _-]", "", name.lower())


def family(name: str) -> str:
    return squeezed(re.sub(r"-q\d+$", "", name))


@cache
def cp2k_names() -> dict[str, str]:
    """Without their valences, and by their squeezed forms."""
    names = (name for file in CP2K_FILES for found in _entries(file).values() for e in found for name in e.names)
    return {family(name): re.sub(r"-q\d+$", "", name) for name in names}


def sets_named(name: str, symbol: str) -> dict[int | None, Entry]:
    """Those of this element, by their valence. `name` is PySCF's or CP2K's, and has none."""
    if file := gto.basis.GTH_ALIAS.get(squeezed(name)):
        return {entry.valence or _valence_in_cp2k(entry, symbol): entry for entry in _entries(file).get(symbol, [])[:1]}
    found: dict[int | None, Entry] = {}
    for entry in (entry for file in CP2K_FILES for entry in _entries(file).get(symbol, ())):
        if squeezed(name) in map(family, entry.names):
            found.setdefault(entry.valence, entry)
    return found


def _valence_in_cp2k(entry: Entry, symbol: str) -> int | None:
    """PySCF's copy of a set may have lost the name that tells."""
    return next((valence for valence, same in sets_named(entry.names[0], symbol).items() if same.is_default), None)


@cache
def _entries(file: str) -> dict[str, list[Entry]]:
    text = re.sub(r"#.*", "", (FOLDER / file).read_text(encoding="utf-8"))
    headers = list(HEADER.finditer(text))
    found: dict[str, list[Entry]] = {}
    for header, end in zip(headers, [*(later.start() for later in headers[1:]), len(text)], strict=True):
        found.setdefault(header[1], []).append(Entry(tuple(header[2].split()), text[header.start() : end]))
    return found
