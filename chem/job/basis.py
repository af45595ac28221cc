"""The basis sets of a job, with their ECPs or pseudopotentials. Every name is checked before PySCF sees it."""

import os
import re
import warnings
from contextlib import suppress
from typing import Any

from pyscf import gto

from ..method import gth
from ..support.spelling import unknown
from .table import Table

BASIS_NAME = re.compile(r"[a-z0-9][a-z0-9 _+*(),-]{0,60}")
POPLE = re.compile(r"(321|431|631|6311)\+{0,2}g(\*{0,2}|\((\d?[pdf]){1,2}(,(\d?[pd]){1,2})?\))")
ECP_FAMILIES = {
    r"(aug)?ccp(wc)?v.zpp": "cc-pvdz-pp",
    r"(ccecp(he|reg|28|36)?).*": r"\1",
    r"bfd.*": "bfd-pp",
    r"(ma)?def2.*": "def2-svp",
    r"qavgvszps": "ecp-q-vszp",
}
COMMON_BASES = (
    "sto-3g",
    "6-31g",
    "6-31g*",
    "6-31g**",
    "6-311g**",
    "def2-svp",
    "def2-svpd",
    "def2-tzvp",
    "def2-qzvp",
    "cc-pvdz",
    "cc-pvtz",
    "aug-cc-pvdz",
    "aug-cc-pvtz",
)
GTH_NAME = re.compile(r"(?P<set>[a-z][a-z0-9 _-]{0,60}?)(-?q(?P<valence>\d{1,2}))?")
COMMON_GTH = ("gth-szv", "gth-dzvp", "gth-tzv2p", "gth-szv-molopt-sr", "gth-dzvp-molopt-sr", "gth-tzv2p-molopt")
PSEUDOS = ("gth-pbe", "gth-pade", "gth-lda", "gth-blyp", "gth-bp", "gth-pbesol", "gth-olyp", "gth-hf", "gth-hf-rev")


def is_gth(name: str) -> bool:
    return "gth" in name.lower()


def molecular(table: Table, given: str, symbol: str) -> str:
    """An all-electron set, or one whose ECP is known."""
    name = given.lower()
    key = re.sub(r"[ _-]", "", name)
    if not (BASIS_NAME.fullmatch(name) and (key in gto.basis.ALIAS or POPLE.fullmatch(key))):
        spelt = {re.sub("-", "", common) for common in COMMON_BASES}
        raise table.error(unknown("basis", given, [*COMMON_BASES, *sorted(set(gto.basis.ALIAS) - spelt)]))
    if not (found := _load(table, gto.basis.load, name, symbol)):
        raise table.error(f"the basis {name!r} has no functions for {symbol}")
    # Every all-electron set, even a minimal one, has an s primitive as tight as the 1s shell, about Z² or more.
    tightest = max(primitive[0] for shell in found for primitive in shell if isinstance(primitive, list | tuple))
    if gto.charge(symbol) > 2 and tightest < 0.3 * gto.charge(symbol) ** 2 and not ecp_core(name, symbol):
        raise table.error(f"the basis {name!r} has no core functions for {symbol}, and no ECP is known for it")
    return name


def ecp_name(basis: str) -> str | None:
    """The set of ECPs that a basis set was made for. Most keep theirs in their own file."""
    key = re.sub(r"[ _-]", "", basis)
    for pattern, name in ECP_FAMILIES.items():
        if found := re.fullmatch(pattern, key):
            return found.expand(name)
    source = gto.basis.ALIAS.get(key)
    return basis if isinstance(source, str) and source.endswith(".dat") else None


def ecp_core(basis: str, symbol: str) -> int:
    """The electrons that the basis set's ECP replaces."""
    try:
        ecp = (name := ecp_name(basis)) and gto.basis.load_ecp(name, symbol)
    except RuntimeError:
        return 0
    return int(ecp[0]) if ecp else 0


def with_pseudo(table: Table, basis: str, pseudo: str, symbol: str) -> tuple[str, str]:
    """A GTH set and its pseudopotential in PySCF's spelling, both for one valence.

    That is the one that either name states; else the basis set's default; else the pseudopotential's.
    """
    name, stated, sets = _gth(table, basis, symbol)
    family, asked = _pseudo_family(table, pseudo)
    usual = _valence(family, symbol) if _load(table, gto.basis.load_pseudo, family, symbol) else None
    sets = {valence or usual: entry for valence, entry in sets.items()}  # a set that does not say is for the usual one
    defaults = [valence for valence, entry in sets.items() if entry.is_default] + [usual] * (usual in sets)
    choices = " or ".join(f"-q{valence}" for valence in sets)
    if stated and stated not in sets:
        raise table.error(f"the basis {basis!r} has no functions for {symbol}; its valence there can be {choices}")
    if not (stated or asked in sets or defaults) and len(sets) > 1:
        raise table.error(f"the basis {basis!r} has several valences for {symbol}; end its name in {choices}")
    valence = stated or (asked if asked and asked in sets else [*defaults, *sets][0])
    if not usual and not _load(table, gto.basis.load_pseudo, f"{family}q{valence}", symbol):
        raise table.error(f"there is no pseudopotential {pseudo!r} for {symbol}")
    if (asked or valence) != valence or not _load(table, gto.basis.load_pseudo, f"{family}q{valence}", symbol):
        raise table.error(
            f"the basis {basis!r} is for {valence} valence electrons on {symbol}, which {pseudo!r} does not match"
        )
    return name, f"{family}q{valence}"


def for_pyscf(basis: str, pseudo: str | None, symbol: str) -> Any:
    """The name of a basis set where PySCF finds the right functions by it, and else the functions."""
    if pseudo is None:
        return basis
    shells = _entry(basis, pseudo, symbol).shells
    for name in (basis, exact_name(basis, pseudo, symbol)):
        with suppress(RuntimeError), warnings.catch_warnings(action="ignore"):
            if gto.basis.load(name, symbol) == shells:
                return name
    return shells


def exact_name(basis: str, pseudo: str, symbol: str) -> str:
    """CP2K's, with the valence."""
    names = [name for name in _entry(basis, pseudo, symbol).names if gth.family(name) == gth.family(basis)]
    stem = re.sub(r"-q\d+$", "", (names or _entry(basis, pseudo, symbol).names)[0])
    return f"{stem}-q{_valence(pseudo, symbol)}"


def _entry(basis: str, pseudo: str, symbol: str) -> gth.Entry:
    sets = gth.sets_named(gth.family(basis), symbol)
    return sets.get(_valence(pseudo, symbol)) or sets[None]


def in_words(basis: str, pseudo: str | None, symbol: str) -> str:
    """An element's functions, and what stands for its core."""
    if pseudo is not None:
        potential = re.sub(r"^GTH(.*)Q(\d+)$", r"GTH-\1-q\2", pseudo.upper())
        return f"{exact_name(basis, pseudo, symbol)} with {potential}, valence {_valence(pseudo, symbol)}"
    if core := ecp_core(basis, symbol):
        return f"{basis} with the ECP {ecp_name(basis)}, valence {int(gto.charge(symbol)) - core}"
    return f"{basis}, all electrons"


def pseudo_core(pseudo: str, symbol: str) -> int:
    return int(gto.charge(symbol)) - _valence(pseudo, symbol)


def by_element(table: Table, key: str, symbols: list[str], default: str | None) -> list[str]:
    """One name for all, or a table of them in which `default` serves the other elements."""
    if not isinstance(table.data.get(key), dict):
        return [table.text(key, default).strip()] * len(symbols)
    own = table.table(key, [*(symbol.lower() for symbol in symbols), "default"])
    names = [own.text(symbol.lower(), own.text("default", default)) for symbol in symbols]
    if None in names:
        raise own.error(f"there is no entry for {symbols[names.index(None)]}, and no default")
    return [name.strip() for name in names]


def _gth(table: Table, given: str, symbol: str) -> tuple[str, int | None, dict[int | None, gth.Entry]]:
    """From PySCF's name or CP2K's: its spelling, the valence that it states, and its sets for this element."""
    found = GTH_NAME.fullmatch(given.lower())
    if gth.squeezed(given) in gto.basis.ALIAS:
        raise table.error(
            f"the basis {given!r} has no matching pseudopotential; a cell needs a GTH set, such as 'gth-dzvp-molopt-sr'"
        )
    key = gth.squeezed(found["set"]) if found else ""
    if not found or not (key in gto.basis.GTH_ALIAS or key in gth.cp2k_names()):
        known = COMMON_GTH if given.lower().startswith("gth") else [name.lower() for name in gth.cp2k_names().values()]
        raise table.error(unknown("basis", given, known) + "; CP2K's names work too, as in DZVP-MOLOPT-SR-GTH-q2")
    valence = int(found["valence"]) if found["valence"] else None
    name = key if key in gto.basis.GTH_ALIAS else gth.cp2k_names()[key] + f"-q{valence}" * bool(valence)
    _check_no_file(table, name)
    if not (sets := gth.sets_named(key, symbol)):
        raise table.error(f"the basis {given!r} has no functions for {symbol}")
    return name, valence, sets


def _pseudo_family(table: Table, given: str) -> tuple[str, int | None]:
    """PySCF's name, and the valence that it states."""
    found = GTH_NAME.fullmatch(given.lower())
    if not found or gth.squeezed(found["set"]) not in gto.basis.PP_ALIAS:
        raise table.error(unknown("pseudopotential", given, PSEUDOS))
    return gth.squeezed(found["set"]), int(found["valence"]) if found["valence"] else None


def _valence(pseudo: str, symbol: str) -> int:
    return int(sum(gto.basis.load_pseudo(pseudo, symbol)[0]))


def _check_no_file(table: Table, name: str) -> None:
    if os.path.isfile(name):
        raise table.error(
            f"PySCF would read the file {name!r} in this folder as the basis or pseudopotential; rename the file"
        )


def _load(table: Table, load: Any, name: str, symbol: str) -> Any:
    _check_no_file(table, name)
    try:
        with warnings.catch_warnings(action="ignore"):
            return load(name, symbol)
    except (RuntimeError, OSError, KeyError):
        return None
