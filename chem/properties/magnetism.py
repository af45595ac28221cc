"""Heisenberg couplings, and what the constraints on local moments do.

One convention holds throughout: Ĥ = −2 Σ_{i<j} J_ij S_i·S_j, so J > 0 is ferromagnetic. A moment m, in unpaired
electrons, is the spin S = m/2.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from pyscf.data import nist

from ..states.solution import Solution, Solved
from ..support.arrays import Array
from .comparison import comparable, numerical_notes
from .couplings import CouplingWarning


@dataclass(frozen=True)
class Exchange:
    """J in Eh, for Ĥ = −2J S_A·S_B."""

    value: float  # (E_BS − E_HS) / (4 S_A S_B), right where constraints hold the local spins at S_A and S_B
    yamaguchi: float  # (E_BS − E_HS) / (⟨S²⟩_HS − ⟨S²⟩_BS)

    @property
    def wavenumbers(self) -> float:
        """`value` in cm⁻¹."""
        return self.value * float(nist.HARTREE2WAVENUMBER)


def exchange(high_spin: Solved, broken_symmetry: Solved) -> Exchange:
    """The coupling of two spins, from the states in which they are parallel and antiparallel."""
    parallel, opposed = _solutions([high_spin, broken_symmetry], same_spin=False)
    spaces = parallel.system.space, opposed.system.space
    if any(space.spinor for space in spaces):
        raise ValueError("exchange takes collinear states; use fit_heisenberg for noncollinear ones")
    high, low = (abs(space.nelec[0] - space.nelec[1]) / 2 for space in spaces)  # S_A + S_B and |S_A − S_B|
    if high <= low:
        raise ValueError(f"the high-spin state has M_S = {high:g}, which is not above the other's {low:g}")
    splitting, spin_change = opposed.e_tot - parallel.e_tot, parallel.spin_square()[0] - opposed.spin_square()[0]
    return Exchange(splitting / (high**2 - low**2), splitting / spin_change)


@dataclass(frozen=True, eq=False)
class HeisenbergFit:
    """E = offset − 2 Σ J_ij S_i·S_j, in Eh.

    `residual` is the root mean square of `errors`, one for each configuration.
    """

    couplings: dict[tuple[int, int], float]
    offset: float
    residual: float
    errors: Array


def fit_heisenberg(configurations: Any, energies: Any = None, *, pairs: Sequence[Any] | None = None) -> HeisenbergFit:
    """Fit couplings by least squares, to converged states with a `Moment` on each site, or to moments and `energies`.

    Moments have the shape (configuration, site, 3). `pairs` lists the pairs of sites that couple, by default all; an
    entry that is itself a list of pairs shares one J among them.
    """
    if energies is None:
        states = _solutions(list(configurations))
        if len({len(state.moments) for state in states}) > 1:
            raise ValueError("the states have different numbers of Moment constraints")
        configurations, energies = [state.moments for state in states], [state.e_tot for state in states]
    spins, energies = np.asarray(configurations, float) / 2, np.asarray(energies, float)
    if (
        spins.ndim != 3
        or spins.shape[1] < 2
        or spins.shape[::2] != (energies.size, 3)
        or not np.isfinite(spins.sum() + energies.sum())
    ):
        raise ValueError(
            f"need finite moments of shape ({energies.size}, sites, 3) with two or more sites, not {spins.shape}"
        )
    sites = range(spins.shape[1])
    groups = [np.reshape(group, (-1, 2)).tolist() for group in (combinations(sites, 2) if pairs is None else pairs)]
    for i, j in (pair for group in groups for pair in group):
        if i == j or i not in sites or j not in sites:
            raise ValueError(f"the pair {(i, j)} is not two different sites from 0 to {sites[-1]}")
    columns = [sum(-2 * (spins[:, i] * spins[:, j]).sum(axis=1) for i, j in group) for group in groups]
    design = np.column_stack([np.ones(energies.size), *columns])
    solution, _, rank, _ = np.linalg.lstsq(design, energies - energies.mean(), rcond=1e-7)
    if rank < design.shape[1]:
        raise ValueError(
            f"these configurations determine only {rank - 1} of {len(groups)} couplings; add more, or share some"
        )
    errors = design @ solution - (energies - energies.mean())
    couplings = {(i, j): float(value) for group, value in zip(groups, solution[1:], strict=True) for i, j in group}
    return HeisenbergFit(couplings, float(solution[0] + energies.mean()), float(np.sqrt(np.mean(errors**2))), errors)


def _solutions(states: Sequence[Solved], same_spin: bool = True) -> list[Solution]:
    solutions = comparable(states, same_spin=same_spin)
    for note in numerical_notes(solutions):
        warnings.warn(note, CouplingWarning, stacklevel=3)
    return solutions
