"""Couplings between constrained states, and configuration interaction among them.

Following Wu and Van Voorhis (J. Chem. Phys. 125, 164105), state b is taken as an eigenstate of H + V_b, with
V_b = Σ μ_j W_j. So ⟨a|H|b⟩ = (E_b + ⟨b|V_b|b⟩) ⟨a|b⟩ − ⟨a|V_b|b⟩, which is averaged with the same for a.
The other method is in `transition`.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy.linalg import block_diag, eigh

import splitopt as so

from ..states.neighbours import cheap_swaps, members
from ..states.solution import Solution, Solved
from ..support.arrays import Array, power
from ..support.spelling import unknown
from ..support.threads import serial_blas
from ..support.validation import require_finite
from ..systems import System
from .comparison import comparable, numerical_notes
from .transition import check_transition, transition_elements

DISTINCT = 0.1  # members closer than this to linear dependence differ by relaxation more than by orientation
IDENTICAL = 1e-7  # 1 − |overlap|, or an eigenvalue of the overlap matrix, below which states are not independent
CONTAMINATED = 0.05  # in ⟨S²⟩; an organic cation has 0.01 to 0.02, and cyclobutadiene's couples 40% too weakly at 0.5
OVERLAPPING = 0.25  # the dimers of HAB11 overlap by less
NEARLY_DEPENDENT = 0.05
DEFAULT = "wu-van-voorhis"
METHODS = (DEFAULT, "transition-density")


class CouplingWarning(UserWarning):
    """A coupling that needs care in its use."""


@dataclass(frozen=True, eq=False)
class Coupling:
    """The electronic coupling of two diabatic states, as `coupling` returns it.

    Attributes
    ----------
    value : float
        |H_ab| between exactly these two states after Löwdin's orthogonalisation, in Eh.
    overlap : float
        |⟨a|b⟩|.
    notes : list of str
        What makes the value doubtful. Each was also a `CouplingWarning`.
    states : tuple
        The two, as they were given.
    solutions : sequence of Solution
        What they held then.
    method : str
        As given to `coupling`.
    """

    value: float
    overlap: float
    notes: list[str]
    states: tuple[Any, Any] = field(repr=False)
    solutions: Sequence[Solution] = field(default=(), repr=False)
    method: str = DEFAULT

    @cached_property
    def _members(self) -> list[list[Solution]]:
        return [members(solution) for solution in self.solutions or comparable(self.states, energies=False)]

    @cached_property
    def _signed(self) -> Array:
        first, second = self._members
        if len(first) * len(second) == 1:
            return np.array([[self.value]])
        with _building([*first, *second]):
            return np.array([[orthogonalised(a, b, method=self.method)[0] for b in second] for a in first])

    @property
    def members(self) -> Array:
        """The couplings in Eh from `a.members()`, in rows, to `b.members()`. The first use solves for those states."""
        return np.abs(self._signed)

    @property
    def strongest(self) -> float:
        """The largest coupling over all orientations of nearly degenerate holes or electrons.

        That is the largest singular value of the couplings between orthonormal combinations of the members. It is their
        largest entry if they are lined up, and does not depend on the angles at which a freely turning hole rests.
        """
        left, right = map(_orthonormal_combinations, self._members)
        return float(np.linalg.norm(left.conj().T @ self._signed @ right, 2))


def _orthonormal_combinations(states: Sequence[Solution]) -> Array:
    values, vectors = np.linalg.eigh([[1.0 if a is b else _elements(a, b)[0] for b in states] for a in states])
    return vectors[:, values > DISTINCT] / np.sqrt(values[values > DISTINCT])


def coupling(a: Solved, b: Solved, method: str = DEFAULT) -> Coupling:
    """The electronic coupling H_ab of two diabatic states.

    Parameters
    ----------
    a, b : CDFT or Solution
        Converged states with the same geometry, basis, electrons and Hamiltonian. Their constraints may differ.
    method : str, default "wu-van-voorhis"
        The default takes ⟨a|H|b⟩ from the multipliers. "transition-density" takes it from the energy of that density,
        and needs a molecule with collinear orbitals.

    Returns
    -------
    Coupling

    Raises
    ------
    ValueError
        If the states are not converged, are identical or cannot be compared, or have smearing or a mesh of k-points.

    Warns
    -----
    CouplingWarning
        For a degenerate hole, spin contamination, or a multiplier or an overlap that makes the method doubtful.

    References
    ----------
    Wu and Van Voorhis, J. Chem. Phys. 125, 164105 (2006).

    Mao, Montoya-Castillo and Markland, J. Chem. Phys. 151, 164114 (2019).

    Examples
    --------
    With one electron in two basis functions, twice the coupling of two opposite states is the splitting of the levels.

    >>> from pyscf import gto, scf
    >>> from scipy.linalg import eigvalsh
    >>> from chem import CDFT, Charge, coupling
    >>> mf = scf.UHF(gto.M(atom="H 0 0 0; H 0 0 3", basis="sto-3g", charge=1, spin=1, verbose=0))
    >>> a, b = (CDFT(mf, Charge([k], 0.999), "lowdin").run() for k in (0, 1))
    >>> found = coupling(a, b, method="transition-density")
    >>> lower, upper = eigvalsh(mf.get_hcore(), mf.get_ovlp())
    >>> round(float(2 * found.value / (upper - lower)), 6)
    1.0
    """
    solutions = comparable([a, b], energies=method != DEFAULT)
    check_coupling(solutions[0].system, method)
    with _building(solutions):
        value, overlap = orthogonalised(*solutions, method=method)
    notes = _warn(solutions, method, np.array([[1, overlap], [overlap, 1]]))
    return Coupling(float(abs(value)), overlap, notes, (a, b), solutions, method)


@dataclass(frozen=True, eq=False)
class ConfigurationInteraction:
    """The adiabatic states that `configuration_interaction` finds, lowest first.

    Attributes
    ----------
    energies : ndarray
        Of the roots, in Eh.
    weights : ndarray
        ``weights[k, i]`` is Löwdin's weight of state i in root k. Each root's add up to 1.
    coefficients : ndarray
        By root and state, like the weights.
    hamiltonian, overlap : ndarray
        The matrices among the states as they were given, the first in Eh.
    notes : list of str
        What makes the result doubtful. Each was also a `CouplingWarning`.
    """

    energies: Array
    weights: Array
    coefficients: Array = field(repr=False)
    hamiltonian: Array = field(repr=False)
    overlap: Array = field(repr=False)
    notes: list[str] = field(repr=False)


def configuration_interaction(states: Sequence[Solved], method: str = DEFAULT) -> ConfigurationInteraction:
    """CDFT-CI: diagonalise the Hamiltonian among diabatic states.

    Parameters
    ----------
    states : sequence of CDFT or Solution
        As in `coupling`.
    method : str, default "wu-van-voorhis"
        As in `coupling`.

    Returns
    -------
    ConfigurationInteraction

    Raises
    ------
    ValueError
        As in `coupling`, or if the states are linearly dependent.

    References
    ----------
    Wu, Cheng and Van Voorhis, J. Chem. Phys. 127, 164119 (2007).
    """
    solutions = comparable(list(states))
    check_coupling(solutions[0].system, method)
    energies, count = np.array([solution.e_tot for solution in solutions]), len(solutions)
    overlap = np.eye(count, dtype=solutions[0].mo_coeff.dtype)
    offsets = np.zeros_like(overlap)
    with _building(solutions):
        for i, j in combinations(range(count), 2):
            overlap[i, j], offsets[i, j] = _elements(solutions[i], solutions[j], method)
            overlap[j, i], offsets[j, i] = overlap[i, j].conj(), offsets[i, j].conj()
    if np.linalg.eigvalsh(overlap)[0] < IDENTICAL:
        raise ValueError("the states are linearly dependent: some are identical, or a sum of the others")
    hamiltonian = offsets + overlap * (energies[:, None] + energies) / 2
    roots, vectors = eigh(hamiltonian - energies.min() * overlap, overlap)
    weights = np.abs(power(overlap, 0.5) @ vectors).T ** 2
    notes = _warn(solutions, method, overlap)
    return ConfigurationInteraction(roots + energies.min(), weights, vectors.T, hamiltonian, overlap, notes)


@contextmanager
def _building(solutions: Sequence[Solution]) -> Iterator[None]:
    """Finished solutions should not go on holding their integrals."""
    try:
        with serial_blas():
            yield
    finally:
        for solution in solutions:
            solution.system.release()


def check_coupling(system: System, method: str = DEFAULT) -> None:
    if method not in METHODS:
        raise ValueError(unknown("coupling method", str(method), METHODS))
    if method != DEFAULT:
        check_transition(system)
    system.method.check_determinant("a coupling needs")
    if system.space.repeats:
        raise ValueError(
            f"there is no coupling on a mesh of {system.space.points} k-points, where each constraint repeats in every "
            "cell; use a supercell at the Γ point"
        )


def orthogonalised(a: Solution, b: Solution, *, method: str = DEFAULT) -> tuple[complex, float]:
    """H_ab after orthogonalisation, and |⟨a|b⟩|."""
    overlap, offset = _elements(a, b, method)
    if abs(overlap) > 1 - IDENTICAL:
        raise ValueError("the two states are identical")
    return offset / (1 - abs(overlap) ** 2), float(abs(overlap))


def _elements(a: Solution, b: Solution, method: str = DEFAULT) -> tuple[complex, complex]:
    """⟨a|b⟩, and ⟨a|H|b⟩ − ⟨a|b⟩(E_a + E_b)/2."""
    return require_finite("the coupling", _from_multipliers(a, b) if method == DEFAULT else transition_elements(a, b))


def _from_multipliers(a: Solution, b: Solution) -> tuple[complex, complex]:
    """In corresponding orbitals the overlap is diagonal, with entries s_i, and ⟨a|V|b⟩ = Σ_i V_ii Π_{j≠i} s_j.

    Nothing is divided, so this holds however small the overlap.
    """
    (left, potential_a), (right, potential_b) = _spin_orbitals(a), _spin_orbitals(b)
    u, singular, vh = np.linalg.svd(left.conj().T @ right)
    phase = np.linalg.det(u) * np.linalg.det(vh)
    diagonal = np.einsum("ki,ki->i", (left @ u).conj(), (potential_a + potential_b) @ right @ vh.conj().T)
    cofactors = np.where(np.eye(len(singular)), 1.0, singular).prod(axis=1)
    own = np.vdot(left, potential_a @ left).real + np.vdot(right, potential_b @ right).real
    return phase * singular.prod(), phase * (own * singular.prod() - diagonal @ cofactors) / 2


def _spin_orbitals(solution: Solution) -> tuple[Array, Array]:
    """The occupied spin orbitals and V, over the symmetrically orthonormalised AOs of both spins."""
    space, result = solution.system.space, solution.result
    (sector,) = space.sectors
    multipliers = solution.problem.multipliers(result)
    nothing = 0.0 * result.y  # gives V its shape where there is no constraint
    potential = (nothing + solution.problem.block.subgradient(multipliers)) / space.occupancy  # per electron

    def for_both_spins(point: so.Parts | Array) -> Array:
        """A restricted state's one block serves each spin."""
        return block_diag(*space.blocks(point) * space.occupancy)

    # States may have dropped different null spaces, so their own orthonormal bases need not agree.
    to_lowdin = np.kron(np.eye(2), power(sector.overlap, 0.5) @ sector.spatial)
    return to_lowdin @ for_both_spins(result.x), to_lowdin @ for_both_spins(potential) @ to_lowdin.conj().T


def _warn(states: Sequence[Solution], method: str, overlap: Array) -> list[str]:
    notes = numerical_notes(states)
    if method != DEFAULT and (largest := np.abs(np.triu(overlap, 1)).max()) > OVERLAPPING:
        notes.append(
            f"Two states overlap by {largest:.2f}. Unless the method is Hartree-Fock, its self-interaction then enters "
            "the transition-density coupling, which can be several times too strong."
        )
    if len(states) > 2 and (least := np.linalg.eigvalsh(overlap)[0]) < NEARLY_DEPENDENT:
        notes.append(
            f"The states are nearly linearly dependent: their overlap matrix has the eigenvalue {least:.1e}. That "
            "magnifies the errors of the couplings, and a root may lie far too low. Leave a state out."
        )
    for k, state in enumerate(states):
        if kinds := " and ".join(sorted(set(cheap_swaps(state).values()))):
            notes.append(
                f"State {k} has a nearly degenerate {kinds}, and the coupling depends strongly on its orientation. "
                "The strongest coupling is the largest over the orientations."
            )
        if method == DEFAULT and (state.diagnosis.undetermined or state.diagnosis.at_edge):
            notes.append(
                f"The multiplier of state {k} is not unique. The coupling is linear in the multipliers, so it is as "
                "uncertain as they are; read it as an order of magnitude, or use the method 'transition-density'."
            )
        if method == DEFAULT and _holds_charge_and_spin_of_roks(state):
            notes.append(
                f"State {k} is a ROKS state that holds both a charge and a spin, as promolecule targets do. The two "
                "move together, so their multipliers are ill-determined, and this coupling can be twice too large. "
                "Use the method 'transition-density'."
            )
        if (excess := _contamination(state)) > CONTAMINATED:
            notes.append(
                f"State {k} is spin-contaminated: <S^2> is {excess:.2f} too high, which can make a coupling far too "
                'weak. ROKS states are spin-pure; in a job file write orbitals = "restricted".'
            )
    for note in notes:
        warnings.warn(note, CouplingWarning, stacklevel=3)
    return notes


def _holds_charge_and_spin_of_roks(state: Solution) -> bool:
    acting = [row for row, multiplier in zip(state.problem.rows, state.multipliers, strict=True) if multiplier]
    return state.system.method.spin_pure and len({row.components for row in acting}) > 1


def _contamination(state: Solution) -> float:
    """Opposed spins on two fragments are meant, so a state that holds such a spin, or has none in all, has none."""
    space, method = state.system.space, state.system.method
    spin = abs(space.nelec[0] - space.nelec[1]) / 2
    held = [
        abs(value) for row, value in zip(state.problem.rows, state.populations, strict=True) if row.quantity == "spin"
    ]
    if not (space.unrestricted and spin) or len(method.kpoints) or max(held, default=0.0) > 2 * spin + 0.5:
        return 0.0
    return state.spin_square()[0] - spin * (spin + 1)
