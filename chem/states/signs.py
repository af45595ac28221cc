"""The sign of a shared hole or electron.

An orbital c·a + s·b on two sites meets a constraint as well as c·a − s·b does. One is bonding and the other
antibonding. Both are minima, since every path between them breaks the constraint.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

import splitopt as so

from ..support.arrays import Array
from ..systems.space import canonical
from .problem import StateProblem

SHARED = 0.02  # the least |c·s|; with less, the sign is worth a few per cent of the coupling between the sites
APART = 0.5  # the least difference between the weights of a and b, for them to be two sites


def other_signs(problem: StateProblem, result: so.Result) -> Iterator[Any]:
    """For each orbital that a constraint shares out between two sites, the X with the other sign."""
    space, seen = problem.system.space, list[tuple[int, Array]]()
    rows = [j for j in np.flatnonzero(result.multipliers) if not problem.rows[j].quantity.startswith("moment")]
    if space.repeats:  # the sign is then that of a band, not of one orbital
        return
    hamiltonian = result.gradient + problem.block.subgradient(result.multipliers)
    for k, (x, matrix) in enumerate(zip(space.blocks(result.x), space.blocks(hamiltonian), strict=True)):
        occupied, empty = _frontier(x, matrix, problem.shell_splitting)
        for row in rows if occupied.size and empty.size else ():
            weight = space.blocks(problem.matrices[row])[k] / space.occupancy
            left, couplings, right = np.linalg.svd(occupied.conj().T @ weight @ empty)
            plane = np.column_stack([occupied @ left[:, 0], empty @ right[0].conj()])  # the orbital, and its partner
            shares, sites = np.linalg.eigh(plane.conj().T @ weight @ plane)
            known = any(block == k and abs(np.vdot(orbital, plane[:, 0])) > 0.9 for block, orbital in seen)
            if np.ptp(shares) < APART or couplings[0] < SHARED * np.ptp(shares) or known:
                continue
            seen.append((k, plane[:, 0]))
            site = plane @ sites[:, 0]
            reflected = x - 2 * np.outer(site, site.conj() @ x)
            yield space.point([reflected if i == k else block for i, block in enumerate(space.blocks(result.x))])


def _frontier(x: Array, hamiltonian: Array, window: float) -> tuple[Array, Array]:
    """The occupied and the empty orbitals that lie within the window of one of the other kind."""
    (low, occupied), (high, empty) = canonical(x, hamiltonian)
    near = high - low[:, None] < window
    return occupied[:, near.any(axis=1)], empty[:, near.any(axis=0)]
