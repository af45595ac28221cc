"""What a geometry file says, whatever its format, and what a job asks of its reader."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pyscf.data import elements, nist, radii
from scipy.spatial import KDTree

from ..method.terms.lattice import CLOSEST
from ..support.arrays import Array
from .text import MAX_ATOMS, JobError

Atoms: TypeAlias = tuple[tuple[str, tuple[float, ...]], ...]  # positions in Å
Vectors: TypeAlias = tuple[tuple[float, ...], ...]
Frame = TypeVar("Frame")

UNITS = {"angstrom": 1.0, "bohr": nist.BOHR}
FARTHEST = 1e5  # Å
EVERY_DIRECTION = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
IGNORABLE = ("charge", "multiplicity", "fixed", "moments", "isotopes", "formula", "occupancy")


class StatedSpin(NamedTuple):
    value: int
    is_multiplicity: bool  # else it is called "spin", which is 2S + 1 for some programs and 2S for others

    def multiplicity(self, electrons: int) -> int:
        """Only one of the two can fit the electrons."""
        return self.value + (not self.is_multiplicity and (electrons + self.value) % 2 == 0)


@dataclass(frozen=True)
class Geometry:
    atoms: Atoms
    lattice: Vectors | None = None  # in Å
    periodic: bool = False  # whether the file says that it is
    charge: int | None = None  # as the file states it
    spin: StatedSpin | None = None
    fixed: dict[int, Vectors] = field(default_factory=dict)  # the directions that each atom may not move along
    ghosts: tuple[int, ...] = ()
    moments: Vectors | None = None  # a Cartesian vector for each atom, in Bohr magnetons
    copies: int = 1  # of the file's cell, in a supercell
    isotopes: bool = False  # whether it gives other masses than the usual ones, which nothing reads
    restraints: str | None = None  # what else it says about an optimisation, which nothing reads
    unread: dict[str, str] = field(default_factory=dict)  # words for what it may mean, by the job's key for that
    named_multiplicities: tuple[int, ...] = ()  # by words in its title, such as "triplet"
    notes: tuple[str, ...] = ()  # doubts about the reading
    unit: float = 1.0  # the job's, in Å

    @property
    def symbols(self) -> list[str]:
        return [symbol for symbol, _ in self.atoms]

    @property
    def positions(self) -> Array:
        return np.array([position for _, position in self.atoms])


@dataclass(frozen=True)
class Source:
    """A geometry's name in messages, and the keys of the job that bear on its reading. None means not given."""

    name: str
    units: str | None = None
    periodic: bool | None = None
    frame: int | None = None
    ignored: frozenset[str] = frozenset()
    has_cell: bool = False  # of its own

    def error(self, message: str, line: int | None = None) -> JobError:
        return JobError(f"{self.name}{f', line {line}' if line else ''}: {message}")

    def choose(self, frames: Sequence[Frame], plural: str) -> Frame:
        """The frame that the job asks for, or the only one."""
        if not frames:
            raise self.error("holds no atoms")
        if self.frame is None and len(frames) > 1:
            raise self.error(f"holds several {plural}, {len(frames)} in all; choose one, as in frame = 0 or frame = -1")
        if not -len(frames) <= (self.frame or 0) < len(frames):
            raise self.error(f"there is no frame {self.frame}: its frames are numbered 0 to {len(frames) - 1}")
        return frames[self.frame or 0]

    def check_count(self, count: int) -> None:
        if count < 1:
            raise self.error("holds no atoms")
        if count > MAX_ATOMS:
            raise self.error(f"more than the limit of {MAX_ATOMS:,} atoms")

    def atoms(self, symbols: Sequence[str], positions: ArrayLike, lines: Sequence[int] | None = None) -> Atoms:
        """Checked against the limits. `positions` are in Å, and `lines` say where each atom stands in the file."""
        self.check_count(len(symbols))
        places = np.asarray(positions, float) + 0.0
        for i in np.flatnonzero(~(np.abs(places) <= FARTHEST).all(axis=1)).tolist():
            raise self.error(f"the coordinates of atom {i} must be within ±{FARTHEST:g}", lines[i] if lines else None)
        for i, j in sorted(KDTree(places).query_pairs(CLOSEST))[:1]:
            where = f", lines {lines[i]} and {lines[j]}" if lines else ""
            distance = np.linalg.norm(places[i] - places[j])
            raise JobError(f"{self.name}{where}: atoms {i} and {j} overlap ({distance:.3f} Å apart)")
        return tuple(zip(symbols, as_vectors(places), strict=True))

    def lattice(self, vectors: ArrayLike) -> Vectors:
        rows = np.asarray(vectors, float)
        if not (np.abs(rows) <= FARTHEST).all():
            raise self.error(f"the lattice vectors must be within ±{FARTHEST:g} Å")
        if not abs(np.linalg.det(rows)) > 1e-9 * np.linalg.norm(rows, axis=1).prod():
            raise self.error("the lattice is singular: its three vectors lie in a plane")
        return as_vectors(rows)


def as_vectors(rows: ArrayLike) -> Vectors:
    return tuple(map(tuple, (np.asarray(rows, float) + 0.0).tolist()))


def blocked_directions(is_free: Sequence[Sequence[bool]], axes: ArrayLike = EVERY_DIRECTION) -> dict[int, Vectors]:
    """`Geometry.fixed`, from three flags for each atom that say whether it may move along each of these axes."""
    normals = np.linalg.inv(np.asarray(axes, float)).T
    normals /= np.linalg.norm(normals, axis=1)[:, None]
    return {
        atom: as_vectors(normals[np.logical_not(flags)]) if any(flags) else EVERY_DIRECTION
        for atom, flags in enumerate(is_free)
        if not all(flags)
    }


def covalent_radii(symbols: Sequence[str]) -> Array:
    """In Å."""
    numbers = [min(elements.charge(symbol), len(radii.COVALENT) - 1) for symbol in symbols]
    return np.asarray(nist.BOHR * radii.COVALENT[numbers])


def neighbours(positions: Array, lattice: Vectors | None, count: int) -> tuple[Array, Array]:
    """For each atom the indices of its nearest neighbours, images among them, and their distances, which may be inf."""
    images = positions
    if lattice is not None:
        cell = np.array(lattice)
        positions = (positions @ np.linalg.inv(cell)) % 1 @ cell
        images = (np.array(list(product((0, -1, 1), repeat=3))) @ cell)[:, None] + positions
    distances, indices = KDTree(images.reshape(-1, 3)).query(positions, range(2, count + 2))
    return indices % len(positions), distances


class Contact(NamedTuple):
    first: int
    second: int
    distance: float  # Å
    ratio: float  # to the sum of their covalent radii


def tightest_contact(symbols: Sequence[str], positions: Array, lattice: Vectors | None) -> Contact:
    """The two atoms that are closest for their size."""
    sizes = covalent_radii(symbols)
    indices, distances = neighbours(positions, lattice, 4)
    ratios = distances / (sizes[:, None] + sizes[indices])
    atom, k = np.unravel_index(np.argmin(ratios), ratios.shape)
    return Contact(int(atom), int(indices[atom, k]), float(distances[atom, k]), float(ratios[atom, k]))
