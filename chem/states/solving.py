"""From a problem to its solution."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

import splitopt as so

from ..populations.constraints import Moment
from ..support.arrays import Array
from ..support.threads import serial_blas
from ..systems.space import Orbitals
from .degeneracy import degenerate_swaps
from .notes import notes
from .problem import StateProblem
from .settings import Settings, describe
from .solution import Neighbours, Solution
from .verification import verify_fock_matrix

Callback = Callable[[so.Iterate], object]


def solve(
    problem: StateProblem, settings: Settings, start: Orbitals | Array | None, callback: Callback | None, began: float
) -> Solution:
    """Solve from these orbitals, this density matrix or the guess. `began` is when the clock of the run started."""
    with serial_blas():
        arguments: dict[str, Any] = problem.system.space.start(start)
        if np.shape(arguments.get("multipliers0", 0)) != (len(problem.rows),):
            arguments.pop("multipliers0", None)
        verifying, solver = verify_fock_matrix(problem), settings.solver
        if settings.keep_state and solver in ("auto", "secant"):
            solver = (so.Auto if solver == "auto" else so.Secant)(second_order=False)
        result = so.solve(problem, solver, callback=callback, **settings.limits(), **arguments)
        solution = conclude(problem, settings, result, began)
    if solution.converged:
        problem.system.method.check_occupations(solution.mo_energy, solution.mo_coeff, solution.mo_occ)
    return replace(solution, fock_builds=solution.fock_builds + verifying)


def conclude(problem: StateProblem, settings: Settings, result: so.Result, began: float) -> Solution:
    """The solver's result in a chemist's terms."""
    if not np.isfinite(result.value):
        raise FloatingPointError("the first Fock build gave an energy or a Fock matrix that is not finite")
    system, neighbours, searching = problem.system, Neighbours(), 0
    # Looking for a degeneracy takes a few builds, so it waits for a coupling unless they are cheap.
    if result.converged and system.has_coarse_model and not settings.keep_state:
        neighbours.swaps, searching = degenerate_swaps(problem, result)
    diagnosis = so.diagnose(problem, result, settings.constraint_tol)
    hamiltonian = result.gradient + problem.block.subgradient(result.multipliers)
    mo_energy, mo_coeff, mo_occ = system.space.orbitals(result.x, hamiltonian)
    axes = [c.axes() if isinstance(c, Moment) else np.eye(len(c.populations(system.mol))) for c in settings.constraints]
    to_cartesian, ground = block_diag(np.zeros((0, 0)), *axes), system.ground_state
    return Solution(
        e_tot=result.value,
        converged=result.converged,
        multipliers=to_cartesian @ result.multipliers,
        populations=to_cartesian @ problem.block.measure(result.y),
        notes=tuple(notes(problem, result, diagnosis, (neighbours.swaps or {}).values())),
        mo_energy=mo_energy,
        mo_coeff=mo_coeff,
        mo_occ=mo_occ,
        fock_builds=result.evaluations,
        coarse_builds=result.approximate_evaluations + searching,
        reference_builds=ground.evaluations if ground and problem.has_reference else 0,
        seconds=time.perf_counter() - began,
        result=result,
        diagnosis=diagnosis,
        problem=problem,
        settings=settings,
        description=describe(settings.constraints, settings.weights, system.mol),
        neighbours=neighbours,
    )
