"""The starting moments of a job, from its key initial_moments or from its geometry file."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support.arrays import Array
from .constraints import Selector
from .structure import Geometry, Vectors, as_vectors
from .table import Table, shown
from .theory import Theory

KEY = "initial_moments"
ROUNDING = 0.02  # unpaired electrons, by which a file's moment may miss an axis, or their sum a whole number


@dataclass(frozen=True)
class Start:
    """A vector for each atom, if there are any. A job's own must suit its orbitals; a file's are used if they do."""

    moments: Vectors | None
    table: Table | None  # that states them

    @classmethod
    def read(cls, state: Table, job: Table, geometry: Geometry, selector: Selector) -> "Start":
        """The state's own, or else the job's, or else the file's."""
        for table in (state, job):
            if KEY in table:
                is_table = isinstance(table.data[KEY], dict)
                return cls(_by_group(table, geometry, selector) if is_table else _by_atom(table, geometry), table)
        return cls(geometry.moments, None)

    @property
    def sizes(self) -> Array | None:
        """With their signs, if they lie along one axis. That is taken with its largest component positive."""
        if self.moments is None:
            return None
        vectors = np.array(self.moments)
        axis = np.linalg.eigh(vectors.T @ vectors)[1][:, -1]
        axis *= np.sign(axis[np.abs(axis).argmax()])
        sizes = vectors @ axis
        return sizes if np.abs(vectors - np.outer(sizes, axis)).max() <= ROUNDING else None

    def wants_spinors(self, geometry: Geometry) -> bool:
        """A molecule's spinors have no forces and no solvent, so a file alone does not choose them."""
        is_noncollinear = self.moments is not None and self.sizes is None
        return is_noncollinear and (self.table is not None or geometry.lattice is not None)

    def multiplicity(self, settings: Theory, electrons: int) -> int | None:
        """What their sum implies, where the spin is fixed and the electrons can have it."""
        is_free = settings.smearing and not settings.smearing["fix_spin"]
        if (sizes := self.sizes) is None or settings.orbitals != "unrestricted" or is_free:
            return None
        total = abs(float(sizes.sum()))
        unpaired = round(total)
        fits = abs(total - unpaired) <= ROUNDING and unpaired <= electrons and (electrons - unpaired) % 2 == 0
        return unpaired + 1 if fits else None

    def for_orbitals(self, orbitals: str, multiplicity: int) -> Vectors | None:
        """As these orbitals take them. Collinear ones lie along z, where PySCF has the majority spin."""
        if self.moments is None or orbitals == "noncollinear":
            return self.moments
        sizes = self.sizes
        if sizes is None or (orbitals == "restricted" and multiplicity == 1 and sizes.any()):
            if self.table is not None:
                needed = "noncollinear" if sizes is None else "unrestricted"
                raise self.table.error(f'these {KEY} need orbitals = "{needed}", not "{orbitals}"')
            return None
        sign = -1 if multiplicity > 1 and sizes.sum() < -ROUNDING else 1
        return as_vectors(np.outer(sign * sizes, [0, 0, 1]) + 0.0)


def _by_atom(table: Table, geometry: Geometry) -> Vectors:
    """An entry for each atom, or for each of the cell that a supercell repeats."""
    entries = [_vector(table, entry) for entry in table.items(KEY)]
    count = len(geometry.atoms)
    if len(entries) not in (count, count // geometry.copies):
        smaller = f", or of the {count // geometry.copies} that the supercell repeats" * (geometry.copies > 1)
        raise table.error(f"{KEY} needs one entry for each of the {count} atoms{smaller}, not {len(entries)}")
    return tuple(entries) * (count // len(entries))


def _by_group(table: Table, geometry: Geometry, selector: Selector) -> Vectors:
    """A group is an element, or atoms as a constraint names them, which overrule their element."""
    of_elements: dict[str, tuple[float, ...]] = {}
    of_atoms: dict[int, tuple[float, ...]] = {}
    for group, entry in table.data[KEY].items():
        symbol = group.strip().capitalize()
        if symbol in geometry.symbols and symbol.lower() not in selector.fragments:
            of_elements[symbol] = _vector(table, entry)
            continue
        for atom in selector.indices(table, group, KEY):
            if atom in of_atoms:
                raise table.error(f"{KEY} names atom {atom} twice")
            of_atoms[atom] = _vector(table, entry)
    defaults = [of_elements.get(symbol, (0.0, 0.0, 0.0)) for symbol in geometry.symbols]
    return tuple(of_atoms.get(atom, default) for atom, default in enumerate(defaults))


def _vector(table: Table, entry: Any) -> tuple[float, ...]:
    if isinstance(entry, list) and len(entry) != 3:
        raise table.error(f"each entry of {KEY} must be one number or three, not {shown(entry)}")
    components = entry if isinstance(entry, list) else [0, 0, entry]
    return tuple(table.as_number(component, f"each entry of {KEY}") for component in components)
