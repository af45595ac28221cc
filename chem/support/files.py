"""Writing files so that a failure never damages an earlier one."""

import os
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    """Find out now, before a long computation, that `replacing` would fail."""
    path = Path(path)
    try:
        if path.exists() and not path.is_file():
            raise OSError(None, "it is not a regular file")
        if path.exists() and not os.access(path, os.W_OK):
            raise OSError(None, "it is read-only")
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except (OSError, ValueError) as error:
        raise OSError(f"cannot write {path}: {getattr(error, 'strerror', error)}") from None


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary file to fill, which takes the place of `path` once it is whole."""
    check_writable(path)
    target = Path(path).resolve()
    partial = target.with_name(f".{uuid.uuid4().hex[:12]}.partial{target.suffix}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def lattice_entry(vectors: Iterable[Iterable[float]]) -> str:
    """What the title of an extended XYZ file says of a cell with these vectors in Å; nothing if there are none."""
    numbers = " ".join(f"{number:.10f}" for vector in vectors for number in vector)
    return numbers and f'Lattice="{numbers}" pbc="T T T"'
