"""From a problem to its solution: the lowest state that can be found, or the one that is to be kept."""

from collections.abc import Callable
from dataclasses import replace
from enum import Enum
from itertools import chain
from typing import Any

import numpy as np

import splitopt as so

from ..support.arrays import Array, same
from ..support.threads import serial_blas
from ..systems.space import Orbitals
from .attempts import Attempts
from .conclusion import conclude
from .keeping import keep, without_escapes
from .problem import StateProblem
from .rivals import SIGN_GAIN, Rivals
from .settings import Settings
from .solution import Solution
from .trail import Trail
from .verification import verify_fock_matrix

Callback = Callable[[so.Iterate], object]

MOST_RIVALS = 4  # that one run moves on to; a d shell has no more
NEARLY = 1e-4  # residuals that leave the energy right to far less than any gain from a rival


class Search(Enum):
    """How far a run looks for lower states, unless it is to keep its own."""

    LOWEST = "it leaves a saddle, and tries the rivals of a minimum"
    MINIMUM = "it leaves a saddle, and regains the bonding sign"
    NEARBY = "it only regains the bonding sign"


def solve(
    problem: StateProblem,
    settings: Settings,
    start: Orbitals | Array | None,
    began: float,
    callback: Callback | None = None,
    search: Search = Search.LOWEST,
    trail: Trail | None = None,
) -> Solution:
    """Solve from these orbitals, this density matrix or the guess. `began` is when the clock of the run started."""
    system, attempts = problem.system, Attempts(problem, settings.limits(problem.system) | {"callback": callback})
    with serial_blas():
        arguments = _arguments(problem, start)
        verify_fock_matrix(problem)
        if system.method.smearing:  # no orbital is told from another, so there is no rival, and no state to lose
            nearby = settings.keep_state or search is Search.NEARBY
            solver = without_escapes(settings.solver) if nearby else settings.solver
            result = attempts.solve(solver, experience=trail and trail.experience, **arguments)
            result = result if nearby else _past_hidden_saddles(attempts, solver, result)
            solution = conclude(attempts, settings, result, began, swaps={})
        elif settings.keep_state and "x0" in arguments:
            solution = _kept(attempts, settings, start, arguments, began, trail)
        elif settings.keep_state:  # a start that is no determinant is no state, so there is only its basin to keep
            result = attempts.solve(without_escapes(settings.solver), **arguments)
            solution = conclude(attempts, settings, result, began, minimum=False)
        else:
            solution = _lowest(attempts, settings, arguments, search, began, trail)
    if solution.converged:
        remarks = system.method.check_occupations(solution.mo_energy, solution.mo_coeff, solution.mo_occ)
        solution = replace(solution, notes=(*solution.notes, *remarks))
    return solution


def _arguments(problem: StateProblem, start: Orbitals | Array | None) -> dict[str, Any]:
    system = problem.system
    arguments = system.space.start(system.turned(start) if isinstance(start, Orbitals) else start)
    if np.shape(arguments.get("multipliers0", 0)) != (len(problem.rows),):
        arguments.pop("multipliers0", None)
    return arguments


def _lowest(
    attempts: Attempts, settings: Settings, arguments: dict[str, Any], search: Search, began: float, trail: Trail | None
) -> Solution:
    solver = without_escapes(settings.solver, "model") if search is Search.NEARBY else settings.solver
    result, rivals = attempts.solve(solver, experience=trail and trail.experience, **arguments), None
    result = result if search is Search.NEARBY else _past_hidden_saddles(attempts, solver, result)
    # Looking for a degeneracy takes a few builds, so it waits for a coupling unless they are cheap.
    swapping = search is Search.LOWEST and attempts.problem.system.has_coarse_model
    for _ in range(MOST_RIVALS + 1):
        if not (result.converged or _is_stuck_near_a_minimum(result)):
            break
        rivals = Rivals(attempts, result)
        candidates = chain(
            rivals.lower_signs() if arguments else (),  # from the guess, the solver's first step tries both signs
            rivals.lower_hops() if search is Search.LOWEST else (),
            rivals.lower_swaps() if swapping and result.converged else (),
        )
        tried = (attempts.solve(solver, x0=rival.x, multipliers0=rival.multipliers) for rival in candidates)
        lower = next((found for found in tried if found.converged and found.value < result.value - SIGN_GAIN / 2), None)
        if lower is None:
            break
        result, rivals = replace(lower, escapes=result.escapes + lower.escapes), None
    swaps = (
        {swap: kind for swap, (kind, _) in rivals.swaps.items()} if rivals and swapping and result.converged else None
    )
    return conclude(attempts, settings, result, began, swaps=swaps)


def _past_hidden_saddles(attempts: Attempts, solver: so.Solver, result: so.Result) -> so.Result:
    """The solver seeks negative curvature on the surrogate. If that lacks a term, the search is made on full builds."""
    escapes = isinstance(solver, so.Auto | so.Secant) and solver.second_order in (True, "auto")
    for _ in range(MOST_RIVALS if escapes and not attempts.problem.system.surrogate_sees_saddles else 0):
        if not result.converged or so.diagnose(attempts.problem, result).eigengap > attempts.problem.saddle_gap:
            break
        if check := so.stability(attempts.problem, result):
            break
        lower = attempts.solve(solver, x0=check.x, multipliers0=result.multipliers)
        if not (lower.converged and lower.value < result.value - SIGN_GAIN):
            attempts.notes.append("The state is a saddle point, but the way down from it led to no lower state.")
            break
        result = replace(lower, escapes=result.escapes + lower.escapes + 1)
    return result


def _is_stuck_near_a_minimum(result: so.Result) -> bool:
    """A functional is rough where a fragment has no electron of one spin. A rival may be lower, and smooth too."""
    unfinished = result.status in (so.Status.STALLED, so.Status.MAX_ITER)
    return unfinished and max(result.stationarity, result.feasibility) < NEARLY


def _kept(
    attempts: Attempts, settings: Settings, start: Any, arguments: dict[str, Any], began: float, trail: Trail | None
) -> Solution:
    system = attempts.problem.system
    origin = start if isinstance(start, Orbitals) else None
    minimum = origin is not None and origin.minimum
    has_moved = (
        origin is not None and origin.coordinates is not None and not same(origin.coordinates, system.mol.atom_coords())
    )
    kept = keep(attempts, settings.solver, arguments["x0"], arguments.get("multipliers0"), minimum, trail)
    if kept.result.converged and not has_moved:
        for rival in Rivals(attempts, kept.result).lower_signs():
            attempts.notes.append(
                f"The shared hole or electron has kept its antibonding sign. The state with the other sign is about "
                f"{-1e3 * rival.cost:.2g} mEh lower; a run without keep_state goes there."
            )
    return conclude(
        attempts, settings, kept.result, began, minimum=kept.minimum, overlap=kept.overlap, origin=arguments
    )
