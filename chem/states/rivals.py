"""Competing solutions: states that may be lower than a minimum, or nearly as low, and that no descent from it reaches.

Such a rival has the hole or electron in another orbital, on the other side of a slack range, or shared with the other
sign. Its energy is bracketed by one build of the surrogate and perturbation theory. It is then relaxed on the
surrogate, but only until the bracket answers the question. Last, one that is lower is solved for.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import splitopt as so

from ..systems.expansion import Energy
from ..systems.space import canonical
from .attempts import Attempts
from .degeneracy import Levels, Swap
from .keeping import compare
from .problem import StateProblem
from .signs import other_signs

WINDOW = 8e-3  # Eh; states this close mix under thermal motion, given the error of the surrogate
LOCAL_ERROR = 5e-3  # Eh; what a surrogate that `is_local` may err by for a swap
SWAP_GAIN = 5e-5  # Eh; a smaller gain from turning a hole is the anisotropy of the grid
SIGN_GAIN = 1e-6  # Eh; the two signs have nearly one density, so the errors of the grid cancel
HOP_MARGIN = 0.03  # Eh; the error of the estimate when both fragments relax
MOST_PARTNERS = 4  # a d shell
LEAST_GAP = 0.2  # Eh; keeps the perturbative relaxation of soft rotations finite
STRAY = 0.01  # electrons; the estimate omits the cost of restoring a constraint, which matters beyond this
ROUGHLY: dict[str, Any] = {"tol": 3e-4, "constraint_tol": 1e-5, "max_iter": 30}  # leaves an error of about 1e-6 Eh


@dataclass(frozen=True, eq=False)
class Rival:
    x: Any
    multipliers: Any
    cost: float  # the rise in the Lagrangian, less the relaxation to second order
    doubt: float  # the size of that relaxation, which may be wrong by as much again
    strays: bool  # from the constraints

    def is_above(self, cost: float) -> bool:
        return self.cost - self.doubt > cost

    @property
    def is_placed(self) -> bool:
        """Whether it is known to be above the `WINDOW`, or within it and no lower than the state."""
        within = self.is_above(-SWAP_GAIN) and self.cost + self.doubt < WINDOW
        return not self.strays and (within or self.is_above(WINDOW))


class Rivals:
    """Those of one converged result. Each kind is sought when it is first asked for."""

    def __init__(self, attempts: Attempts, result: so.Result) -> None:
        self.attempts = attempts
        self.problem = attempts.problem
        self.result = result
        self._surrogate = self.problem.approximation()
        self._energy = attempts.counted(self._surrogate)

    @cached_property
    def swaps(self) -> dict[Swap, tuple[str, Rival]]:
        """The swaps within a fragment that cost less than `WINDOW`, each with what it moves and where it leads."""
        found = {}
        for kind, family in self._levels.families() if self.problem.system.space.has_open_shells else ():
            for swap in family[:MOST_PARTNERS]:
                x = self._levels.swapped(swap)
                energy = self._energy
                rival = self._estimate(energy, x)
                if self._surrogate and self._surrogate.is_local and rival.cost < WINDOW + LOCAL_ERROR:
                    energy = self.attempts.counted(self.problem.approximation())
                    rival = self._estimate(energy, x)
                if rival.cost > WINDOW:
                    break
                if not rival.is_placed:
                    rival = self._relaxed(energy, x, so.Stationary(), until=lambda rival: rival.is_placed)
                if not rival.strays and rival.cost < WINDOW and not compare(self.problem, x, rival.x)[1]:
                    found[swap] = kind, rival
        return found

    def lower_swaps(self) -> Iterator[Rival]:
        rivals = (rival for _, rival in self.swaps.values() if rival.cost < -SWAP_GAIN)
        yield from filter(self._is_lower_exactly, sorted(rivals, key=lambda rival: rival.cost))

    def lower_hops(self) -> Iterator[Rival]:
        """A slack range does not say on which side of it a hole or an electron belongs."""
        block, slack = self.problem.block, self.result.multipliers == 0
        rows = np.flatnonzero(slack & ~block.equality) if self.problem.system.space.has_open_shells else ()
        for swap in dict.fromkeys(swap for row in rows for swap in self._levels.crossings(int(row))):
            yield from self._if_lower(self._levels.swapped(swap), HOP_MARGIN, SWAP_GAIN)

    def lower_signs(self) -> Iterator[Rival]:
        for x in other_signs(self.problem, self.result):
            yield from self._if_lower(x, -SIGN_GAIN, SIGN_GAIN)

    def _is_lower_exactly(self, rival: Rival) -> bool:
        """The coarse grid can favour one orientation of a hole by 0.1 mEh, so one full build comes before a solve."""
        value, gradient = self.problem.objective(self.problem.alignment(rival.x))
        lagrangian, gain = self._lagrangian(rival.x, rival.multipliers, value, gradient)
        return lagrangian - gain < self.result.value - SWAP_GAIN

    def _if_lower(self, x: Any, margin: float, gain: float) -> Iterator[Rival]:
        if self._estimate(self._energy, x).is_above(margin):
            return
        rival = self._relaxed(self._energy, x, so.Secant(second_order=False), until=lambda _: False)
        if not rival.strays and rival.cost < -gain:
            yield rival

    @cached_property
    def _levels(self) -> Levels:
        return Levels(self.problem, self.result)

    @cached_property
    def _base(self) -> tuple[float, float]:
        """The state's own Lagrangian on the surrogate, and what relaxing it there would gain."""
        result = self.result
        value, gradient = self._energy(result.y) if self._surrogate else (result.value, result.gradient)
        return self._lagrangian(result.x, result.multipliers, value, gradient)

    def _lagrangian(self, x: Any, multipliers: Any, value: float, gradient: Any) -> tuple[float, float]:
        """Its value, and what relaxing would gain."""
        block = self.problem.block
        values = block.measure(self.problem.alignment(x))
        work = float(multipliers @ (values - block.targets(values, multipliers)))
        return value + work, relaxation(self.problem, x, gradient + block.subgradient(multipliers))

    def _rival(self, x: Any, multipliers: Any, value: float, gradient: Any) -> Rival:
        base, base_gain = self._base
        lagrangian, gain = self._lagrangian(x, multipliers, value, gradient)
        strays = self.problem.block.violation(self.problem.alignment(x), multipliers) > STRAY
        return Rival(x, multipliers, (lagrangian - gain) - (base - base_gain), abs(gain - base_gain), strays)

    def _estimate(self, energy: Energy, x: Any) -> Rival:
        _ = self._base  # first, so that the surrogate is expanded about the state
        x = self.problem.manifold.nearest(x)
        return self._rival(x, self.result.multipliers, *energy(self.problem.alignment(x)))

    def _relaxed(self, energy: Energy, x: Any, solver: so.Solver, until: Callable[[Rival], bool]) -> Rival:
        seen: list[Rival] = []

        def check(point: so.Iterate) -> None:
            seen.append(self._rival(point.x, point.multipliers, point.value, point.gradient))
            if until(seen[-1]):
                raise StopIteration

        problem = so.Problem(energy, self.problem.manifold, block=self.problem.block)
        found = so.solve(
            problem, solver, x0=x, multipliers0=self.result.multipliers, callback=check, warn=False, **ROUGHLY
        )
        if found.status is so.Status.STOPPED:
            return seen[-1]
        return self._rival(found.x, found.multipliers, found.value, found.gradient)


def relaxation(problem: StateProblem, x: Any, hamiltonian: Any, downhill: bool = True) -> float:
    """What the orbitals would gain, to second order, by following the Hamiltonian.

    Without `downhill`, no electron may move to a level below its own.
    """
    space, gain = problem.system.space, 0.0
    slopes = space.blocks(problem.manifold.project(x, problem.alignment.pullback(x, hamiltonian)) / 2)
    blocks = zip(space.blocks(x), space.blocks(hamiltonian), slopes, space.fillings, strict=True)
    for occupied, matrix, slope, filling in blocks:
        (low, inside), (high, outside) = canonical(occupied, matrix)
        gaps = np.maximum(high[:, None] - low, filling * LEAST_GAP)
        allowed = downhill | (high[:, None] > low)
        gain += float((allowed * np.abs(outside.conj().T @ slope @ (occupied.conj().T @ inside)) ** 2 / gaps).sum())
    return gain
