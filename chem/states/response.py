"""How the populations of a state answer small potentials, while its constraints go on holding.

An operator A is a matrix like those of the constraints. Adding t⟨A_j, Y⟩ to the energy changes ⟨A_i, Y⟩ by χ_ij t.
"""

import copy
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import splitopt as so

from ..support.arrays import Array
from ..systems import System
from ..systems.space import Orbitals, canonical
from .problem import StateProblem
from .solution import Solution
from .solving import solve
from .trail import Trail

TOLERANCE = 1e-6  # of the orbital gradient, at most; a response is a small difference of populations
PROBE = 1e-3  # times the width of the smearing: a potential that the occupations answer linearly
DEPENDENT = 1e-10  # the share of the largest response below which constraints repeat each other


@dataclass(frozen=True, eq=False)
class Column:
    """The response of all populations to one potential, in electrons per Eh."""

    slopes: Array
    nonlinearity: float  # the share by which the change of the energy departs from that of a linear response


class Response:
    """The response of a converged state. It may be taken on another `system` that can hold the same density.

    A fixed `potential` makes up for what that system lacks of the state's own.
    """

    def __init__(self, solution: Solution, system: System, potential: Any = None) -> None:
        tol = min(solution.settings.tol, TOLERANCE)
        self._settings = replace(solution.settings, tol=tol, keep_state=True)
        self._trail = Trail()  # for the solver's experience, which no added potential changes
        self._problem = StateProblem(system, solution.problem.weights, solution.problem.rows, solution.problem.tol)
        if potential is not None:
            self._problem = _with_potential(self._problem, potential)
        start = solution.orbitals() if system is solution.system else solution.make_rdm1()
        self.state = self._solve(self._problem, start)
        self._start = replace(self.state.orbitals(), minimum=solution.minimum)

    def bare(self, operators: Sequence[Any]) -> Array:
        """χ₀, the response at a fixed Fock matrix, in electrons per Eh."""
        block = self._problem.block
        acts = (block.lower == block.upper) | (self.state.result.multipliers != 0)
        everything = [*operators, *(self._problem.matrices[row] for row in np.flatnonzero(acts))]
        changes = map(self._bare_change, everything)
        free = np.array([[so.inner(operator, change) for operator in everything] for change in changes])
        own = slice(len(operators))
        held = slice(len(operators), None)
        return np.asarray(
            free[own, own] - free[own, held] @ np.linalg.pinv(free[held, held], DEPENDENT) @ free[held, own]
        )

    def _bare_change(self, operator: Any) -> Any:
        """dY/dt, from first-order perturbation theory, or with smearing from a difference."""
        space = self._problem.system.space
        hamiltonian = self.state.hamiltonian
        if isinstance(fantope := space.manifold, so.Fantope):
            step = PROBE * fantope.width
            ahead, behind = (fantope.fill(hamiltonian + t * operator).y for t in (step, -step))
            return (ahead - behind) / (2 * step)
        changes = []
        for x, fock, potential in zip(*map(space.blocks, (self.state.result.x, hamiltonian, operator)), strict=True):
            (occupied_levels, occupied), (empty_levels, empty) = canonical(x, fock)
            mixing = empty.conj().T @ potential @ occupied / (occupied_levels - empty_levels[:, None])
            half = empty @ mixing @ occupied.conj().T
            changes.append(half + half.conj().T)
        return space.point(changes)

    def screened(self, operators: Sequence[Any], perturbed: int, shift: float) -> Column:
        """A column of χ, from the self-consistent states with a fixed multiplier of ±`shift`, in Eh.

        In a linear response the energy changes by the multiplier times the mean of the populations before and after.
        """
        operator = operators[perturbed]
        before = self.state.result
        raised = self._solve(_with_potential(self._problem, shift * operator), self._start).result
        lowered = self._solve(_with_potential(self._problem, -shift * operator), self._opposite(raised)).result
        slopes = np.array([so.inner(each, raised.y - lowered.y) for each in operators]) / (2 * shift)
        departures = [
            abs(after.value - before.value - multiplier * so.inner(operator, before.y + after.y) / 2)
            for multiplier, after in ((shift, raised), (-shift, lowered))
        ]
        return Column(slopes, max(departures) / abs(slopes[perturbed] * shift**2 / 2))

    def _opposite(self, moved: so.Result) -> Orbitals:
        """The start for the opposite potential: as far from the state as `moved` is, on its other side."""
        space = self._problem.system.space
        before = self.state.result
        x = space.nearest(2 * before.y - moved.y, before.x)
        _, mo_coeff, mo_occ = space.orbitals(x, self.state.hamiltonian)
        return replace(self._start, mo_coeff=mo_coeff, mo_occ=mo_occ)

    def _solve(self, problem: StateProblem, start: Any) -> Solution:
        found = solve(problem, self._settings, start, time.perf_counter(), trail=self._trail)
        if not found.converged:
            raise RuntimeError(f"a state of the linear response did not converge: {found.result.status.message}")
        return found


def _with_potential(problem: StateProblem, potential: Any) -> StateProblem:
    changed = copy.copy(problem)
    changed.bias = potential if problem.bias is None else problem.bias + potential
    return changed
