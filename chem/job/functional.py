"""The functional of a job, in the spellings that people use."""

import re
import warnings
from functools import cache

from pyscf.dft import libxc
from pyscf.scf import dispersion

from .table import Table

XC_NAME = re.compile(r"[a-z0-9][a-z0-9 _+*(),.-]{0,200}")
LIBXC_NAME = re.compile(r"(?:HYB_)?(?:LDA|GGA|MGGA)_(XC|X|C)_(\w+)")
PROMISE = re.compile(r".*_(D|D3|3C)")  # Libxc's names for the density part of a functional that has a dispersion term
HABITS = {"pbepbe": "pbe", "tpsstpss": "tpss", "hseh1pbe": "hse06"}  # Gaussian's
NONCOLLINEAR = {"local": "ncol", "multicollinear": "mcol"}  # PySCF's names, for mf.collinear
COMMON = ("pbe", "pbe0", "b3lyp", "blyp", "svwn", "tpss", "r2scan", "m06-2x", "cam-b3lyp", "lc-wpbe", "wb97x", "hf")


def read_functional(table: Table) -> str:
    given = table.text("xc").strip().lower().replace("ω", "w")
    stem, mark, ending = re.split(r"(-d[34])|$", given, maxsplit=1)
    respelt = _whole_functionals().get(_squeezed(stem))
    name = next((n for n in (given, respelt and respelt + (mark or "") + ending) if n and _parts(n) is not None), None)
    if PROMISE.fullmatch(re.sub("-", "_", given.upper())) and (name is None or not _correction(name)):
        name = name or f"hyb_gga_xc_{given.replace('-', '_')}"  # PySCF refuses these by their usual names
    if name is None or (parts := _parts(name)) is None:
        raise table.error(_unknown(table.text("xc")))
    correction = _correction(name)
    if correction and correction.partition(":")[0] not in dispersion.DISP_VERSIONS:
        endings = ", ".join(f"-{version}" for version in dispersion.DISP_VERSIONS)
        raise table.error(f"the functional {name!r} must name its dispersion correction in full: {endings}")
    promised = any(number in parts for key, number in libxc.XC_CODES.items() if PROMISE.fullmatch(key))
    if promised and not (correction or "dispersion" in table):
        raise table.error(
            f"the name {table.text('xc')!r} promises a dispersion term, which PySCF does not have for it. Use a "
            "functional whose term it has, such as 'wb97x-d3bj' or 'wb97x-v', or choose one with the key dispersion"
        )
    if libxc.needs_laplacian(dispersion.parse_dft(name)[0]):
        raise table.error(f"PySCF cannot use the functional {name!r}, which needs the density's Laplacian")
    return name


def is_local(name: str) -> bool:
    return bool(libxc.xc_type(dispersion.parse_dft(name)[0]) == "LDA")


def read_omega(table: Table, name: str) -> float | None:
    if "omega" in table and not libxc.rsh_coeff(dispersion.parse_dft(name)[0])[0]:
        raise table.error(f"omega needs a range-separated functional, such as 'lrc-wpbeh', not {name!r}")
    return table.number("omega", positive=True)


def read_scheme(table: Table, name: str) -> str | None:
    """A key of `NONCOLLINEAR`. PySCF's names will do too."""
    if "noncollinear" in table and name == "hf":
        raise table.error('the key noncollinear needs a functional; for Hartree-Fock, state orbitals = "noncollinear"')
    if isinstance(table.data.get("noncollinear"), bool):
        raise table.error('noncollinear must be "local" or "multicollinear"')
    return table.choice("noncollinear", NONCOLLINEAR, None, {theirs: ours for ours, theirs in NONCOLLINEAR.items()})


def _correction(name: str) -> str | None:
    with warnings.catch_warnings(action="ignore"):
        return dispersion.parse_dft(name)[2]


def _parts(name: str) -> set[int] | None:
    """Libxc's numbers of its parts, or None if PySCF does not know it."""
    try:
        with warnings.catch_warnings(action="ignore"):
            hybrid, terms = libxc.parse_xc(dispersion.parse_dft(name)[0] if XC_NAME.fullmatch(name) else "")
    except (KeyError, ValueError, IndexError, AssertionError, NotImplementedError, RuntimeError):
        return None
    numbers = {int(number) for number, _ in terms}
    return numbers if (any(hybrid) or terms) and numbers <= set(libxc.XC_CODES.values()) else None


def _squeezed(name: str) -> str:
    return re.sub(r"[ _-]", "", name.lower())


@cache
def _whole_functionals() -> dict[str, str]:
    """Libxc's, by their names without separators. Some come as an exchange and a correlation part of one name."""
    parts: dict[str, dict[str, str]] = {"XC": {}, "X": {}, "C": {}}
    for found in filter(None, map(LIBXC_NAME.fullmatch, libxc.XC_CODES)):
        parts[found[1]].setdefault(_squeezed(found[2]), found[0].lower())
    pairs = {name: f"{part},{parts['C'][name]}" for name, part in parts["X"].items() if name in parts["C"]}
    return pairs | parts["XC"] | HABITS


def _unknown(given: str) -> str:
    """Names that differ by a letter are mostly other methods, so only swapped letters get a suggestion."""

    def signature(name: str) -> tuple[list[str], list[str]]:
        return sorted(_squeezed(name)), re.findall(r"\d", name)

    hint = "".join(f"; did you mean {name!r}?" for name in COMMON if signature(name) == signature(given[:100]))
    return f"unknown functional {given[:100]!r}{hint or '.'} Any name of Libxc will do, as will {', '.join(COMMON)}"
