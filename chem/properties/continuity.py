"""Whether two solutions at nearby geometries lie on one energy surface.

The test uses energies and their derivatives alone, so it does not depend on how the orbitals were carried over.
"""

import numpy as np

from ..method.molecules import lattice
from ..method.strain import deformation
from ..states.solution import Solution
from ..support.arrays import Array
from ..support.rotations import rigid_rotation
from .gradients import nuclear_gradient, stress

NOISE = 1e-3  # Eh; what a grid's error may change by in one move
GENTLE = 0.1  # Eh/bohr; a mean slope below this is ordinary, and not worth two gradients
INFLECTION = 0.05  # Eh/bohr³; what a slope that rises and falls again may hide, for the cube of the distance


def unexplained_energy(before: Solution, after: Solution, strictly: bool, grid_response: bool = False) -> float | None:
    """The part of the change in energy, in Eh, that the move does not explain. None if there are no gradients to tell.

    By the mean value theorem, the change lies between the slopes at the two ends. Unless it is to be tested
    `strictly`, a gentle change is accepted without them.
    """
    change = after.e_free - before.e_free
    way, rotation = _way(before, after)
    stretch = lattice(after.mol) - lattice(before.mol)
    distance = float(np.linalg.norm(np.vstack([way, stretch])))
    if abs(change) <= NOISE + GENTLE * distance and not strictly:
        return 0.0
    try:
        last = _slope(after, way, stretch, grid_response)
        first = _slope(before, way @ rotation, stretch, grid_response)
    except NotImplementedError:
        return 0.0 if abs(change) <= NOISE + GENTLE * distance else None
    least, most = sorted([first, last])
    margin = NOISE + INFLECTION * distance**3
    return change - float(np.clip(change, least - margin, most + margin))


def _slope(state: Solution, way: Array, stretch: Array, grid_response: bool) -> float:
    """Of the energy, as the lattice changes by `stretch`, and the atoms follow that and move by `way`."""
    slope = float(np.vdot(nuclear_gradient(state, grid_response), way))
    if stretch.any():
        vectors = lattice(state.mol)
        slope += abs(np.linalg.det(vectors)) * float(np.vdot(stress(state), np.linalg.solve(vectors, stretch)))
    return slope


def _way(before: Solution, after: Solution) -> tuple[Array, Array]:
    """The atoms' displacements beyond the strain and any rigid motion that costs nothing, and that motion's turn."""
    method = after.system.method
    begin, end = before.mol.atom_coords(), after.mol.atom_coords()
    begin = begin @ deformation(before.mol, after.mol)
    if not method.rigid:
        return method.boundary.unwrapped(end - begin), np.eye(3)
    rotation = rigid_rotation(begin, end)
    return end - end.mean(axis=0) - (begin - begin.mean(axis=0)) @ rotation.T, rotation
