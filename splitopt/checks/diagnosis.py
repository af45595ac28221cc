"""What a result does not show at a glance: its eigengap, and how far its multipliers can be trusted."""

import math
from dataclasses import dataclass

import numpy as np

from ..driver.result import Result
from ..linalg.arrays import Array
from ..projectors.frame import relaxed_scale
from ..projectors.multipliers import freedoms, redundancies
from ..projectors.nested import frames
from ..statement.problem import SplittingProblem, is_relaxed, require_projectors
from .reach import lowest_point

RUNAWAY = 10.0  # a constraint term this many times the curvature scale is no longer a perturbation
EDGE = 100.0  # a value within this many tolerances of the end of its range lies on the edge


@dataclass(frozen=True)
class Diagnosis:
    """The outcome of `diagnose`. The tuples hold indices of constraints.

    Attributes
    ----------
    eigengap : float
        Of F = ∇f + Σ μ_j W_j. It is negative if X is not F's lowest subspace, and NaN on a `Fantope`.
    redundant : tuple of int
        Those that are dependent on the manifold. They share the least-norm multipliers.
    undetermined : tuple of int
        Those whose gradient vanishes, so that a whole interval of multipliers fits.
    runaway : tuple of int
        Those whose multiplier dwarfs the objective's own scale.
    at_edge : tuple of int
        Those at the boundary of their attainable range.
    """

    eigengap: float
    redundant: tuple[int, ...]
    undetermined: tuple[int, ...]
    runaway: tuple[int, ...]
    at_edge: tuple[int, ...]


def diagnose(problem: SplittingProblem, result: Result, constraint_tol: float = 1e-8) -> Diagnosis:
    """Find a result's eigengap, and how far its multipliers can be trusted. It never calls the objective.

    Parameters
    ----------
    problem : SplittingProblem
        With `Stiefel` or `Flag`, `Gram` and `Affine`; or the relaxation of one.
    result : Result
        From solving it.
    constraint_tol : float, default 1e-8
        That of the run, in the constraints' units.

    Returns
    -------
    Diagnosis

    Raises
    ------
    ValueError
        If the problem is of another kind.
    """
    block, mu = require_projectors(problem, "diagnose"), result.multipliers
    hamiltonian = result.gradient + block.subgradient(mu)
    if is_relaxed(problem):
        gap, free, scale = math.nan, [], relaxed_scale(result.y, result.gradient)
    else:
        at = frames(problem.manifold).at
        gap, scale = at(result.x, hamiltonian).gap, at(result.x, result.gradient).scale
        free = [found.direction for found in freedoms(problem, result.x, hamiltonian, constraint_tol)]
    large = np.abs(mu) * block.matrices.spectral_norms > RUNAWAY * scale

    def on_edge(nu: Array) -> bool:
        slack = nu @ block.measure(result.y - lowest_point(problem, block.subgradient(nu), result.x))
        return bool(slack <= EDGE * constraint_tol * np.abs(nu).sum())

    suspects = [sign * nu for nu in free for sign in (1, -1)] + ([mu * large] if large.any() else [])
    return Diagnosis(
        eigengap=gap,
        redundant=_involved(list(redundancies(problem, result.y).T)),
        undetermined=_involved(free),
        runaway=tuple(np.flatnonzero(large).tolist()),
        at_edge=_involved([nu for nu in suspects if on_edge(nu)]),
    )


def _involved(directions: list[Array]) -> tuple[int, ...]:
    return tuple(sorted({int(j) for nu in directions for j in np.flatnonzero(np.abs(nu) > 1e-2 * np.abs(nu).max())}))
