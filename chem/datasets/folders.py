"""Writing a folder so that a failure never damages an earlier one."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..support.files import PathLike


@contextmanager
def replacing_folder(path: PathLike) -> Iterator[Path]:
    """An empty folder to fill, which takes the place of `path` once it is whole."""
    target = Path(path).resolve()
    if Path.cwd().is_relative_to(target):
        raise ValueError("the export would replace the folder that it is run in; name a new one")
    try:
        with tempfile.TemporaryDirectory(prefix=".partial.", dir=target.parent) as scratch:
            partial = Path(scratch, "new")
            earlier = Path(scratch, "earlier")
            partial.mkdir()
            yield partial
            try:
                if target.exists():
                    target.rename(earlier)
                partial.rename(target)
            finally:
                if earlier.exists() and not target.exists():
                    earlier.rename(target)
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror or error}") from None
