"""Couplings between constrained states, and configuration interaction among them.

Following Wu and Van Voorhis (J. Chem. Phys. 125, 164105), state b is taken as an eigenstate of H + V_b, with
V_b = Σ μ_j W_j. So ⟨a|H|b⟩ = (E_b + ⟨b|V_b|b⟩) ⟨a|b⟩ − ⟨a|V_b|b⟩, which is averaged with the same for a.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag, eigh

import splitopt as so

from ..cdft import CDFT
from ..support.arrays import Array, MeanField, power, same

SETTINGS = ("functionals", "dispersion corrections", "solvents", "ECPs")
DISTINCT = 0.1  # members closer than this to linear dependence differ by relaxation more than by orientation
IDENTICAL = 1e-7  # 1 − |overlap|, or an eigenvalue of the overlap matrix, below which states are not independent


class CouplingWarning(UserWarning):
    """A coupling that needs care in its use."""


@dataclass(frozen=True, eq=False)
class Coupling:
    """`value` is |H_ab| in Eh between exactly these two states, orthogonalised; `overlap` is |⟨a|b⟩|."""

    value: float
    overlap: float
    notes: list[str]
    states: tuple[CDFT, CDFT] = field(repr=False)

    @cached_property
    def _signed(self) -> Array:
        return np.array([[orthogonalised(a, b)[0] for b in self.states[1].members()] for a in self.states[0].members()])

    @property
    def members(self) -> Array:
        """The couplings from `a.members()`, in rows, to `b.members()`. The first use solves for those states."""
        return np.abs(self._signed)

    @property
    def strongest(self) -> float:
        """The largest coupling over all orientations of nearly degenerate holes or electrons.

        That is the largest singular value of the couplings between orthonormal combinations of the members. It is their
        largest entry if they are lined up, and does not depend on the angles at which a freely turning hole rests.
        """
        left, right = (_orthonormal_combinations(state.members()) for state in self.states)
        return float(np.linalg.norm(left.conj().T @ self._signed @ right, 2))


def _orthonormal_combinations(states: Sequence[CDFT]) -> Array:
    values, vectors = np.linalg.eigh([[1.0 if a is b else _elements(a, b)[0] for b in states] for a in states])
    return vectors[:, values > DISTINCT] / np.sqrt(values[values > DISTINCT])


def coupling(a: CDFT, b: CDFT) -> Coupling:
    """The electronic coupling of two converged states of one molecule. Their constraints may differ."""
    value, overlap = orthogonalised(a, b)
    return Coupling(float(abs(value)), overlap, _warn([a, b]), (a, b))


@dataclass(frozen=True, eq=False)
class ConfigurationInteraction:
    """Root k has the energy `energies[k]`, and `weights[k, i]` of state i (Löwdin's weights, which add up to 1)."""

    energies: Array
    weights: Array
    coefficients: Array = field(repr=False)  # root by state, like the weights
    hamiltonian: Array = field(repr=False)
    overlap: Array = field(repr=False)
    notes: list[str] = field(repr=False)


def configuration_interaction(states: Sequence[CDFT]) -> ConfigurationInteraction:
    """CDFT-CI (Wu, Cheng and Van Voorhis, J. Chem. Phys. 127, 164119): diagonalise H among the states."""
    states = list(states)
    check_comparable(states)
    energies = np.array([state.e_tot for state in states])
    dtype = states[0].mo_coeff.dtype
    overlap, offsets = np.eye(len(states), dtype=dtype), np.zeros((len(states),) * 2, dtype)
    for i, j in combinations(range(len(states)), 2):
        overlap[i, j], offsets[i, j] = _elements(states[i], states[j])
        overlap[j, i], offsets[j, i] = overlap[i, j].conj(), offsets[i, j].conj()
    if np.linalg.eigvalsh(overlap)[0] < IDENTICAL:
        raise ValueError("the states are linearly dependent: some are identical, or a sum of the others")
    hamiltonian = offsets + overlap * (energies[:, None] + energies) / 2
    roots, vectors = eigh(hamiltonian - energies.min() * overlap, overlap)
    weights = np.abs(power(overlap, 0.5) @ vectors).T ** 2
    return ConfigurationInteraction(roots + energies.min(), weights, vectors.T, hamiltonian, overlap, _warn(states))


def check_comparable(states: Sequence[CDFT], *, same_spin: bool = True) -> None:
    """Raise an error unless all are converged states of one molecule, by one method."""
    if not states or not all(isinstance(state, CDFT) for state in states):
        raise TypeError("the states must be CDFT objects")
    for k, state in enumerate(states):
        if not state.converged:
            raise ValueError(f"state {k} is not converged" + (": call run() first" if state.result is None else ""))
    first, *others = (state._solution().system for state in states)
    for other in others:
        a, b = first.space, other.space
        if first.mol.elements != other.mol.elements or not same(first.mol.atom_coords(), other.mol.atom_coords()):
            raise ValueError("the states have different geometries")
        if not same(a.overlap, b.overlap) or first.mol._basis != other.mol._basis:
            raise ValueError("the states have different basis sets")
        if sum(a.nelec) != sum(b.nelec) or (same_spin and not a.spinor and a.nelec != b.nelec):
            raise ValueError(f"the states have different electron counts: {a.nelec} and {b.nelec}")
        if a.spinor != b.spinor:
            raise ValueError("noncollinear states cannot be mixed with collinear ones")
        for what, mine, theirs in zip(SETTINGS, _settings(first.mf), _settings(other.mf), strict=True):
            if mine != theirs:
                raise ValueError(f"the states have different {what}")


def _settings(mf: MeanField) -> tuple[object, ...]:
    functional = mf._numint.libxc.parse_xc(mf.xc) if hasattr(mf, "xc") else "hf"
    solvent = getattr(mf, "with_solvent", None)
    return repr(functional), mf.disp, (type(solvent), getattr(solvent, "eps", None)), mf.mol._ecp


def orthogonalised(a: CDFT, b: CDFT) -> tuple[complex, float]:
    """H_ab after orthogonalisation, and |⟨a|b⟩|."""
    check_comparable([a, b])
    overlap, offset = _elements(a, b)
    if abs(overlap) > 1 - IDENTICAL:
        raise ValueError("the two states are identical")
    return offset / (1 - abs(overlap) ** 2), float(abs(overlap))


def _elements(a: CDFT, b: CDFT) -> tuple[complex, complex]:
    """⟨a|b⟩, and ⟨a|H|b⟩ − ⟨a|b⟩(E_a + E_b)/2.

    In corresponding orbitals the overlap is diagonal, with entries s_i, and ⟨a|V|b⟩ = Σ_i V_ii Π_{j≠i} s_j. Nothing is
    divided, so this holds however small the overlap.
    """
    (left, potential_a), (right, potential_b) = _spin_orbitals(a), _spin_orbitals(b)
    u, singular, vh = np.linalg.svd(left.conj().T @ right)
    phase = np.linalg.det(u) * np.linalg.det(vh)
    diagonal = np.einsum("ki,ki->i", (left @ u).conj(), (potential_a + potential_b) @ right @ vh.conj().T)
    cofactors = np.where(np.eye(len(singular)), 1.0, singular).prod(axis=1)
    own = np.vdot(left, potential_a @ left).real + np.vdot(right, potential_b @ right).real
    return phase * singular.prod(), phase * (own * singular.prod() - diagonal @ cofactors) / 2


def _spin_orbitals(state: CDFT) -> tuple[Array, Array]:
    """The occupied spin orbitals and V, over the symmetrically orthonormalised AOs of both spins."""
    problem, result = state._solution(), state.result
    space = problem.system.space
    potential: so.Parts | Array = problem.block.subgradient(result.multipliers) + 0.0 * result.y
    orbitals, potentials = (space.blocks(point) * space.occupancy for point in (result.x, potential / space.occupancy))
    to_lowdin = np.kron(np.eye(2), power(space.overlap, 0.5) @ space.spatial)
    return to_lowdin @ block_diag(*orbitals), to_lowdin @ block_diag(*potentials) @ to_lowdin.T


def _warn(states: Sequence[CDFT]) -> list[str]:
    notes = []
    for k, state in enumerate(states):
        if kinds := " and ".join(sorted(set(state._degenerate().values()))):
            notes.append(
                f"State {k} has a nearly degenerate {kinds}, and the coupling depends strongly on its orientation. "
                "The strongest coupling is the largest over the orientations."
            )
        state._solution().system.release()
        if state.diagnosis.undetermined or state.diagnosis.at_edge:
            notes.append(
                f"The multiplier of state {k} is not unique. The coupling is linear in the multipliers, so it is as "
                "uncertain as they are; read it as an order of magnitude."
            )
    for note in notes:
        warnings.warn(note, CouplingWarning, stacklevel=3)
    return notes
