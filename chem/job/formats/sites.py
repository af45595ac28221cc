"""From the sites that a crystallographic file lists to the atoms of its cell."""

from dataclasses import dataclass

import numpy as np

from ...method.terms.lattice import CLOSEST
from ...support.arrays import Array
from ..structure import Contact, Source, as_vectors, neighbours, tightest_contact
from .symmetry import STRAINED, Operations, wrapped

ROUNDED = 2.5e-3  # of a lattice vector: how far apart the images of a special position are, if it has three decimals
EXACT = 1e-3  # images that agree better than this leave their site as it is written
SPLIT = 0.5  # Å; no bond is as short, so two atoms as close are two places of one
SPLIT_IMAGE = 0.45  # the same, for the sum of two covalent radii, where symmetry has made the atoms
FULL = 0.01  # an occupancy within this of 1 is whole


@dataclass(frozen=True, eq=False)
class Filled:
    """A cell's atoms, site by site. Each comes from one of the sites by one of the operations."""

    fractions: Array
    sites: Array
    operations: Array
    orders: dict[int, int]  # of each site's own symmetry; one that repeats an earlier site has none


def lattice_of(parameters: list[float], source: Source, line: int | None = None) -> Array:
    """From a, b, c in Å and α, β, γ in degrees, with a along x and b in the xy plane."""
    cosines = [0.0 if angle == 90 else np.cos(np.radians(angle)) for angle in parameters[3:]]
    sine = np.sin(np.radians(parameters[5]))
    if min(parameters) > 0 and max(parameters[3:]) < 180:
        y = (cosines[0] - cosines[1] * cosines[2]) / sine
        if (square := 1 - cosines[1] ** 2 - y**2) > 0:
            directions = np.array([[1, 0, 0], [cosines[2], sine, 0], [cosines[1], y, np.sqrt(square)]])
            return np.array(source.lattice(directions * np.array(parameters[:3])[:, None]))
    raise source.error(f"no cell has the lengths and angles {', '.join(f'{x:g}' for x in parameters)}", line)


def fill_cell(
    fractions: Array, names: list[str], kinds: list[object], group: Operations, lattice: Array, source: Source
) -> Filled:
    """A site that is an image of an earlier one of its kind is left out. `names` are for messages."""
    if group.strain(lattice) > STRAINED:
        raise source.error(f"the cell's lengths and angles do not have the symmetry of {group.name}")
    if not (np.abs(fractions) < 1e4).all():
        raise source.error("a site lies thousands of cells away")
    places = np.zeros((0, 3))
    sites: list[int] = []
    operations: list[int] = []
    orders = {}
    for site, point in enumerate(fractions):
        if len(twins := np.flatnonzero(_coincide(places - point, lattice))):
            if kinds[site] != kinds[earlier := sites[twins[0]]]:
                cause = f"the sites {names[earlier]} and {names[site]} overlap, as with a mixed occupancy"
                raise source.error(f"{cause}; choose one arrangement of the atoms")
            continue
        images = group.images(_on_special_position(point, group, lattice))
        distinct = _distinct(images, lattice, len(places), source)
        places = np.vstack([places, wrapped(images[distinct])])
        sites += [site] * len(distinct)
        operations += distinct
        orders[site] = len(group) // len(distinct)
    return Filled(places, np.array(sites), np.array(operations), orders)


def _coincide(differences: Array, lattice: Array) -> Array:
    nearest = differences - np.rint(differences)
    return np.asarray((np.abs(nearest) < ROUNDED).all(axis=1) | (np.linalg.norm(nearest @ lattice, axis=1) < CLOSEST))


def _on_special_position(point: Array, group: Operations, lattice: Array) -> Array:
    """A site whose rounded coordinates miss a special position moves on to it, which is the mean of its near images."""
    offsets = group.images(point) - point
    offsets = (offsets - np.rint(offsets))[_coincide(offsets, lattice)]
    return point if np.abs(offsets).max(initial=0.0) < EXACT - 1e-9 else np.asarray(point + offsets.mean(axis=0))


def _distinct(images: Array, lattice: Array, placed: int, source: Source) -> list[int]:
    """The first operation that gives each image. A cell that grows past the limit is refused there and then."""
    found: list[int] = []
    left = np.arange(len(images))
    while len(left):
        found.append(int(left[0]))
        source.check_count(placed + len(found))
        left = left[~_coincide(images[left] - images[left[0]], lattice)]
    return found


def check_distances(
    symbols: list[str], positions: Array, lattice: Array | None, names: list[str], source: Source, expanded: bool
) -> Contact:
    """Refuse two places of one atom, which a file without occupancies shows in no other way."""
    cell = None if lattice is None else as_vectors(lattice)
    contact = tightest_contact(symbols, positions, cell)
    indices, distances = neighbours(positions, cell, 1)
    closest = int(np.argmin(distances))
    if distances[closest, 0] < SPLIT:
        contact = Contact(closest, int(indices[closest, 0]), distances[closest, 0], contact.ratio)
    elif not (expanded and contact.ratio < SPLIT_IMAGE):
        return contact
    cause = "a split site with a partial occupancy" + ", or the wrong space group or setting" * expanded
    pair = f"{names[contact.first]} and {names[contact.second]}"
    raise source.error(f"atoms of the sites {pair} overlap ({contact.distance:.2f} Å apart); that is {cause}")


def partly_occupied(name: str, occupancy: float, source: Source) -> Exception:
    advice = 'choose one arrangement of the atoms, and make it 1 or state ignore = ["occupancy"] in the job'
    return source.error(f"the site {name} is partly occupied, with an occupancy of {occupancy:g}; {advice}")
