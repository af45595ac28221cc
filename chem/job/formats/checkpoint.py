"""The geometry in one of our checkpoints."""

import json
import re
from pathlib import Path

import h5py
import numpy as np
from pyscf.data import nist

from ...states.checkpoint import CheckpointError, load_checkpoint
from ...support.arrays import Array
from ..names import symbol_of
from ..structure import Geometry, Source, StatedSpin, Vectors, as_vectors
from ..text import JobError

SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_checkpoint(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(len(SIGNATURE)) == SIGNATURE
    except (OSError, ValueError):  # the reader of text says why
        return False


def read_checkpoint(path: Path, source: Source) -> Geometry:
    """Its arrays hold only the valence charges, so the elements come from PySCF's record, which is read as JSON."""
    try:
        saved = source.choose([load_checkpoint(path)], "frames")
    except CheckpointError as error:
        raise JobError(str(error)) from None
    try:
        with h5py.File(path, "r") as file:
            if not isinstance(file.get("mol", getlink=True), h5py.HardLink):
                raise KeyError("mol")
            record = json.loads(file["mol"][()])
        labels = [re.sub(r"^(GHOST|X)[-_:]?(?=[A-Z])|[^A-Za-z]", "", label) for label, _ in record["_atom"]]
        symbols = [symbol for symbol in map(symbol_of, labels) if symbol]
        cells = max(len(saved.kpoints), 1)  # PySCF counts the charge and the spin over all k-points
        charge = float(record.get("charge", 0)) / cells
        spin = abs(float(record.get("spin", 0))) / cells
        if saved.coordinates.shape != (len(symbols), 3) or saved.lattice.shape not in ((0, 3), (3, 3)):
            raise ValueError("its atoms and its coordinates do not match")
        fixed = _fixed(saved.fixed, len(symbols))
    except (OSError, KeyError, TypeError, ValueError, AttributeError):
        raise source.error("the checkpoint's list of atoms is damaged") from None
    if charge % 1:
        raise source.error(f"its charge of {charge:g} for each cell is not whole, as a job's must be")
    spin_fits = (saved.charges.sum() - charge + spin) % 2 == 0  # with smearing it need not
    lattice = source.lattice(saved.lattice * nist.BOHR) if len(saved.lattice) else None
    return Geometry(
        source.atoms(symbols, saved.coordinates * nist.BOHR),
        lattice,
        periodic=lattice is not None,
        charge=int(charge),
        spin=StatedSpin(int(spin) + 1, True) if spin_fits else None,
        fixed=fixed,
        ghosts=tuple(atom for atom, nuclear in enumerate(saved.charges) if not nuclear),
        notes=() if saved.converged else (f"{source.name} comes from a run that did not converge.",),
    )


def _fixed(rows: Array, count: int) -> dict[int, Vectors]:
    if rows.shape[1:] != (4,) or not np.isin(rows[:, 0], range(count)).all():
        raise ValueError("its fixed atoms are not among its atoms")
    return {int(atom): as_vectors(rows[rows[:, 0] == atom, 1:]) for atom in np.unique(rows[:, 0])}
