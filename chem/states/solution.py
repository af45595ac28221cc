"""What a run gives."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

import numpy as np

import splitopt as so

from ..populations.constraints import Constraint, Electrons, Moment, Transfer
from ..support.arrays import Array, Mole
from ..support.validation import require_finite
from ..systems import System
from ..systems.space import Orbitals
from .degeneracy import Swap
from .problem import StateProblem
from .settings import Settings


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """The outcome of one run, which never changes. Couplings, exchange and exports take one in place of a state.

    Attributes
    ----------
    converged, e_tot, e_free, entropy, populations, multipliers, overlap, notes
        As on `CDFT`.
    mo_coeff, mo_occ, mo_energy, fock_builds, coarse_builds, reference_builds, seconds, result, diagnosis
        As on `CDFT`. The arrays are read-only.
    gap : float
        Between the occupied and the empty levels, with the constraining potential, in Eh.
    all_notes : list of str
        `notes`, and then those of later work on the state.
    problem, settings, description, minimum, lost_from, neighbours, moved_from, gradients
        What the workflows need to go on from this state.
    """

    e_tot: float
    e_free: float  # e_tot − sigma × entropy + Σ μN for fixed μ; multipliers and forces are its derivatives
    entropy: float
    converged: bool
    multipliers: Array
    populations: Array
    overlap: float | None  # of a kept state with the one that it came from
    notes: tuple[str, ...]
    gap: float = field(repr=False)  # between the occupied and the empty levels, with the constraining potential
    mo_energy: Array = field(repr=False)
    mo_coeff: Array = field(repr=False)
    mo_occ: Array = field(repr=False)
    fock_builds: int = field(repr=False)
    coarse_builds: int = field(repr=False)
    reference_builds: int = field(repr=False)
    seconds: float = field(repr=False)
    result: so.Result = field(repr=False)
    diagnosis: so.Diagnosis = field(repr=False)
    problem: StateProblem = field(repr=False)
    settings: Settings = field(repr=False)
    description: str = field(repr=False)  # of the constraints, weights, starting moments and molecule
    minimum: bool = field(repr=False)  # known to be one
    lost_from: Orbitals | None = field(repr=False)  # the state that a run has failed to keep
    neighbours: Neighbours = field(repr=False)
    moved_from: Solution | None = field(default=None, repr=False)  # where a lost state was last known
    gradients: dict[bool, Array] = field(default_factory=dict, repr=False)  # those computed, by `grid_response`
    all_notes: list[str] = field(default_factory=list, repr=False)  # `notes`, then those of later work on the state

    def __post_init__(self) -> None:
        arrays = self.multipliers, self.populations, self.mo_energy, self.mo_coeff, self.mo_occ
        require_finite("the state", (self.e_tot, self.e_free, *arrays))
        for array in arrays:
            array.flags.writeable = False
        for note in self.notes:
            self.add_note(note)

    def add_note(self, note: str, warning: type[Warning] | None = None) -> None:
        """Record what later work has found out about this state, and raise it as a `warning` if one is given."""
        if note not in self.all_notes:
            self.all_notes.append(note)
        if warning is not None:
            warnings.warn(note, warning, stacklevel=3)

    @property
    def system(self) -> System:
        """What holds the method, the orbital space and the Fock build."""
        return self.problem.system

    @property
    def mol(self) -> Mole:
        """The molecule or cell."""
        return self.system.mol

    @property
    def moments(self) -> Array:
        """The moment of each `Moment` constraint, one in each row, in unpaired electrons."""
        return self._by_site(self.populations)

    @property
    def fields(self) -> Array:
        """The field B = −μ that holds each moment in place, in Eh per unpaired electron."""
        return -self._by_site(self.multipliers)

    @property
    def torques(self) -> Array:
        """The torque B × m on each moment, in Eh per radian."""
        return np.cross(self.fields, self.moments)

    @property
    def hamiltonian(self) -> Any:
        """The Fock matrix with the constraining potential, in the solver's terms."""
        return self.result.gradient + self.problem.block.subgradient(self.result.multipliers)

    def make_rdm1(self) -> Array:
        """The density matrix over the atomic orbitals, in PySCF's shape."""
        return self.system.method.exported_density(self.mo_coeff, self.mo_occ)

    def spin_square(self) -> tuple[float, float]:
        """⟨S²⟩ and the multiplicity that it implies."""
        return self.system.method.spin_square(self.mo_coeff, self.mo_occ)

    def density_components(self) -> Array:
        """The AO matrices of the electron density and of the x, y and z spin densities, each for every sector."""
        return self.system.space.components(np.asarray(self.make_rdm1()))

    def orbitals(self) -> Orbitals:
        """The start for a run that goes on from here. A lost state is sought again, and never passed on as found."""
        overlap, coordinates = self.system.space.overlap, self.mol.atom_coords()
        own = Orbitals(self.mo_coeff, self.mo_occ, overlap, self.result.multipliers, None, coordinates, self.minimum)
        return self.lost_from or own

    def fixed_targets(self) -> list[Constraint]:
        """The constraints, with each `Transfer` replaced by the electron counts that it came to."""
        rows, fixed = iter(self.problem.rows), list[Constraint]()
        for constraint in self.settings.constraints:
            targets = [next(rows).lower for _ in constraint.populations(self.mol)]
            if isinstance(constraint, Transfer) and constraint.multiplier is None:
                fixed += map(Electrons, (constraint.source, constraint.sink), targets)
            else:
                fixed.append(constraint)
        return fixed

    def require_converged(self) -> Solution:
        """This solution, or a `ValueError` with the reason why it has not converged."""
        if not self.converged:
            raise ValueError(f"the state is not converged: {self.result.status.message}")
        return self

    def _by_site(self, entries: Array) -> Array:
        owned = [isinstance(c, Moment) for c in self.settings.constraints for _ in c.populations(self.mol)]
        return entries[owned].reshape(-1, 3)


@dataclass(eq=False)
class Neighbours:
    """A cache of what is known about the states close to a solution. None means that nobody has asked yet."""

    swaps: dict[Swap, str] | None = None  # those of little cost, each with what it moves
    members: list[Solution] | None = None  # the states that they lead to
    notes: list[str] = field(default_factory=list)  # on members that could not be found


class Holder(Protocol):
    """What holds the solution of its latest run, as `CDFT` does."""

    @property
    def solution(self) -> Solution: ...


Solved: TypeAlias = Solution | Holder


def solution_of(state: Any) -> Solution:
    """Users may pass a solution, or the `CDFT` object that holds it."""
    if isinstance(state, Solution):
        return state
    if not hasattr(type(state), "solution"):
        raise TypeError(f"the states must be CDFT objects or their solutions, not {type(state).__name__}")
    return state.solution
