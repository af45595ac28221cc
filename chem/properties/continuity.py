"""Whether two solutions at nearby geometries lie on one energy surface.

The test uses energies and gradients alone, so it does not depend on how the orbitals were carried between them.
"""

import numpy as np

from ..states.solution import Solution
from ..support.arrays import Array
from ..support.rotations import rigid_rotation
from .gradients import nuclear_gradient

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
    distance = float(np.linalg.norm(way))
    if abs(change) <= NOISE + GENTLE * distance and not strictly:
        return 0.0
    try:
        last = nuclear_gradient(after, grid_response)
        first = nuclear_gradient(before, grid_response) @ rotation.T
    except NotImplementedError:
        return 0.0 if abs(change) <= NOISE + GENTLE * distance else None
    least, most = sorted(float(np.vdot(gradient, way)) for gradient in (first, last))
    margin = NOISE + INFLECTION * distance**3
    return change - float(np.clip(change, least - margin, most + margin))


def _way(before: Solution, after: Solution) -> tuple[Array, Array]:
    """The atoms' displacements without any rigid motion that leaves the energy unchanged, and that motion's turn."""
    method = after.system.method
    begin, end = before.mol.atom_coords(), after.mol.atom_coords()
    if not method.rigid:
        return method.boundary.unwrapped(end - begin), np.eye(3)
    rotation = rigid_rotation(begin, end)
    return end - end.mean(axis=0) - (begin - begin.mean(axis=0)) @ rotation.T, rotation
