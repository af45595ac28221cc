"""What a chemist needs to know about a state, beyond its numbers."""

from collections.abc import Iterable, Iterator, Sequence

import splitopt as so

from .moments import moment_notes
from .problem import StateProblem
from .rivals import WINDOW

ZERO_GAP = 1e-3  # Eh
NO_MOMENT = 1e-3  # unpaired electrons


def notes(
    problem: StateProblem,
    result: so.Result,
    diagnosis: so.Diagnosis,
    gap: float,
    degenerate: Iterable[str],
    overlap: float | None,
) -> Iterator[str]:
    runaway = [j for j in diagnosis.runaway if j not in diagnosis.at_edge]
    undetermined = [j for j in diagnosis.undetermined if j not in diagnosis.runaway]
    if result.status is so.Status.LOST:
        yield (
            f"The state was lost: an occupied orbital keeps only {overlap:.0%} of itself, so these numbers are those "
            "of another state. No stationary state was found near the start; it may not exist with this geometry and "
            "these constraints."
        )
    if result.status is so.Status.NO_GAP:
        yield (
            f"There is no gap across the k-points: the lowest empty level lies {gap:+.4f} Eh from the highest occupied "
            "one. The same number of bands at every k-point cannot describe a metal, so this energy is too high. It "
            "needs smearing: mf.smearing(sigma=0.01), or smearing = 0.01 in a job file."
        )
    if result.status is so.Status.EDGE_OF_REACH:
        yield (
            "The run was ended because a target lies at the boundary of its attainable range in this basis: only a "
            "badly distorted state, with no finite multiplier, meets it. Move the target 1e-4 inside, or use "
            "promolecule targets."
        )
    elif diagnosis.at_edge:
        yield (
            f"The target of {_named(diagnosis.at_edge)} lies at the boundary of its attainable range in this basis, "
            "where the multiplier can grow without bound and means nothing. If it is large, the orbitals are distorted "
            "to remove their last tails, and the energy can be far too high. Move the target 1e-4 inside, or use "
            "promolecule targets."
        )
    if runaway:
        yield (
            f"The multiplier of {_named(runaway)} is running away: the target is close to the boundary of its "
            "attainable range, and the state is strongly distorted."
        )
    if undetermined:
        yield (
            f"The multiplier of {_named(undetermined)} is not unique: whole electrons sit on distant fragments, so any "
            "value in an interval fits. The middle of the interval is given. The energy does not depend on the choice."
        )
    if diagnosis.redundant:
        yield f"The targets of {_named(diagnosis.redundant)} depend on each other, and get least-norm multipliers."
    if result.converged and abs(gap) <= ZERO_GAP and not problem.system.method.smearing:
        yield f"The gap is nearly zero ({gap:.1e} Eh): the target needs an occupied and an empty level to mix."
    if result.converged and gap < -ZERO_GAP:
        yield f"The gap is inverted ({gap:.4f} Eh): an empty orbital lies below an occupied one."
    for kind in sorted(set(degenerate)):
        yield (
            f"The {kind} is nearly degenerate: states with it in another orbital lie within about "
            f"{WINDOW * 1e3:g} mEh, and may couple very differently."
        )
    sizes = zip(problem.rows, problem.block.measure(result.y), strict=True)
    for row in (row for row, size in sizes if row.is_length and size < NO_MOMENT):
        yield f"The moment on {row.region.words} has collapsed, so its direction and its field mean nothing."
    if problem.initial_moments is not None:
        yield from moment_notes(
            problem.initial_moments, problem.system.mol, problem.system.space, result.y, problem.rows
        )
    if problem.fixed.any():
        yield (
            f"With a fixed multiplier μ it is E + μN = {result.value:.10f} Eh that is least, and that forces and "
            "optimisations follow. It is given as e_free."
        )
    is_the_saddle = any(record.phase == "saddle check" and record.value == result.value for record in result.history)
    if is_the_saddle and result.converged and not (diagnosis.at_edge or diagnosis.undetermined):
        yield "The state is a saddle point, but the way down from it led to no lower state."
    elif result.escapes and not is_the_saddle:
        yield "The solver met a saddle point and escaped from it. Other states may lie close to this one."
    if problem.rows and problem.system.space.repeats:
        yield (
            f"With {problem.system.space.points} k-points, each constraint repeats in every cell, and the energy "
            "and the targets are per cell. A single defect or polaron needs a supercell."
        )
    yield from problem.weights.notes(problem.system) if problem.rows else ()
    yield from problem.system.method.notes()
    yield from problem.system.notes()
    if not result.converged:
        yield failure_note(result)


def failure_note(result: so.Result) -> str:
    residuals = f"stationarity {result.stationarity:.1e}, feasibility {result.feasibility:.1e}"
    return f"The run has not converged: {result.status.message} ({residuals})."


def _named(indices: Sequence[int]) -> str:
    return f"constraint{'s' * (len(indices) > 1)} {', '.join(map(str, indices))}"
