"""The states close to a solution: those below a saddle, and those with a hole or an electron in another orbital."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import splitopt as so

from ..support.threads import serial_blas
from .degeneracy import Levels, Swap, choose_swap, degenerate_swaps
from .solution import Solution
from .solving import Callback, conclude
from .swapped import StateLostError, solve_swapped


def stability(solution: Solution) -> so.Stability:
    with _building(solution.require_converged()):
        return so.stability(solution.problem, solution.result)


def cheap_swaps(solution: Solution) -> dict[Swap, str]:
    """The swaps to nearly degenerate states, each with what it moves."""
    known = solution.neighbours
    if known.swaps is None:
        with _building(solution):
            known.swaps = degenerate_swaps(solution.problem, solution.result)[0]
    return known.swaps


def members(solution: Solution, callback: Callback | None = None) -> list[Solution]:
    """The solution, and those with its nearly degenerate hole or electron in another orbital."""
    known = solution.require_converged().neighbours
    if known.members is None:
        found = []
        for swap in cheap_swaps(solution):
            try:
                found.append(_swapped(solution, swap, callback))
            except StateLostError as error:
                known.notes.append(f"A member is missing, so `strongest` may be too small: {error}.")
                warnings.warn(known.notes[-1], so.ConvergenceWarning, stacklevel=3)
        known.members = found
    return [solution, *known.members]


def choose(
    solution: Solution, hole: str | int | None, electron: str | int | None, callback: Callback | None
) -> Solution:
    """The state with its hole or unpaired electron in the orbital named."""
    swap = choose_swap(Levels(solution.require_converged().problem, solution.result), hole, electron)
    return solution if swap is None else _swapped(solution, swap, callback)


def _swapped(solution: Solution, swap: Swap, callback: Callback | None) -> Solution:
    began, settings = time.perf_counter(), replace(solution.settings, keep_state=True)
    levels, rivals = Levels(solution.problem, solution.result), list(cheap_swaps(solution))
    with _building(solution):
        result = solve_swapped(levels, swap, rivals, callback=callback, **settings.limits())
        return conclude(solution.problem, settings, result, began)


@contextmanager
def _building(solution: Solution) -> Iterator[None]:
    """For Fock builds on a finished solution, which should not go on holding their integrals."""
    try:
        with serial_blas():
            yield
    finally:
        solution.system.release()
