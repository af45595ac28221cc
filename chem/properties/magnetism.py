"""The exchange coupling of two spins.

One convention holds throughout: Ĥ = −2 Σ_{i<j} J_ij S_i·S_j, so J > 0 is ferromagnetic. A moment m, in unpaired
electrons, is the spin S = m/2.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
from pyscf.data import nist

from ..states.solution import Solution, Solved
from ..support.validation import require_finite
from .bonds import Sites
from .comparison import comparable, numerical_notes
from .couplings import CouplingWarning
from .export import atomic_populations

SITE = 1 / 3  # of the largest moment of its sign; an atom with less is a ligand, whose moment belongs to its neighbours
LEAST_MOMENT = 0.01  # unpaired electrons


@dataclass(frozen=True)
class Exchange:
    """The exchange coupling J of Ĥ = −2J S_A·S_B, as `exchange` returns it. J > 0 is ferromagnetic.

    In a crystal, A and B are the two sublattices of a cell, so `value` sums over all bonds between them.

    Attributes
    ----------
    value : float
        (E_BS − E_HS) / (4 S_A S_B) in Eh, which is right where constraints hold the local spins at S_A and S_B.
    yamaguchi : float
        (E_BS − E_HS) / (⟨S²⟩_HS − ⟨S²⟩_BS) in Eh.
    notes : list of str
        What makes it doubtful, and in a crystal what it sums.
    per_bond : float or None
        In a crystal, J in Eh for each of the shortest bonds between the sublattices, if no longer one couples.
    """

    value: float
    yamaguchi: float
    notes: list[str] = field(default_factory=list, compare=False)
    per_bond: float | None = None

    @property
    def wavenumbers(self) -> float:
        """`value` in cm⁻¹."""
        return self.value * float(nist.HARTREE2WAVENUMBER)


def exchange(high_spin: Solved, broken_symmetry: Solved) -> Exchange:
    """The exchange coupling of two spins, from the states in which they are parallel and antiparallel.

    Parameters
    ----------
    high_spin, broken_symmetry : CDFT or Solution
        Converged collinear states of one molecule or cell, by one method.

    Returns
    -------
    Exchange

    Raises
    ------
    ValueError
        If the states cannot be compared, have spinors or smearing, or the first has not the higher spin.

    Examples
    --------
    >>> from pyscf import gto, scf
    >>> from chem import CDFT, Spin, exchange
    >>> triplet, singlet = (scf.UHF(gto.M(atom="H 0 0 0; H 0 0 2", spin=spin, verbose=0)) for spin in (2, 0))
    >>> found = exchange(CDFT(triplet).run(), CDFT(singlet, Spin([0], 0.95), "lowdin").run())
    >>> found.value < 0  # antiferromagnetic
    True
    """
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
    found = Exchange(float(values[0]), float(values[1]), numerical_notes([parallel, opposed]))
    return _with_bonds(found, opposed) if len(opposed.system.method.boundary.lattice) else found


def _with_bonds(found: Exchange, opposed: Solution) -> Exchange:
    """Each site has a share w of its sublattice's spin, so the value is Σ J_ij w_i w_j over the bonds of a cell."""
    summed = "In a crystal, J sums over all bonds between the two sublattices"
    moments = atomic_populations(opposed)[1][:, 2]
    if min(moments.max(), -moments.min()) < LEAST_MOMENT:
        note = f"{summed}. The second state has no atoms with opposite moments, so there is no J per bond."
        return replace(found, notes=[*found.notes, note])
    up = np.flatnonzero(moments > SITE * moments.max())
    down = np.flatnonzero(moments < SITE * moments.min())
    shares = np.where(moments > 0, moments / moments[up].sum(), moments / moments[down].sum())
    sites = Sites(opposed.mol.atom_coords(), opposed.system.method.boundary)
    shells = sites.shells(list(product(up.tolist(), down.tolist())), 2)
    shortest = shells[min(shells)]
    per_bond = found.value / float(sum(count * shares[i] * shares[j] for (i, j), count in shortest.items()))
    counts = ", ".join(f"{bonds.total()} of {length * nist.BOHR:.3f} Å" for length, bonds in shells.items())
    note = (
        f"{summed}: in each cell {counts}, and so on. If only the shortest couple, each has "
        f"J = {1e3 * nist.HARTREE2EV * per_bond:.4g} meV (per_bond). fit_heisenberg tells the shells apart."
    )
    return replace(found, notes=[*found.notes, note], per_bond=per_bond)


def checked_solutions(states: Sequence[Solved], same_spin: bool = True) -> list[Solution]:
    solutions = comparable(states, same_spin=same_spin)
    for note in numerical_notes(solutions):
        solutions[0].add_note(note, CouplingWarning)
    return solutions
