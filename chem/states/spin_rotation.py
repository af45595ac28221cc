"""Turning the spins of a state, site by site, to the directions that other constraints ask for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..populations.constraints import Constraint, Moment
from ..support.arrays import Array, power
from ..systems.space import PAULI, Orbitals
from .moments import SMALL
from .solution import Solution


def with_turned_spins(orbitals: Orbitals, solution: Solution, constraints: Sequence[Constraint]) -> Orbitals:
    """A start from the solution's `orbitals`, where the same sites are to have their moments in other directions.

    Left to the solver, the first step would turn them by mixing in empty orbitals, which shortens them.
    """
    before = [each for each in solution.settings.constraints if isinstance(each, Moment)]
    after = [each for each in constraints if isinstance(each, Moment)]
    if not before or len(before) != len(after):
        return orbitals
    turns = np.tile(np.eye(2, dtype=complex), (solution.mol.nao, 1, 1))  # for each of Löwdin's orthonormal AOs
    for old, new, moment in zip(before, after, solution.moments, strict=True):
        site = new.populations(solution.mol)[0].region
        target = new.direction if new.vector is None else new.vector
        is_same_site = site == old.populations(solution.mol)[0].region and min(site.orbitals) >= 0
        if is_same_site and target is not None and np.any(target) and np.linalg.norm(moment) >= SMALL:
            turns[np.array(site.orbitals) > 0] = _spin_rotation(moment, np.array(target, float))
    rotation = np.block([[np.diag(turns[:, s, t]) for t in range(2)] for s in range(2)])
    space, turned = solution.system.space, []
    for sector, coefficients in zip(space.sectors, space.split(orbitals.mo_coeff), strict=True):
        root = space.for_spins(power(sector.overlap, 0.5))
        inverse = space.for_spins(power(sector.overlap, -0.5))
        turned.append(inverse @ rotation @ root @ coefficients)
    return replace(orbitals, mo_coeff=space.stack(turned))


def _spin_rotation(start: Array, end: Array) -> Array:
    """The 2 × 2 unitary of the shortest rotation from one direction to the other."""
    *vector, scalar = Rotation.align_vectors([end], [start])[0].as_quat()
    return np.asarray(scalar * np.eye(2) - 1j * np.tensordot(vector, PAULI, 1))
