"""The solver's result in a chemist's terms."""

import time
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

import splitopt as so

from ..populations.constraints import Moment
from ..systems.space import Orbitals
from ..systems.start import Start
from .attempts import Attempts
from .degeneracy import Swap
from .distortion import distortion_notes
from .notes import notes
from .settings import Settings, describe
from .solution import Neighbours, Solution

LEAST_BAND_GAP = 1e-4  # Eh; bands that touch, as in graphene, come no closer than the mesh's error
JUDGED = (so.Status.CONVERGED, so.Status.STALLED, so.Status.MAX_ITER)  # the ends at which the levels mean something


def conclude(
    attempts: Attempts,
    settings: Settings,
    result: so.Result,
    began: float,
    *,
    minimum: bool = True,
    overlap: float | None = None,
    origin: Start | None = None,
    swaps: dict[Swap, str] | None = None,
) -> Solution:
    """`overlap` is that of a kept state with its `origin`."""
    if not np.isfinite(result.value):
        raise FloatingPointError("the first Fock build gave an energy or a Fock matrix that is not finite")
    problem, system, result = attempts.problem, attempts.problem.system, attempts.total(result)
    diagnosis = so.diagnose(problem, result, settings.constraint_tol)
    hamiltonian = result.gradient + problem.block.subgradient(result.multipliers)
    mo_energy, mo_coeff, mo_occ = orbitals = system.space.orbitals(result.x, hamiltonian)
    levels, _, filled = system.space.block_orbitals(result.x, hamiltonian) if system.method.spin_pure else orbitals
    gap = system.space.gap(levels, filled)
    metallic = system.space.repeats and gap < LEAST_BAND_GAP and not system.method.smearing
    if metallic and result.status in JUDGED and (minimum or not result.converged):
        result = replace(result, status=so.Status.NO_GAP)
    axes = [c.axes() if isinstance(c, Moment) else np.eye(len(c.populations(system.mol))) for c in settings.constraints]
    to_cartesian, ground = block_diag(np.zeros((0, 0)), *axes), system.ground_state
    said = [
        *notes(problem, result, diagnosis, gap, (swaps or {}).values(), overlap),
        *distortion_notes(problem, result),
    ]
    lost_from = None
    if origin and result.status is so.Status.LOST:
        _, coefficients, _ = system.space.orbitals(problem.manifold.nearest(origin.x), hamiltonian)
        multipliers = np.zeros(0) if origin.multipliers is None else origin.multipliers
        lost_from = Orbitals(coefficients, mo_occ, system.space.overlap, multipliers)
    return Solution(
        e_tot=problem.energy(result),
        e_free=result.value,
        entropy=system.space.entropy(result.y),
        converged=result.converged,
        multipliers=to_cartesian @ problem.multipliers(result),
        populations=to_cartesian @ problem.block.measure(result.y),
        overlap=overlap,
        gap=gap,
        notes=(*said, *attempts.notes),
        mo_energy=mo_energy,
        mo_coeff=mo_coeff,
        mo_occ=mo_occ,
        fock_builds=result.evaluations,
        coarse_builds=result.approximate_evaluations,
        reference_builds=ground.evaluations if ground and problem.has_reference else 0,
        seconds=time.perf_counter() - began,
        result=result,
        diagnosis=diagnosis,
        problem=problem,
        settings=settings,
        description=describe(settings.constraints, settings.weights, system.mol, settings.initial_moments),
        minimum=minimum and result.converged,
        lost_from=lost_from,
        neighbours=Neighbours(swaps),
    )
