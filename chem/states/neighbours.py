"""The states close to a solution: those below a saddle, and those with a hole or an electron in another orbital."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import splitopt as so

from ..support.threads import serial_blas
from ..systems.start import Start
from .attempts import Attempts
from .conclusion import conclude
from .degeneracy import Levels, Swap, choose_swap
from .keeping import keep
from .rivals import Rivals
from .solution import Solution
from .solving import Callback


class StateLostError(RuntimeError):
    """No stationary state was found with the hole or electron in the orbital asked for."""


def stability(solution: Solution) -> so.Stability:
    with _building(solution.require_converged()):
        return so.stability(solution.problem, solution.result)


def cheap_swaps(solution: Solution) -> dict[Swap, str]:
    """The swaps to nearly degenerate states, each with what it moves."""
    known = solution.neighbours
    if known.swaps is None:
        with _building(solution):
            rivals = Rivals(Attempts(solution.problem, {}), solution.result)
            known.swaps = {swap: kind for swap, (kind, _) in rivals.swaps.items()}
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
                known.notes.append(f"A degenerate partner is missing, so `strongest` may be too small: {error}.")
                solution.add_note(known.notes[-1], so.ConvergenceWarning)
        known.members = found
    return [solution, *known.members]


def choose(
    solution: Solution, hole: str | int | None, electron: str | int | None, callback: Callback | None
) -> Solution:
    """The state with its hole or unpaired electron in the orbital named."""
    solution.system.method.check_determinant("choosing an orbital needs")
    swap = choose_swap(Levels(solution.require_converged().problem, solution.result), hole, electron)
    return solution if swap is None else _swapped(solution, swap, callback)


def _swapped(solution: Solution, swap: Swap, callback: Callback | None) -> Solution:
    began, settings = time.perf_counter(), replace(solution.settings, keep_state=True)
    attempts = Attempts(solution.problem, settings.limits(solution.system) | {"callback": callback})
    with _building(solution):
        x = Levels(solution.problem, solution.result).swapped(swap)
        kept = keep(attempts, so.Auto(), Start(x, multipliers=solution.result.multipliers), minimum=False)
        if not kept.result.converged:
            raise StateLostError(f"no state stays with an electron moved from orbital {swap.occupied} to {swap.empty}")
        return conclude(attempts, settings, kept.result, began, minimum=False, overlap=kept.overlap)


@contextmanager
def _building(solution: Solution) -> Iterator[None]:
    """For Fock builds on a finished solution, which should not go on holding their integrals."""
    try:
        with serial_blas():
            yield
    finally:
        solution.system.release()
