"""Molecules built from bond lengths (Å) and angles (degrees), as lists of (symbol, position).

The lengths and angles are experimental values from the NIST CCCBDB, release 22, unless a comment says otherwise.
"""

import numpy as np


def _direction(polar, azimuth=0.0):
    polar, azimuth = np.radians([polar, azimuth])
    return np.array([np.sin(polar) * np.sin(azimuth), np.sin(polar) * np.cos(azimuth), np.cos(polar)])


def _z(height):
    return np.array([0.0, 0.0, height])


def diatomic(first, second, length):
    return [(first, _z(0)), (second, _z(length))]


def water():
    return [("O", _z(0))] + [("H", 0.958 * _direction(104.48 / 2, side)) for side in (0, 180)]


def ammonia():
    return [("N", _z(0))] + [("H", 1.012 * _direction(112.15, side)) for side in (0, 120, 240)]


def hcn():
    return [("C", _z(0)), ("H", _z(1.064)), ("N", _z(-1.156))]


def co2():
    return [("C", _z(0)), ("O", _z(1.1621)), ("O", _z(-1.1621))]


def formaldehyde():
    return [("C", _z(0)), ("O", _z(1.205))] + [("H", 1.111 * _direction(121.9, side)) for side in (0, 180)]


def ethylene():
    """The carbons lie on the z axis, and the molecule in the yz plane."""
    carbons = [("C", _z(end * 1.339 / 2)) for end in (1, -1)]
    arms = [_z(1.339 / 2) + 1.086 * _direction(180 - 121.2, side) for side in (0, 180)]
    return carbons + [("H", arm * [1, 1, end]) for end in (1, -1) for arm in arms]


def ethane():
    carbons = [("C", _z(end * 1.536 / 2)) for end in (1, -1)]
    arms = [_z(1.536 / 2) + 1.091 * _direction(180 - 110.91, side) for side in (30, 150, 270)]
    return carbons + [("H", end * arm) for end in (1, -1) for arm in arms]


def _methyl(carbon, neighbour, length, angle, eclipsed):
    """Three hydrogens at `angle` to the bond from `carbon` to `neighbour`, the first one towards `eclipsed`."""
    axis = (neighbour - carbon) / np.linalg.norm(neighbour - carbon)
    side = eclipsed - (eclipsed @ axis) * axis
    frame = np.array([np.cross(side, axis), side, axis])
    frame /= np.linalg.norm(frame, axis=1)[:, None]
    return [("H", carbon + length * _direction(angle, turn) @ frame) for turn in (0, 120, 240)]


def acetone():
    """C2v is assumed, with one hydrogen of each methyl eclipsing C=O."""
    methyls = [1.520 * _direction(180 - 116 / 2, side) for side in (0, 180)]
    hydrogens = [atom for carbon in methyls for atom in _methyl(carbon, _z(0), 1.103, 110.5, _z(1))]
    return [("C", _z(0)), ("O", _z(1.214)), *(("C", carbon) for carbon in methyls), *hydrogens]


def benzene():
    """In the yz plane, with the first carbon on the z axis."""
    return [(symbol, r * _direction(60 * k)) for symbol, r in (("C", 1.397), ("H", 1.397 + 1.084)) for k in range(6)]


def anisole():
    """Benzene's ring with a planar methoxy group of typical dimensions, not experimental ones."""
    ring, oxygen = benzene(), _z(1.397 + 1.36)
    carbon = oxygen + 1.42 * _direction(180 - 118)
    return [*ring[:6], *ring[7:], ("O", oxygen), ("C", carbon), *_methyl(carbon, oxygen, 1.09, 109.5, _z(1))]


def methyl():
    return [("C", _z(0))] + [("H", 1.079 * _direction(120 * k)) for k in range(3)]


def glycine_zwitterion():
    """NH3, CH2 and CO2 in that order, with typical dimensions, not experimental ones."""
    nitrogen, carboxyl = _z(1.48), 1.53 * _direction(111)
    ammonium = [("N", nitrogen), *_methyl(nitrogen, _z(0), 1.03, 110, -carboxyl)]
    methylene = [("C", _z(0)), *(("H", 1.09 * _direction(109, side)) for side in (120, 240))]
    oxygens = [("O", carboxyl + 1.25 * _direction(111 + turn)) for turn in (-63, 63)]
    return [*ammonium, *methylene, ("C", carboxyl), *oxygens]


def moved(atoms, shift, rotation=None):
    return [(symbol, (position if rotation is None else rotation @ position) + shift) for symbol, position in atoms]


def stacked(atoms, distance):
    """Two copies of a molecule in the yz plane, face to face."""
    return atoms + moved(atoms, [distance, 0, 0])


def water_dimer(distance):
    """Two waters with their oxygens facing each other, and this distance between their centres of mass."""
    masses = np.array([15.999, 1.008, 1.008])
    one = moved(water(), -masses @ [position for _, position in water()] / masses.sum())
    return moved(one, _z(0), np.diag([1, 1, -1])) + moved(one, _z(distance))


def water_cluster(count, seed=0):
    """Waters in random orientations on a cubic lattice of spacing 3.1 Å, which gives the density of the liquid."""
    from scipy.spatial.transform import Rotation

    sites = sorted(np.ndindex(5, 5, 5), key=lambda site: np.linalg.norm(np.subtract(site, [2.3, 2.2, 2.1])))[:count]
    turns = Rotation.random(count, random_state=seed).as_matrix()
    return [
        atom for site, turn in zip(sites, turns, strict=True) for atom in moved(water(), 3.1 * np.array(site), turn)
    ]


def acene(rings):
    """Fused regular hexagons in the yz plane, with typical bond lengths, not experimental ones."""
    centres = [1.40 * np.sqrt(3) * (k - (rings - 1) / 2) * _direction(90) for k in range(rings)]
    corners = [(centre, _direction(60 * k)) for centre in centres for k in range(6)]
    places = np.round([centre + 1.40 * arm for centre, arm in corners], 8) + 0.0
    carbons, first, shared = np.unique(places, axis=0, return_index=True, return_counts=True)
    hydrogens = [places[k] + 1.09 * corners[k][1] for k in first[shared == 1]]
    return [*(("C", place) for place in carbons), *(("H", place) for place in hydrogens)]


def furan():
    """In the yz plane, with the oxygen on the z axis."""
    atoms = [("O", _z(0))]
    for side in (0, 180):
        first, second = 180 - 106.6 / 2, 180 - 106.6 / 2 + (180 - 110.7)  # the directions of O–C and C=C
        alpha = 1.362 * _direction(first, side)
        beta = alpha + 1.361 * _direction(second, side)
        atoms += [("C", alpha), ("C", beta)]
        atoms += [("H", alpha + 1.075 * _direction(first - (180 - 115.9), side))]
        atoms += [("H", beta + 1.077 * _direction(second - (180 - 126.1), side))]
    return atoms
