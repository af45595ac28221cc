"""Is the default state the lowest? Three random restarts on each open-shell state of the sweep.

    python -m benchmarks.restarts [--count 50] [--first 0]

A restart turns all orbitals near the gap by a random rotation, so its electrons and holes start anywhere among them.
"""

import itertools
import warnings

import numpy as np
from scipy.stats import ortho_group

import chem
import splitopt as so

from . import sweep

RESTARTS = 3
OCCUPIED, EMPTY = 4, 2  # orbitals of each spin that are mixed
LOWER = 1e-4  # Eh


def open_shells(first):
    """The seeds of the sweep with unpaired electrons, broken-symmetry singlets among them."""
    for seed in itertools.count(first):
        if sweep.kind_of(seed) == "broken_symmetry_dimer" or sweep.generate(seed)[0].mol.spin:
            yield seed


def random_start(state, rng):
    orbitals = state.mo_coeff.copy()
    for block, count in zip(orbitals, state.mol.nelec, strict=True):
        mixed = slice(max(count - OCCUPIED, 0), count + EMPTY)
        block[:, mixed] = block[:, mixed] @ ortho_group.rvs(block[:, mixed].shape[1], random_state=rng)
    return state.mf.make_rdm1(orbitals, state.mo_occ)


def trial(seed):
    """How far the lowest restart lies below the default state."""
    state, rng = sweep.solved(seed), np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore", category=so.ConvergenceWarning):
        others = [
            chem.CDFT(state.mf, state.constraints, state.weights).run(random_start(state, rng)) for _ in range(RESTARTS)
        ]
    return max([state.e_tot - other.e_tot for other in others if other.converged], default=0.0)


def main():
    gains = []
    for seed, gain in sweep.in_parallel(trial, __doc__, count=50, seeds=open_shells):
        gains.append(gain)
        if gain > LOWER:
            print(f"seed {seed} ({sweep.kind_of(seed)}): a restart is {1e3 * gain:.2f} mEh lower", flush=True)
    print(f"in {sum(gain <= LOWER for gain in gains)} of {len(gains)}, no restart is lower by {1e3 * LOWER:g} mEh")


if __name__ == "__main__":
    main()
