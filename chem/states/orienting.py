"""Pointing a degenerate hole or electron in a direction that the surroundings give, and not the axes or the grid."""

from typing import Any

import numpy as np

import splitopt as so

from ..support.arrays import Array
from ..support.threads import serial_blas
from .degeneracy import Levels, Swap
from .neighbours import cheap_swaps
from .problem import StateProblem
from .solution import Solution

SPLITTING = 3e-3  # Eh; well above a grid's anisotropy, and it acts only within the degenerate shell
ROUNDS = 3  # the shell's orbitals relax as the hole turns, and each round leaves a tenth of the error from that
FLAT = 1e-9  # electrons; a weight that varies less over the shell prefers no direction


def oriented_density(solution: Solution, weight: Array) -> Array:
    """As `density_components`, for the degenerate partner with the most electrons in this AO weight matrix."""
    system, space = solution.system, solution.system.space
    swaps = list(cheap_swaps(solution)) if space.has_open_shells else []
    if not swaps:
        return solution.density_components()
    problem = StateProblem(system, solution.problem.weights, [], 1.0)
    orthonormal = space.bases[0].T @ weight @ space.bases[0]
    result, limits = solution.result, solution.settings.limits(system)
    shells = _shells(Levels(problem, result), swaps)
    with serial_blas():
        for _ in range(ROUNDS):
            problem.bias = space.point([_attraction(shell, orthonormal) for shell in shells])
            found = so.solve(problem, so.Auto(second_order=True), x0=result.x, warn=False, **limits)
            if not found.converged:
                raise RuntimeError(f"turning the degenerate hole of a fragment failed: {found.status.message}")
            result = found
            shells = _nearest_orbitals(Levels(problem, result), shells)
    system.release()
    return space.components(np.asarray(space.density(result.y)))


def _shells(levels: Levels, swaps: list[Swap]) -> list[Array]:
    """For each spin, the orbitals that the swaps empty and fill."""
    members = ({i for swap in swaps if swap.spin == spin for i in (swap.occupied, swap.empty)} for spin in range(2))
    return [orbitals[:, sorted(chosen)] for orbitals, chosen in zip(levels.orbitals, members, strict=True)]


def _nearest_orbitals(levels: Levels, shells: list[Array]) -> list[Array]:
    found = []
    for orbitals, shell in zip(levels.orbitals, shells, strict=True):
        shares = ((shell.T @ orbitals) ** 2).sum(axis=0)
        found.append(orbitals[:, np.argsort(-shares)[: shell.shape[1]]])
    return found


def _attraction(shell: Array, weight: Array) -> Any:
    """A potential within the shell, whose levels are spread over `SPLITTING` in the order of their weights."""
    if shell.size:
        shares, mixtures = np.linalg.eigh(shell.T @ weight @ shell)
        if np.ptp(shares) > FLAT:
            orbitals = shell @ mixtures
            return (orbitals * SPLITTING * (shares.mean() - shares) / np.ptp(shares)) @ orbitals.T
    return np.zeros_like(weight)
