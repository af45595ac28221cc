"""From a problem to its solution: the lowest state that can be found, or the one that is to be kept."""

from collections.abc import Callable
from dataclasses import replace
from enum import Enum
from itertools import chain

import numpy as np

import splitopt as so

from ..support.arrays import Array, same
from ..support.threads import serial_blas
from ..systems.space import Orbitals
from ..systems.start import Start
from .attempts import Attempts
from .conclusion import conclude
from .degeneracy import Swap
from .keeping import keep, without_escapes
from .problem import StateProblem
from .rivals import SIGN_GAIN, Rivals
from .settings import Settings
from .solution import Solution
from .trail import Trail
from .verification import verify_fock_matrix

Callback = Callable[[so.Iterate], object]

MOST_RIVALS = 4  # that one run moves on to; a d shell has no more


class Search(Enum):
    """How far a run looks for lower states, unless it is to keep its own."""

    LOWEST = "it leaves a saddle, and tries the rivals of a minimum"
    MINIMUM = "it leaves a saddle, and regains the bonding sign"
    NEARBY = "it only regains the bonding sign"


def solve(
    problem: StateProblem,
    settings: Settings,
    given: Orbitals | Array | None,
    began: float,
    callback: Callback | None = None,
    search: Search = Search.LOWEST,
    trail: Trail | None = None,
) -> Solution:
    """Solve from these orbitals, this density matrix or the guess. `began` is when the clock of the run started."""
    system = problem.system
    attempts = Attempts(problem, settings.limits(system) | {"callback": callback})
    experience = None if trail is None else trail.experience
    with serial_blas():
        start = _start(problem, given)
        verify_fock_matrix(problem)
        if system.method.smearing:  # no orbital is told from another, so there is no rival, and no state to lose
            nearby = settings.keep_state or search is Search.NEARBY
            solver = without_escapes(settings.solver) if nearby else settings.solver
            solution = conclude(attempts, settings, attempts.solve(solver, start, experience), began, swaps={})
        elif settings.keep_state and start.x is not None:
            origin = given if isinstance(given, Orbitals) else None
            solution = _kept(attempts, settings, origin, start, began, trail)
        elif settings.keep_state:  # a start that is no determinant is no state, so there is only its basin to keep
            result = attempts.solve(without_escapes(settings.solver), start)
            solution = conclude(attempts, settings, result, began, minimum=False)
        else:
            result, swaps = _lowest(attempts, settings.solver, start, search, experience)
            solution = conclude(attempts, settings, result, began, swaps=swaps)
    if solution.converged:
        remarks = system.method.check_occupations(solution.mo_energy, solution.mo_coeff, solution.mo_occ)
        solution = replace(solution, notes=(*solution.notes, *remarks))
    return solution


def _start(problem: StateProblem, given: Orbitals | Array | None) -> Start:
    system = problem.system
    start = system.space.start(system.turned(given) if isinstance(given, Orbitals) else given)
    fits = start.multipliers is None or np.shape(start.multipliers) == (len(problem.rows),)
    return start if fits else replace(start, multipliers=None)


def _lowest(
    attempts: Attempts, solver: so.Solver, start: Start, search: Search, experience: so.Experience | None
) -> tuple[so.Result, dict[Swap, str] | None]:
    """The result, and its nearly degenerate swaps if they have been sought."""
    solver = without_escapes(solver, "model") if search is Search.NEARBY else solver
    result = attempts.solve(solver, start, experience)
    # Looking for a degeneracy takes a few builds, so it waits for a coupling unless they are cheap.
    swapping = search is Search.LOWEST and attempts.problem.system.has_surrogate
    for _ in range(MOST_RIVALS + 1):
        if not result.converged:
            break
        rivals = Rivals(attempts, result)
        candidates = chain(
            () if start.is_guess else rivals.lower_signs(),  # from the guess, the first step tries both signs
            rivals.lower_hops() if search is Search.LOWEST else (),
            rivals.lower_swaps() if swapping else (),
        )
        tried = (attempts.solve(solver, Start(rival.x, multipliers=rival.multipliers)) for rival in candidates)
        lower = next((found for found in tried if found.converged and found.value < result.value - SIGN_GAIN / 2), None)
        if lower is None:
            return result, {swap: kind for swap, (kind, _) in rivals.swaps.items()} if swapping else None
        result = replace(lower, escapes=result.escapes + lower.escapes)
    return result, None


def _kept(
    attempts: Attempts, settings: Settings, origin: Orbitals | None, start: Start, began: float, trail: Trail | None
) -> Solution:
    here = attempts.problem.system.mol.atom_coords()
    has_moved = origin is not None and origin.coordinates is not None and not same(origin.coordinates, here)
    kept = keep(attempts, settings.solver, start, origin is not None and origin.minimum, trail)
    if kept.result.converged and not has_moved:
        for rival in Rivals(attempts, kept.result).lower_signs():
            attempts.notes.append(
                f"The shared hole or electron has kept its antibonding sign. The state with the other sign is about "
                f"{-1e3 * rival.cost:.2g} mEh lower; a run without keep_state goes there."
            )
    return conclude(attempts, settings, kept.result, began, minimum=kept.minimum, overlap=kept.overlap, origin=start)
