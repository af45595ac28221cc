"""Checkpoints: HDF5 files that PySCF's own loader reads, with a group "cdft" beside its "mol" and "scf".

Format 1 holds in that group the attributes `version` and `converged`, and the arrays named in `OURS`. A run that has
taken no step yet adds `guess`, its starting density matrix, since the nearest orbitals may lead to another state.
Format 2 adds the arrays named in `OF_A_CELL`. A molecule has none, and is still written in format 1.
Either may have `fixed`, with a row of an atom's index and a direction for each that the job did not let it move along.
PySCF's loader evaluates the text in "mol" as Python; ours never reads it.
"""

import io
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

import splitopt as so

from ..support.arrays import Array, same
from ..support.files import PathLike, replacing
from ..systems import System
from ..systems.space import Orbitals
from .problem import StateProblem

VERSION = 2
OF_A_CELL = ("lattice", "kpoints")
THEIRS = ("e_tot", "mo_energy", "mo_coeff", "mo_occ")
OURS = ("charges", "coordinates", "overlap", "multipliers")
SPACING = 20  # the time between writes, as a multiple of the time that one takes


class CheckpointError(ValueError):
    """A checkpoint that cannot be read, or does not belong to the state."""


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """A saved state, as `load_checkpoint` returns it.

    Attributes
    ----------
    converged : bool
        False also for a run that was saved on its way.
    e_tot : float
        In Eh.
    mo_energy, mo_coeff, mo_occ : ndarray
        As on `CDFT`.
    charges : ndarray
        Of the nuclei, less any cores.
    coordinates : ndarray
        Of the atoms, in bohr.
    overlap : ndarray
        The overlap matrix of the atomic orbitals.
    multipliers : ndarray
        One for each row of the constraints, in Eh per electron.
    guess : ndarray or None
        The starting density matrix, if the run had taken no step.
    lattice : ndarray
        A row for each lattice vector, in bohr. A molecule has none.
    kpoints : ndarray
        In units of the reciprocal vectors.
    fixed : ndarray
        Rows of an atom's index and a direction that the job did not let it move along.
    """

    converged: bool
    e_tot: float
    mo_energy: Array
    mo_coeff: Array
    mo_occ: Array
    charges: Array
    coordinates: Array
    overlap: Array
    multipliers: Array
    guess: Array | None = None
    lattice: Array = field(default_factory=lambda: np.zeros((0, 3)))
    kpoints: Array = field(default_factory=lambda: np.zeros((0, 3)))
    fixed: Array = field(default_factory=lambda: np.zeros((0, 4)))


def load_checkpoint(path: PathLike) -> Checkpoint:
    """Read a checkpoint as plain arrays. Nothing in the file is executed.

    Parameters
    ----------
    path : str or path
        A file that a run wrote as its `chkfile`.

    Returns
    -------
    Checkpoint

    Raises
    ------
    CheckpointError
        If the file is missing or damaged, is no checkpoint, or has the format of a later release.
    """
    try:
        size = Path(path).stat().st_size
        with h5py.File(path, "r") as file:
            if "cdft" not in file:
                raise CheckpointError(f"{path} is not a CDFT checkpoint")
            ours, theirs = _member(file, "cdft"), _member(file, "scf")
            if ours.attrs["version"] not in range(1, VERSION + 1):
                raise CheckpointError(
                    f"{path} has format {ours.attrs['version']}, and this splitopt reads 1 to {VERSION}; upgrade it"
                )
            arrays = {
                name: _array(group, name, size) for group, names in ((theirs, THEIRS), (ours, OURS)) for name in names
            }
            arrays |= {name: _array(ours, name, size) for name in ("guess", "fixed") if name in ours}
            arrays |= {name: _array(ours, name, size) for name in OF_A_CELL if ours.attrs["version"] > 1}
            return Checkpoint(bool(ours.attrs["converged"]), float(arrays.pop("e_tot")), **arrays)
    except FileNotFoundError:
        raise CheckpointError(f"there is no checkpoint at {path}") from None
    except CheckpointError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        raise CheckpointError(f"{path} is truncated or damaged, or is not a checkpoint ({error})") from None


def _member(group: Any, name: str) -> Any:
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise KeyError(f"{name} is missing")
    return group[name]


def _array(group: Any, name: str, file_size: int) -> Array:
    data = _member(group, name)
    if data.dtype.kind not in "ifc" or data.nbytes > file_size or data.external or data.is_virtual:
        raise ValueError(f"{name} is not an array of numbers inside the file")
    if not np.isfinite(array := data[()]).all():
        raise ValueError(f"{name} is not finite")
    return array


def record_fixed(path: PathLike, fixed: Mapping[int, Sequence[Sequence[float]]]) -> None:
    """Add to a checkpoint the directions that each of these atoms may not move along."""
    rows = [[atom, *direction] for atom, directions in fixed.items() for direction in directions]
    buffer = io.BytesIO(Path(path).read_bytes())
    with h5py.File(buffer, "r+") as file:
        file["cdft"].pop("fixed", None)
        file.create_dataset("cdft/fixed", data=np.array(rows, float), fletcher32=True)
    with replacing(path) as partial:
        partial.write_bytes(buffer.getvalue())


def resume(path: PathLike, system: System) -> Orbitals:
    """The orbitals of a checkpoint, once it is known to be for this molecule."""
    saved, mol, space = load_checkpoint(path), system.mol, system.space

    cell = _cell(system)
    for what, holds in (
        ("another molecule: its atoms differ", lambda: same(saved.charges, mol.atom_charges())),
        ("another geometry", lambda: same(saved.coordinates, mol.atom_coords())),
        ("another cell", lambda: same(saved.lattice, cell["lattice"])),
        ("other k-points", lambda: same(saved.kpoints, cell["kpoints"])),
        ("another basis", lambda: same(saved.overlap, space.overlap)),
        (
            "another kind of orbitals (restricted, open-shell, unrestricted or noncollinear)",
            lambda: saved.mo_coeff.shape == space.shape,
        ),
        ("another charge or spin, or other occupations", lambda: space.holds(saved.mo_occ)),
    ):
        if not holds():
            raise CheckpointError(f"the checkpoint {path} is for {what}")
    return Orbitals(saved.mo_coeff, saved.mo_occ, saved.overlap, saved.multipliers, saved.guess)


def _cell(system: System) -> dict[str, Array]:
    return dict(zip(OF_A_CELL, (system.method.boundary.lattice, system.method.kpoints), strict=True))


class CheckpointWriter:
    """Saves a run as it goes, often enough to lose little and seldom enough to cost little. No path, no file.

    As a context, it also saves on Ctrl-C. `callback` receives every iterate that it observes.
    """

    def __init__(
        self, path: PathLike | None, problem: StateProblem, callback: Callable[[so.Iterate], object] | None = None
    ) -> None:
        self.path, self.problem, self.callback = path, problem, callback
        self._last: so.Iterate | None = None
        self._first: so.Iterate | None = None
        self._due = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, KeyboardInterrupt):
            with suppress(OSError):
                self.save()

    def observe(self, point: so.Iterate) -> None:
        """Only the first write may end the run. If later ones fail, the final one reports it."""
        first, self._first, self._last = self._last is None, self._first or point, point
        if (began := time.perf_counter()) >= self._due:
            try:
                self.save()
            except OSError:
                if first:
                    raise
            self._due = time.perf_counter() + SPACING * (time.perf_counter() - began)
        if self.callback is not None:
            self.callback(point)

    def finish(self, result: so.Result) -> None:
        """In place of a lost state the start is saved, so that a restart cannot take the one for the other."""
        self._last = self._first
        self.save(None if result.status is so.Status.LOST else result)

    def save(self, result: so.Result | None = None) -> None:
        """Write the result, or else the last iterate seen."""
        point, system = result or self._last, self.problem.system
        if point is None or self.path is None:
            return
        orbitals = system.space.orbitals(point.x, point.gradient + self.problem.block.subgradient(point.multipliers))
        ours = system.mol.atom_charges(), system.mol.atom_coords(), system.space.overlap, point.multipliers
        buffer = io.BytesIO()
        with h5py.File(buffer, "w") as file:
            file["mol"] = system.mol.dumps()
            theirs = (self.problem.energy(point), *orbitals)
            for group, names, values in (("scf", THEIRS, theirs), ("cdft", OURS, ours)):
                for name, value in zip(names, values, strict=True):
                    data = np.asarray(value)
                    checked = {"fletcher32": True, "chunks": data.shape} if data.size > 1 else {}
                    file.create_dataset(f"{group}/{name}", data=data, **checked)
            if isinstance(point, so.Iterate) and point.iteration == 0 and point.alignment_error > 0:
                file.create_dataset("cdft/guess", data=np.asarray(system.space.density(point.y)), fletcher32=True)
            if system.space.indexed:  # PySCF's `from_chk` reads them
                file["scf/kpts"] = system.mol.get_abs_kpts(system.method.kpoints)
            elif len(system.method.kpoints):
                file["scf/kpt"] = system.mol.get_abs_kpts(system.method.kpoints[0])
            cell = {name: array for name, array in _cell(system).items() if array.size}
            file["cdft"].update(cell)
            file["cdft"].attrs.update(version=VERSION if cell else 1, converged=bool(result and result.converged))
        with replacing(self.path) as partial:
            partial.write_bytes(buffer.getvalue())
