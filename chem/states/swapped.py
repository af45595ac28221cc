"""Converging on the state after a swap, which is often a saddle: turning the hole back lowers the energy.

To stay on it, the turn is pinned by a further constraint ⟨u|Y|v⟩ = t between the two orbitals, and t is adjusted until
the pin's multiplier vanishes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import splitopt as so

from .degeneracy import Levels, Swap

PIN_STEPS = 10
DIIS_CYCLES = 100
KEPT = 0.4  # the squared overlap with its start below which a state has turned into another; a 45° turn leaves half


class StateLostError(RuntimeError):
    """No stationary state was found with the hole or electron in the orbital asked for."""


def solve_swapped(levels: Levels, swap: Swap, rivals: Sequence[Swap], **options: Any) -> so.Result:
    """The stationary state after a swap. `rivals` are other swaps that it could turn into."""
    problem, start = levels.problem, levels.occupied(levels.swapped(swap))
    spent = list(_pinned_runs(levels, swap, rivals, **options))
    x, mu, m = spent[-1].x, spent[-1].multipliers, len(problem.block)
    solver: so.Solver = so.Auto(second_order=False)
    if np.linalg.norm(mu[m:]) > options["tol"] and problem.block.equality.all():
        # The state has a way down that evades the pins. DIIS seeks a stationary point, so it does not take that way.
        x, mu, solver = start, levels.result.multipliers, so.DoubleLoop()
        options["max_iter"] = min(options["max_iter"] or DIIS_CYCLES, DIIS_CYCLES)
    spent.append(so.solve(problem, solver, x0=x, multipliers0=mu[:m], warn=False, **options))
    if not spent[-1].converged or np.linalg.det(start[swap.spin].T @ spent[-1].x[swap.spin]) ** 2 < KEPT:
        raise StateLostError(f"no state stays with an electron moved from orbital {swap.occupied} to {swap.empty}")
    return replace(
        spent[-1],
        iterations=sum(result.iterations for result in spent),
        evaluations=sum(result.evaluations for result in spent),
        approximate_evaluations=sum(result.approximate_evaluations for result in spent),
    )


def _pinned_runs(levels: Levels, swap: Swap, rivals: Sequence[Swap], **options: Any) -> Iterator[so.Result]:
    """Solve with pins against swapping back and against the rivals, and move the pins until they exert no force."""
    problem, orbitals = levels.problem, levels.orbitals[swap.spin]
    others = [rival for rival in rivals if rival.spin == swap.spin and rival != swap]
    pairs = {(swap.occupied, swap.empty)}
    pairs |= {(rival.occupied, swap.occupied) for rival in others if rival.empty == swap.empty}
    pairs |= {(swap.empty, rival.empty) for rival in others if rival.occupied == swap.occupied}
    pins = []
    for u, v in sorted(pairs):
        half = np.outer(orbitals[:, u], orbitals[:, v]) / 2
        pins.append([(half + half.T) * (spin == swap.spin) for spin in (0, 1)])

    m, solver, tol = len(problem.block), so.Auto(second_order=False), options.pop("tol")
    x, mu = levels.occupied(levels.swapped(swap)), np.append(levels.result.multipliers, np.zeros(len(pins)))
    turns, last = np.zeros(len(pins)), None
    for _ in range(PIN_STEPS):
        lower, upper = [*problem.block.lower, *turns], [*problem.block.upper, *turns]
        block = so.Affine([*problem.matrices, *pins], lower=lower, upper=upper)
        pinned = so.Problem(problem.objective, problem.manifold, block=block, approximation=problem.approximation())
        yield (result := so.solve(pinned, solver, x0=x, multipliers0=mu, warn=False, tol=tol / 2, **options))
        x, mu = result.x, result.multipliers
        if np.linalg.norm(mu[m:]) <= tol:
            return
        step = np.full(len(pins), 0.02)  # a probe; after it, the secant method
        if last is not None:
            step = -mu[m:] * (turns - last[0]) / np.where(mu[m:] == last[1], np.inf, mu[m:] - last[1])
        last, turns = (turns, mu[m:]), np.clip(turns + np.clip(step, -0.15, 0.15), -0.45, 0.45)
