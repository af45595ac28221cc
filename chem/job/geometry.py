"""The geometry of a job: its atoms, the cell that they may repeat in, and what else its file says about them."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from pyscf.data import nist

from ..method.terms.lattice import CLOSEST, check_cell
from ..support.spelling import unknown
from .formats import read_file
from .structure import FARTHEST, IGNORABLE, UNITS, Geometry, Source, Vectors, as_vectors, tightest_contact
from .table import Table, shown
from .text import MAX_ATOMS, JobError
from .xyz import is_atom, read_xyz

KEYS = ("geometry", "frame", "ignore", "units", "cell", "supercell", "periodic")
UNIT_NAMES = {"å": "angstrom", "ångström": "angstrom", "angstroms": "angstrom", "au": "bohr"}
CROWDED = 0.5  # times the sum of two covalent radii; the shortest real bonds have 0.6


def read_geometry(job: Table, text: str, folder: Path, frame: int | None = None) -> Geometry:
    """From a path relative to `folder`, or from the atoms themselves, one in a line or separated by semicolons."""
    units = job.choice("units", UNITS, synonyms=UNIT_NAMES)
    periodic = job.flag("periodic") if "periodic" in job else None
    source = Source(f"{job.place}, geometry", units, periodic, frame, _ignored(job), has_cell="cell" in job)
    if "\n" in text:
        found = read_xyz(text, source)
    elif is_atom(text) or (";" in text and not (folder / text.strip()[:200]).exists()):
        found = read_xyz(text.replace(";", "\n"), source)
    else:
        path, own_frame = file_and_frame(text, folder)
        if None not in (frame, own_frame):
            raise job.error("the frame is given twice: by the key frame, and after the @ in the file's name")
        source = replace(source, name=str(path), frame=frame if own_frame is None else own_frame)
        found = read_file(path, source)
    found = _less_ignored(replace(found, unit=UNITS[units or "angstrom"]), source.ignored)
    found = _in_its_cell(job, found, source.name)
    found = replace(found, notes=(*found.notes, *_notes(found, source.name)))
    return _repeated(job, found) if found.lattice else found


def file_and_frame(text: str, folder: Path) -> tuple[Path, int | None]:
    """As in ASE, path.xyz@3 is a frame of path.xyz."""
    found = re.fullmatch(r"(.{1,250})@([-+]?\d{1,9})", text.strip())
    if found and not (folder / text.strip()[:250]).exists():
        return folder / found[1], int(found[2])
    return folder / text.strip(), None


def three_counts(job: Table, key: str, most: int) -> tuple[int, ...]:
    given = job.data.get(key, [1, 1, 1])
    counts = [job.as_number(entry, f"each entry of {key}") for entry in given[:4]] if isinstance(given, list) else []
    if len(counts) != 3 or not all(count == int(count) and 1 <= count <= most for count in counts):
        raise job.error(f"{key} must be three whole numbers from 1 to {most}, such as [2, 2, 2]")
    return tuple(map(int, counts))


def _ignored(job: Table) -> frozenset[str]:
    given = [job.data["ignore"]] if isinstance(job.data.get("ignore"), str) else job.items("ignore")
    words = [entry.strip().lower() if isinstance(entry, str) else shown(entry) for entry in given]
    for word in words:
        if word not in IGNORABLE:
            raise job.error(unknown("entry of ignore", word, IGNORABLE))
    return frozenset(words)


def _less_ignored(found: Geometry, ignored: frozenset[str]) -> Geometry:
    """The spin in a file is that of its charge, so it goes with it."""
    unread = {key: words for key, words in found.unread.items() if {"hold": "fixed"}.get(key, key) not in ignored}
    found = replace(found, unread=unread)
    if "charge" in ignored:
        found = replace(found, charge=None, spin=None, named_multiplicities=())
    if "multiplicity" in ignored:
        found = replace(found, spin=None, named_multiplicities=())
    if "fixed" in ignored:
        found = replace(found, fixed={}, restraints=None)
    if "moments" in ignored:
        found = replace(found, moments=None)
    return replace(found, isotopes=False) if "isotopes" in ignored else found


def _in_its_cell(job: Table, found: Geometry, name: str) -> Geometry:
    """With the lattice that the file and the job agree on, if any."""
    if isinstance(job.data.get("cell"), bool):
        raise job.error("cell gives the lattice vectors; to relax them, state relax_cell = true")
    if found.lattice and not found.periodic and "periodic" not in job:
        raise job.error(f"{name} has a cell; say whether the atoms repeat in it, with periodic = true or false")
    if "periodic" in job and not job.flag("periodic"):
        if "cell" in job:
            raise job.error("cell is given, but periodic = false")
        found = replace(found, lattice=None, periodic=False)
    elif "periodic" in job and not (found.lattice or "cell" in job):
        raise job.error("periodic = true needs a cell, from the geometry file or from the key cell")
    if "cell" in job:
        if found.lattice:
            raise job.error(f"cell is given, but {name} has a lattice of its own; keep one")
        found = replace(found, lattice=_vectors(job, found.unit), periodic=True)
    if found.lattice is None:
        if found.periodic:
            raise JobError(f"{name}, line 2: periodic, but with no Lattice; add that, or cell to the job")
        if "supercell" in job:
            raise job.error("supercell needs a cell, from the geometry file or from the key cell")
        return found
    try:
        if (shortest := np.linalg.norm(found.lattice, axis=1).min()) < CLOSEST:
            raise ValueError(f"the lattice is singular, or its atoms overlap: a vector is only {shortest:.3g} Å long")
        check_cell(np.array(found.lattice) / nist.BOHR, found.positions / nist.BOHR, range(len(found.atoms)))
    except ValueError as error:
        raise JobError(f"{name}: {error}") from None
    return found


def _notes(found: Geometry, name: str) -> list[str]:
    notes = []
    contact = tightest_contact(found.symbols, found.positions, found.lattice)
    if contact.ratio < CROWDED and not {contact.first, contact.second} & set(found.ghosts):
        notes.append(
            f"In {name}, atoms {contact.first} and {contact.second} are only {contact.distance:.2f} Å apart, which is "
            "less than half a bond. Check the elements and the units, and that the coordinates are Cartesian."
        )
    return notes


def _vectors(job: Table, unit: float) -> Vectors:
    rows = job.items("cell")
    if len(rows) != 3 or not all(isinstance(row, list) and len(row) == 3 for row in rows):
        raise job.error(f"cell must be three vectors, such as [[4, 0, 0], [0, 4, 0], [0, 0, 4]], not {shown(rows)}")
    vectors = tuple(tuple(unit * job.as_number(entry, "each entry of cell") for entry in row) for row in rows)
    if np.abs(vectors).max() > FARTHEST:
        raise job.error(f"the entries of cell must be within ±{FARTHEST:g}")
    return vectors


def _repeated(job: Table, found: Geometry) -> Geometry:
    """The atoms of the first cell keep their indices. The lattice comes out right-handed, as PySCF wants it."""
    counts = three_counts(job, "supercell", 100)
    lattice = np.array(found.lattice)
    if len(found.atoms) * np.prod(counts) > MAX_ATOMS:
        raise job.error(f"the supercell has more than the limit of {MAX_ATOMS:,} atoms")
    shifts = np.array(list(np.ndindex(*counts))) @ lattice
    atoms = tuple((symbol, tuple((shift + position).tolist())) for shift in shifts for symbol, position in found.atoms)
    lattice *= np.array(counts)[:, None]
    lattice[2] *= np.sign(np.linalg.det(lattice))
    if len(shifts) > 1 and (found.charge or (found.spin and found.spin.value > found.spin.is_multiplicity)):
        advice = 'for a supercell, give them in the job, with ignore = ["charge"]'
        raise job.error(f"the geometry file states the charge or spin of one cell; {advice}")
    if len(shifts) > 1:
        found = replace(found, charge=None, spin=None)
    starts = range(0, len(atoms), len(found.atoms))
    return replace(
        found,
        atoms=atoms,
        lattice=as_vectors(lattice),
        fixed={start + atom: directions for start in starts for atom, directions in found.fixed.items()},
        ghosts=tuple(start + atom for start in starts for atom in found.ghosts),
        moments=found.moments and found.moments * len(shifts),
        copies=len(shifts),
    )
