"""The exchange coupling of two spins.

One convention holds throughout: Ĥ = −2 Σ_{i<j} J_ij S_i·S_j, so J > 0 is ferromagnetic. A moment m, in unpaired
electrons, is the spin S = m/2.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from pyscf.data import nist

from ..states.solution import Solution, Solved
from ..support.validation import require_finite
from .comparison import comparable, numerical_notes
from .couplings import CouplingWarning


@dataclass(frozen=True)
class Exchange:
    """J in Eh, for Ĥ = −2J S_A·S_B."""

    value: float  # (E_BS − E_HS) / (4 S_A S_B), right where constraints hold the local spins at S_A and S_B
    yamaguchi: float  # (E_BS − E_HS) / (⟨S²⟩_HS − ⟨S²⟩_BS)
    notes: list[str] = field(default_factory=list, compare=False)  # what makes it doubtful

    @property
    def wavenumbers(self) -> float:
        """`value` in cm⁻¹."""
        return self.value * float(nist.HARTREE2WAVENUMBER)


def exchange(high_spin: Solved, broken_symmetry: Solved) -> Exchange:
    """The coupling of two spins, from the states in which they are parallel and antiparallel."""
    parallel, opposed = checked_solutions([high_spin, broken_symmetry], same_spin=False)
    parallel.system.method.check_determinant("exchange (use fit_heisenberg) needs")
    spaces = parallel.system.space, opposed.system.space
    if any(space.spinor for space in spaces):
        raise ValueError("exchange takes collinear states; use fit_heisenberg for noncollinear ones")
    high, low = (abs(space.nelec[0] - space.nelec[1]) / 2 for space in spaces)  # S_A + S_B and |S_A − S_B|
    if high <= low:
        raise ValueError(f"the high-spin state has M_S = {high:g}, which is not above the other's {low:g}")
    splitting, spin_change = opposed.e_tot - parallel.e_tot, parallel.spin_square()[0] - opposed.spin_square()[0]
    values = require_finite("the exchange coupling", splitting / np.array([high**2 - low**2, spin_change]))
    return Exchange(float(values[0]), float(values[1]), numerical_notes([parallel, opposed]))


def checked_solutions(states: Sequence[Solved], same_spin: bool = True) -> list[Solution]:
    solutions = comparable(states, same_spin=same_spin)
    for note in numerical_notes(solutions):
        solutions[0].add_note(note, CouplingWarning)
    return solutions
