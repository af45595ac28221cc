"""The reports of `cdft run` and `cdft check`."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from pyscf.data import nist

import splitopt as so

from ..job import Job
from ..properties.report import cell_lines, field, state_text, vector_text
from ..support.threads import serial_blas
from ..support.units import GPA

MILLI_EV = 1e3 * nist.HARTREE2EV
NULLABLE = ("spin_square", "overlap", "gap", "spin")  # elsewhere None stands for a number that was not finite


def outcome_text(outcome: dict[str, Any]) -> str:
    outcome = _with_nan(outcome) if "not_finite" in outcome else outcome
    earlier = outcome.get("earlier", [])
    titles = [f"After {' and '.join(part['task'])}\n\n" for part in earlier]
    titles.append("At the end\n\n" * bool(earlier))
    return "\n\n".join(title + _results(part) for title, part in zip(titles, [*earlier, outcome], strict=True))


def _with_nan(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: None if value is None and key in NULLABLE else _with_nan(value) for key, value in data.items()}
    if isinstance(data, list):
        return list(map(_with_nan, data))
    return math.nan if data is None else data


def _results(outcome: dict[str, Any]) -> str:
    if "scan" in outcome:
        return "\n".join(_scan(outcome))
    sections = [
        f"State {state['name']}\n" * bool(state["name"]) + "\n".join(_state(state)) for state in outcome["states"]
    ]
    findings = {"crossing": _crossing, "coupling": _coupling, "ci": _ci, "marcus": _marcus, "exchange": _exchange}
    findings["hubbard"] = _hubbard
    for task, lines in findings.items():
        if task in outcome:
            sections.append(
                "\n".join([*lines(outcome), *(field("Note", note) for note in outcome[task].get("notes", ()))])
            )
    return "\n\n".join(sections)


def _state(state: dict[str, Any]) -> Iterator[str]:
    yield state_text(state | {"notes": []})
    if "stress" in state:
        yield from _stress(state["stress"])
    if steps := state.get("optimisation"):
        yield "\n" + field("Geometry, Å", f"{steps['message']} ({len(steps['energies'])} gradients)")
        for i, (symbol, position) in enumerate(zip(state["symbols"], state["positions"], strict=True)):
            yield field(f"  {i} {symbol}", vector_text(position))
        if steps.get("enthalpies"):
            yield field("Enthalpy", f"{steps['enthalpies'][-1]:.10f} Eh, E + pV at {steps['pressure']:g} GPa")
    if "frequencies" in state:
        yield "\n" + field("Frequencies, /cm", " ".join(f"{value:.1f}" for value in state["frequencies"]) or "none")
    if "hessian_atoms" in state:
        yield field("  of the atoms", ", ".join(map(str, state["hessian_atoms"])) + "; the others are fixed")
    if gas := state.get("thermochemistry"):
        yield field("Zero point", f"{gas['zero_point_energy']:.6f} Eh, without any imaginary (negative) frequency")
        yield field(
            "Gibbs energy", f"{gas['gibbs_energy']:.6f} Eh, as an ideal gas at {gas['temperature']:g} K and 1 atm"
        )
        shape = "linear" if gas["linear"] else "not linear"
        yield field("  rotor", f"{shape}, with the symmetry number {gas['symmetry_number']}")
    yield from ("\n" + field("Note", note) for note in state["notes"])


def _stress(stress: list[list[float]]) -> Iterator[str]:
    tensor = np.round(np.array(stress) / GPA, 4) + 0.0
    yield "\nStress, GPa"
    for axis, row in zip("xyz", tensor, strict=True):
        yield field(f"  {axis}", " ".join(f"{entry:+10.4f}" for entry in row))
    yield field("  pressure", f"{0.0 - tensor.trace() / 3:+10.4f}")


def _energy(value: float) -> str:
    return f"{value:.4e} Eh = {value * MILLI_EV:.4g} meV"


def _crossing(outcome: dict[str, Any]) -> Iterator[str]:
    found = outcome["crossing"]
    yield field(
        "Crossing", f"{found['energy']:.8f} Eh; the gradient along the seam is {found['seam_gradient']:.1e} Eh/bohr"
    )


def _coupling(outcome: dict[str, Any]) -> Iterator[str]:
    found = outcome["coupling"]
    yield field("Coupling", f"{_energy(found['value'])} ({found['method']})")
    if len(found["members"]) * len(found["members"][0]) > 1:
        yield field("  strongest", _energy(found["strongest"]))
        yield from (
            field("  members, meV", "  ".join(f"{value * MILLI_EV:.2f}" for value in row)) for row in found["members"]
        )
    yield field("  overlap", f"{found['overlap']:.4e}")


def _ci(outcome: dict[str, Any]) -> Iterator[str]:
    for k, (energy, weights) in enumerate(zip(outcome["ci"]["energies"], outcome["ci"]["weights"], strict=True)):
        shares = ", ".join(
            f"{weight:.4f} {state['name']}" for weight, state in zip(weights, outcome["states"], strict=True)
        )
        yield field(f"CI root {k}", f"{energy:.10f} Eh; weights {shares}")


def _marcus(outcome: dict[str, Any]) -> Iterator[str]:
    found = outcome["marcus"]
    for name, key in (
        ("Reorganisation", "reorganisation_energy"),
        *[("  the solvent's", "outer_reorganisation_energy")] * bool(found["outer_reorganisation_energy"]),
        ("Driving force", "driving_force"),
        ("Barrier", "barrier"),
    ):
        yield field(name, _energy(found[key]))
    yield field("Rate", f"{found['rate']:.3e} per second at {found['temperature']:g} K")


def _exchange(outcome: dict[str, Any]) -> Iterator[str]:
    found = outcome["exchange"]
    yield field("Exchange J", f"{found['value']:.4e} Eh = {found['wavenumbers']:.4g} /cm, for H = -2 J S_A.S_B")
    yield field("  Yamaguchi's", f"{found['yamaguchi']:.4e} Eh")
    if "per_bond" in found:
        yield field("  per bond", _energy(found["per_bond"]))


def _hubbard(outcome: dict[str, Any]) -> Iterator[str]:
    found = outcome["hubbard"]
    for k, site in enumerate(found["sites"]):
        u, j = found["site_u"][k], found["site_j"][k]
        responses = f"bare {found['bare_response'][k][k]:.4f}, screened {found['response'][k][k]:.4f} per eV"
        yield field(site, f"U = {u:.2f} eV, J = {j:.2f} eV; response: {responses}")


def _scan(outcome: dict[str, Any]) -> Iterator[str]:
    key = "free_energy" if all("free_energy" in state for state in outcome["states"]) else "energy"
    columns = "multipliers, Eh | the atoms' charges | their moments"
    yield f"{outcome['scan']['label']:>24} {key.replace('_', ' ') + ', Eh':>17} {'builds':>7}  {columns}"
    for value, state in zip(outcome["scan"]["values"], outcome["states"], strict=False):
        multipliers = " ".join(f"{round(mu, 6) + 0.0:+.6f}" for mu in state["multipliers"])
        flag = "" if state["converged"] else "  NOT CONVERGED"
        atoms = _atoms_in_a_row(state)
        yield f"{value:24.6g} {state[key]:17.10f} {state['fock_builds']:7d}  {multipliers}{atoms}{flag}"
    if fit := outcome.get("heisenberg"):
        for k, shell in enumerate(fit["shells"], 1):
            place = f"{shell['neighbours']:g} neighbours at {shell['distance']:.3f} Å"
            yield field(f"J of shell {k}", f"{_energy(shell['coupling'])}, for H = -2 J S_i.S_j; {place}")
        yield field("  residual", _energy(fit["residual"]))
    yield from (
        field("Note", note) for note in dict.fromkeys(note for state in outcome["states"] for note in state["notes"])
    )


def _atoms_in_a_row(state: dict[str, Any]) -> str:
    """Their charges, and their moments, or the lengths of those if they are not collinear."""
    moments = state.get("atomic_moments", [])
    is_collinear = all(math.hypot(x, y) < 5e-5 for x, y, _ in moments)
    rows = state.get("atomic_charges", []), [vector[2] if is_collinear else math.hypot(*vector) for vector in moments]
    return "".join(" | " + " ".join(f"{round(number, 3) + 0.0:+.3f}" for number in row) for row in rows if row)


def _numbering(names: list[str]) -> str:
    """Which atoms are of which element, since a file's symmetry may have made them."""
    runs = [list(run) for _, run in groupby(range(len(names)), names.__getitem__)]
    return ", ".join(f"{run[0]}{f'-{run[-1]}' * (len(run) > 1)} {names[run[0]]}" for run in runs)


def _moments_text(moments: Sequence[Sequence[float]]) -> str:
    """Numbers if all lie along z, and else vectors."""
    if any(x or y for x, y, _ in moments):
        return "moments " + " ".join(f"({x:.3g}, {y:.3g}, {z:.3g})" for x, y, z in moments)
    return "moments " + " ".join(f"{z:.3g}" for _, _, z in moments)


def check_text(job: Job) -> Iterator[str]:
    """What was read comes first, since setting up a large system takes a while, or fails."""
    method = job.method
    names = ["ghost-" * (i in (method.ghosts or ())) + symbol for i, (symbol, _) in enumerate(job.atoms)]
    formula = " ".join(f"{name}{count if count > 1 else ''}" for name, count in Counter(names).items())
    counts = f"charge {method.charge}, multiplicity {method.multiplicity}, {method.electrons(job.atoms)} electrons"
    yield field("Crystal" if method.crystal else "Molecule", f"{formula}, {counts}")
    yield field("Atoms", _numbering(names))
    yield from (field(f"  {symbol}", method.basis_words(symbol)) for symbol in dict(job.atoms))
    states = job.unsolved()
    mol = states[0].mol
    system = states[0].system()
    yield from cell_lines(system.description())
    yield field("Method", f"{method.orbitals} {method.xc}/{method.basis}, {mol.nao} basis functions")
    if smearing := method.smearing:
        spin = "fixed" if system.space.fixes_spin else "free"
        yield field("Smearing", f"{smearing['method']}, {smearing['sigma']:g} Eh; the total spin is {spin}")
    samples = f", for each of {job.samples.count} random samples" if job.samples else ""
    yield field("Task", ", then ".join(job.tasks) + samples)
    if "cell" in job.options:
        yield field("  the cell", f"relaxes too, at {job.options['pressure']:g} GPa")
    if job.fixed:
        atoms = (f"{atom}{' (in part)' * (len(directions) < 3)}" for atom, directions in job.fixed.items())
        yield field("Fixed atoms", ", ".join(atoms))
    needed, useful = system.memory()
    yield field(
        "Memory",
        f"about {min(useful, max(needed, mol.max_memory)):.0f} MB with max_memory = {mol.max_memory:.0f}; "
        f"at least {needed:.0f} MB, and no gain beyond {useful:.0f} MB",
    )
    yield from (field("Note", note) for note in system.notes())
    for plan, state in zip(job.states, states, strict=True):
        yield from [f"\nState {plan.name}"] * bool(plan.name)
        if plan.initial_moments:
            yield field("Start", f"multiplicity {plan.multiplicity}; {_moments_text(plan.initial_moments)}")
        problem = state.settings().problem(state.system(), reference=False)
        if problem.system.method.is_multicollinear_gga and not method.noncollinear:
            yield field("Note", 'By default this GGA is multicollinear, which is slow. Try noncollinear = "local".')
        with serial_blas():
            ranges = so.reachable_ranges(problem)
        for j, (row, ends) in enumerate(zip(state.rows(), ranges, strict=True)):
            yield "\n" + field(f"Constraint {j}", f"{row.words} ({problem.weights.name} weights)")
            yield field("  target", f"the ground state's {row.lower:+g}" if row.relative else row.target_words)
            yield field("  reachable", row.range_words(*ends))
        for fragment in plan.promolecule:
            yield field(
                "Promolecule",
                f"atoms {', '.join(map(str, fragment.atoms))}: charge {fragment.charge}, spin {fragment.spin}",
            )
        if job.scan and job.scan.constraints:
            for constraints in job.scan.constraints.values():
                state.set(constraints=constraints).settings().problem(problem.system, reference=False)
