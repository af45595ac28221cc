"""What the steps of an optimisation or a trajectory leave for the next one.

The next step starts from orbitals extrapolated over the last five geometries, with the solver's secants and its
correction of the surrogate.
"""

from collections import deque
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

import splitopt as so

from ..support.arrays import Array
from ..systems import System
from ..systems.space import Orbitals

DEPTH = 5  # geometries; more than a smooth path can use
DAMPING = 0.03  # as a share of the step; it keeps nearly parallel steps from giving large coefficients
FARTHEST = 0.5  # a larger change of X is no extrapolation: the state has turned between the steps


class Trail:
    """The orbitals of the last few geometries, and the solver's experience."""

    def __init__(self) -> None:
        self._steps: deque[Orbitals] = deque(maxlen=DEPTH)
        self.experience = so.Experience()

    @property
    def last(self) -> Orbitals | None:
        return self._steps[-1] if self._steps else None

    def add(self, orbitals: Orbitals) -> None:
        self._steps.append(orbitals)

    def predict(self, system: System, x: Any, multipliers: Array | None) -> tuple[Any, Array | None]:
        """Improve on the last step's X and multipliers, as carried to this system.

        The move from there is fitted as a sum of the moves to earlier geometries, and Y changes by the same sum.
        """
        count = -1 if multipliers is None else len(multipliers)
        steps = [system.turned(step) for step in self._steps if len(step.multipliers) == count]
        if len(steps) < max(len(self._steps), 2) or any(step.coordinates is None for step in steps):
            return x, multipliers
        *shapes, last = (1 / pdist(step.coordinates) for step in steps)  # which no rigid motion changes
        moves, move = np.array(shapes) - last, 1 / pdist(system.mol.atom_coords()) - last
        damping = DAMPING**2 * (move @ move) * np.eye(len(moves))
        shares = np.linalg.lstsq(moves @ moves.T + damping, moves @ move)[0]

        space, x = system.space, system.space.manifold.nearest(x)
        predicted, mu = x, steps[-1].multipliers
        for share, step in zip(shares, steps, strict=False):
            pairs = zip(space.blocks(space.from_orbitals(step)), space.blocks(x), strict=True)
            predicted = predicted + share * (space.point([old @ (old.conj().T @ new) for old, new in pairs]) - x)
            mu = mu + share * (step.multipliers - steps[-1].multipliers)
        if so.norm(predicted - x) > FARTHEST:
            return x, multipliers
        return predicted, np.where(mu * steps[-1].multipliers > 0, mu, steps[-1].multipliers)  # the same bounds act
