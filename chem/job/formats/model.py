"""One model of a PDB or mmCIF file: atoms at Cartesian positions, and perhaps the crystal that they come from."""

from dataclasses import dataclass, field

import numpy as np

from ...support.arrays import Array
from ..structure import FARTHEST, Geometry, Source, as_vectors
from .sites import FULL, check_distances, fill_cell, partly_occupied
from .symmetry import Operations, operations_of, settings


@dataclass(frozen=True)
class Site:
    name: str  # for messages
    symbol: str
    position: list[float]
    occupancy: float
    alternative: str  # its label, if the atom has several places
    charge: int | None


@dataclass(frozen=True, eq=False)
class Crystal:
    lattice: Array
    group: str | None
    origin: Array = field(default_factory=lambda: np.zeros(3))  # the fractional coordinates of the Cartesian origin
    lacks_copies: bool = False  # of the atoms, by non-crystallographic symmetry


def stands_for_no_cell(parameters: list[float]) -> bool:
    return all(length in (0, 1) for length in parameters[:3])


def model_geometry(sites: list[Site], crystal: Crystal | None, isotopes: bool, source: Source) -> Geometry:
    """Its cell may be that of the crystal that a molecule was cut from. So only the job makes it periodic."""
    source.check_count(len(sites))
    labels = sorted({site.alternative for site in sites} - {""})
    is_reduced = all(site.occupancy < 1 - FULL for site in sites if site.alternative)
    if len(labels) > 1 or (labels and labels != ["A"] and not is_reduced):
        site = next(site for site in sites if site.alternative == labels[-1])
        raise source.error(f"{site.name} is an alternative place of an atom, with a partial occupancy; keep one")
    positions = np.array([site.position for site in sites])
    if not (np.abs(positions) <= FARTHEST).all():
        raise source.error(f"the coordinates must be within ±{FARTHEST:g}")
    owners = list(range(len(sites)))
    orders: dict[int, int] = {}
    if crystal and source.periodic:
        owners, positions, orders = _whole_cell(sites, positions, crystal, source)
    expanded = len(owners) > len(sites)
    _check_occupancies(sites, orders, source)
    sites = [sites[k] for k in owners]
    symbols = [site.symbol for site in sites]
    lattice = crystal.lattice if crystal and source.periodic else None
    check_distances(symbols, positions, lattice, [site.name for site in sites], source, expanded)
    charges = [site.charge for site in sites if site.charge is not None]
    return Geometry(
        source.atoms(symbols, positions),
        as_vectors(crystal.lattice) if crystal else None,
        charge=sum(charges) if charges else None,
        isotopes=isotopes,
    )


def _check_occupancies(sites: list[Site], orders: dict[int, int], source: Source) -> None:
    """An atom on a special position has the share that its images make whole, and the one place of an atom is whole.

    Programs that know no occupancies write zeros, or keep charges in that column.
    """
    if "occupancy" in source.ignored or any(site.occupancy < 0 for site in sites):
        return
    for k, site in enumerate(sites):
        is_special = abs(site.occupancy * orders.get(k, 1) - 1) < 5 * FULL and orders.get(k, 1) > 1
        if 0 < site.occupancy < 1 - FULL and not (site.alternative or is_special):
            raise partly_occupied(site.name, site.occupancy, source)


def _whole_cell(
    sites: list[Site], positions: Array, crystal: Crystal, source: Source
) -> tuple[list[int], Array, dict[int, int]]:
    """The site and the position of each atom, and the order of each site's symmetry.

    The listed atoms come first, where they are, and then one copy after another, so that molecules stay whole.
    """
    if crystal.lacks_copies:
        raise source.error("it lists only part of its asymmetric unit, and its MTRIX copies are not generated")
    group = _group(crystal, source)
    if len(group) == 1:
        return list(range(len(sites))), positions, {}
    fractions = positions @ np.linalg.inv(crystal.lattice) + crystal.origin
    names = [site.name for site in sites]
    filled = fill_cell(fractions, names, [site.symbol for site in sites], group, crystal.lattice, source)
    if len(filled.sites) == len(sites):  # the file holds the whole cell
        return list(range(len(sites))), positions, {}
    order = np.lexsort((filled.sites, filled.operations))
    owners = filled.sites[order]
    chosen = filled.operations[order]
    unwrapped = np.einsum("aij,aj->ai", group.rotations[chosen], fractions[owners]) + group.translations[chosen]
    placed = filled.fractions[order] + np.rint(unwrapped - filled.fractions[order])
    return owners.tolist(), (placed - crystal.origin) @ crystal.lattice, filled.orders


def _group(crystal: Crystal, source: Source) -> Operations:
    if not crystal.group or crystal.group.replace(" ", "") == "P1":
        return Operations.identity()
    found = settings(crystal.group, None, None, crystal.lattice)
    if not found:
        raise source.error(f"the space group {crystal.group[:40]!r} is not known")
    if len(found) > 1:
        names = " or ".join(repr(group.xhm()) for group in found)
        raise source.error(f"the space group {crystal.group!r} has two origins; write {names}")
    return operations_of(found[0].operations(), found[0].xhm())
