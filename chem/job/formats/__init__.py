"""Geometry files. Whatever in one would change the result is used, or refused by name."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ..structure import Geometry, Source
from ..text import MAX_ARCHIVE_BYTES, MAX_BYTES, read_text
from ..xyz import is_xyz, read_xyz
from .checkpoint import is_checkpoint, read_checkpoint
from .cif import read_cif
from .gaussian import read_gaussian
from .molfile import read_molfile
from .pdb import read_pdb
from .poscar import read_poscar
from .turbomole import read_turbomole


@dataclass(frozen=True)
class Format:
    name: str
    files: str  # the pattern of their names
    read: Callable[[str, Source], Geometry]
    units: str | None = "angstrom"  # None where the file says
    may_be_large: bool = False  # with much beside its atoms, such as reflections


FORMATS = (
    Format("CIF", r".*\.(m|mm)?cif", read_cif, may_be_large=True),
    Format("PDB", r".*\.(pdb|ent)", read_pdb, may_be_large=True),
    Format("SDF", r".*\.(sdf?|mol)", read_molfile),
    Format("Gaussian", r".*\.(gjf|com|gau)", read_gaussian, None),
    Format("Turbomole", r"coord|.*\.(coord|tmol)", read_turbomole, "bohr"),
    Format("POSCAR", r"(?!.*\.(ext)?xyz$).*(poscar|contcar|xdatcar).*|.*\.vasp", read_poscar),
)


def read_file(path: Path, source: Source) -> Geometry:
    """By the file's name. One that is laid out as XYZ is read as that, whatever its name."""
    if is_checkpoint(path):
        return read_checkpoint(path, source)
    kind = next((kind for kind in FORMATS if re.fullmatch(kind.files, path.name, re.IGNORECASE)), None)
    may_be_large = source.frame is not None or (kind is not None and kind.may_be_large)
    text = read_text(path, MAX_ARCHIVE_BYTES if may_be_large else MAX_BYTES)
    if kind is None or is_xyz(text):
        return read_xyz(text, source)
    if not text.strip():
        raise source.error("the file is empty")
    if kind.units and source.units not in (None, kind.units):
        raise source.error(f'a {kind.name} file is in {kind.units}, but the job says units = "{source.units}"')
    try:
        return kind.read(text, source)
    except ImportError as error:
        raise source.error(f"this {kind.name} file needs {error.name}: install splitopt with the 'ase' extra") from None
