"""Reading text as people save it, within limits."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

MAX_BYTES = 1_000_000
MAX_ARCHIVE_BYTES = 50_000_000  # of a trajectory, or of a CIF or PDB file, which holds much beside its atoms
MAX_ATOMS = 2_000

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
LOOK_ALIKES = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None})
NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?", re.ASCII)
TOML_TOKEN = re.compile(
    r'''"""(?:\\.|[^\\])*?(?:"""|\Z)|\'\'\'.*?(?:\'\'\'|\Z)|"(?:\\[^\n]|[^"\\\n])*"?|'[^'\n]*'?|#[^\n]*'''
    r"|(?P<header>^[ \t]*\[\[?[A-Za-z][A-Za-z_. ]*\])|(?P<word>[\w.+-]+)(?P<key>[ \t]*=)?",
    re.DOTALL | re.MULTILINE,
)


class JobError(ValueError):
    """A fault in a job file or a geometry. The message names the place and the cause."""


class Guessed(str):
    """Text that was not UTF-8, and has been taken for the Western code page."""


def read_text(path: Path, limit: int = MAX_BYTES) -> str:
    try:
        if path.exists() and not path.is_file():
            raise JobError(f"{path}: not a regular file")
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except JobError:
        raise
    except (OSError, ValueError) as error:
        raise JobError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    return decode(data, str(path), limit)


def decode(data: bytes, name: str, limit: int = MAX_BYTES) -> str:
    """Follow a byte-order mark; else try UTF-8, then the Western code page. Keys and numbers are ASCII in any."""
    if len(data) > limit:
        raise JobError(f"{name}: larger than the limit of {limit:,} bytes")
    encoding = next((codec for mark, codec in BYTE_ORDER_MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 3:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    kind: type[str] = str
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise JobError(f"{name}: not valid {encoding} text; is the file cut short?") from None
        text, kind = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), Guessed
    if "\0" in text:
        raise JobError(f"{name}: not a text file")
    return kind(re.sub(r"\r+\n|\r", "\n", text.translate(LOOK_ALIKES)))


def to_float(token: str) -> float | None:
    """A decimal number, with a Fortran exponent if it has one."""
    return float(token.lower().replace("d", "e")) if len(token) < 100 and NUMBER.fullmatch(token) else None


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """TOML, but also True, 1.0D-6 and .5, whose meaning is plain."""

    def tidy(match: re.Match[str]) -> str:
        word = match["word"]
        if match["header"]:
            return match[0].lower()
        if word is None or match["key"]:
            return match[0]
        if word.lower() in ("true", "false"):
            return word.lower()
        number = to_float(word)
        return word if number is None else str(int(word)) if word.lstrip("+-").isdigit() else repr(number)

    try:
        return tomllib.loads(TOML_TOKEN.sub(tidy, text))
    except RecursionError:
        raise JobError(f"{name}: the brackets are nested too deeply") from None
    except ValueError as error:
        place = re.search(r" \(at line (\d+).*", str(error))
        if place is None:
            raise JobError(f"{name}: not valid TOML: {error}") from None
        line = text.split("\n")[int(place[1]) - 1].strip()
        cause = _likely_cause(line) or str(error)[: place.start()]
        raise JobError(f"{name}, line {place[1]}: {cause}: {line[:80]!r}") from None


def _likely_cause(line: str) -> str | None:
    if re.search(r"=\s*[-+]?\d+,\d", line):
        return "write numbers with a decimal point, not a decimal comma, and lists in [ ]"
    if re.search("[“”„‘’]", line):
        return "use straight quotes"
    if re.search(r'"[^"]*\\', line):
        return "write a path with / or in single quotes"
    return "text needs quotes" if re.search(r"=\s*(\d+-|\d*[^\W\d])", line) else None
