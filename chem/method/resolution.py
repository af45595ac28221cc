"""The cutoff that a basis needs on a uniform mesh."""

import numpy as np

from ..support.arrays import Mole
from .molecules import functions_of, species

SENSIBLE_LOSS = 1e-6  # of an AO's norm; the egg-box effect on a force is then below 2e-4 Eh/bohr
LEAST_CUTOFF = 60.0  # Eh; the functional and the pseudopotentials need this much, however soft the basis
ENERGIES = np.geomspace(1.0, 1e6, 600)


def needed_cutoff(cell: Mole, loss: float = SENSIBLE_LOSS) -> float:
    """The kinetic energy, in Eh, beyond which no AO has more than this share of its norm.

    A primitive r^l exp(−αr²) has the transform G^l α^−(l+3/2) exp(−G²/4α), times a constant.
    """
    waves, found = np.sqrt(np.append(np.geomspace(1e-6, 1.0, 300, endpoint=False), ENERGIES) * 2), 0.0
    for own in (functions_of(cell, atoms[0]) for atoms in species(cell)):
        for shell in range(own.nbas):
            momentum, exponents = own.bas_angular(shell), own.bas_exp(shell)
            primitives = np.exp(-(waves[:, None] ** 2) / (4 * exponents)) * exponents ** (-(2 * momentum + 3) / 4)
            weights = (primitives @ own.bas_ctr_coeff(shell)) ** 2 * (waves ** (2 * momentum + 2) * np.gradient(waves))[
                :, None
            ]
            beyond = np.cumsum(weights[::-1], axis=0)[::-1] / weights.sum(axis=0)
            found = max(found, float(waves[(beyond > loss).any(axis=1)].max() ** 2 / 2))
    return found


def sensible_cutoff(cell: Mole) -> float:
    """What a job file uses unless it says otherwise: rounded up to 10 Eh."""
    return max(LEAST_CUTOFF, 10 * float(np.ceil(needed_cutoff(cell) / 10)))
