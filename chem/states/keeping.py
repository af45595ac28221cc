"""Keeping a state: converging on the stationary point nearest a start, and seeing whether it is the same state.

Two determinants are compared in corresponding orbitals, which pair their occupied orbitals one to one. The `overlap` is
the least squared overlap of a pair. Unlike that of the determinants, it does not fall with the size of the molecule.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

import splitopt as so

from ..support.arrays import Array
from ..systems.start import Start
from .attempts import Attempts
from .problem import StateProblem
from .trail import Trail

KEPT = 0.4  # the overlap below which a state has turned into another; a turn by 45° leaves one half
DEMANDED = 0.1  # electrons by which the exchange of an orbital must approach the targets, to count as their doing
CYCLES = 150  # for the stationary solver, which then has no such point nearby


@dataclass(frozen=True, eq=False)
class Kept:
    result: so.Result
    overlap: float
    minimum: bool  # it was one, and has been followed as one


def without_escapes(solver: so.Solver, second_order: Literal[False, "model"] = False) -> so.Solver:
    """The solver, told not to step down from a saddle if it is one of those that do."""
    if not isinstance(solver, so.Auto | so.Secant):
        return solver
    return replace(solver, second_order=solver.second_order and second_order)


def keep(attempts: Attempts, solver: so.Solver, start: Start, minimum: bool, trail: Trail | None = None) -> Kept:
    """A known minimum is followed by a minimiser, anything else by Newton's method. Each falls back on the other.

    Any other solver than `Auto` or `Secant` is the user's choice, and is only checked. A `trail` serves the first
    attempt alone.
    """
    solvers = [solver]
    if (minimiser := without_escapes(solver)) is not solver:
        solvers = [minimiser, so.Stationary()] if minimum else [so.Stationary(), minimiser]
    failures: list[Kept] = []
    for each in solvers:
        newton = isinstance(each, so.Stationary)
        most = CYCLES if newton else None
        if trail is None or failures:
            result = attempts.solve(each, start, most=most)
        else:
            x, mu = trail.predict(attempts.problem.system, start.x, start.multipliers)
            result = attempts.solve(each, Start(x, multipliers=mu), trail.experience, most)
        overlap, lost = compare(attempts.problem, start.x, result.x)
        found = Kept(replace(result, status=so.Status.LOST) if lost else result, overlap, minimum and not newton)
        if found.result.converged or result.status is so.Status.STOPPED:
            return found
        failures.append(found)
    lost_ones = [failure for failure in failures if failure.result.status is so.Status.LOST]
    return max(lost_ones or failures, key=lambda failure: failure.overlap)


def compare(problem: StateProblem, origin: Any, x: Any) -> tuple[float, bool]:
    """The overlap, and whether an orbital has been exchanged for no reason that the constraints give."""
    space, block = problem.system.space, problem.block
    origin = problem.manifold.nearest(origin)
    values, least, lost = block.measure(problem.alignment(origin)), 1.0, False

    def distance(populations: Array) -> float:
        return float(np.linalg.norm(populations - np.clip(populations, block.lower, block.upper)))

    for k, (before, after) in enumerate(zip(space.blocks(origin), space.blocks(x), strict=True)):
        left, cosines, right = np.linalg.svd(before.conj().T @ after)
        least = min(least, float(cosines.min(initial=1.0)) ** 2)
        for i in np.flatnonzero(cosines**2 < KEPT):
            old, new = before @ left[:, i], after @ right[i].conj()
            weights = [space.blocks(matrix)[k] for matrix in problem.matrices]
            shift = np.array([np.vdot(new, w @ new).real - np.vdot(old, w @ old).real for w in weights])
            lost |= distance(values + shift) > distance(values) - DEMANDED
    return least, lost
