"""A solved state as plain data, and that data as text."""

import math
import textwrap
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..states.solution import Solution
from .export import atomic_fields, atomic_populations

WIDTH = 100

_known_atoms = WeakKeyDictionary[Solution, dict[str, Any]]()


def summary(state: Solution) -> dict[str, Any]:
    """Everything that the report shows, ready for JSON."""
    problem, result = state.problem, state.result
    values, multipliers = problem.block.measure(result.y).tolist(), problem.multipliers(result).tolist()
    atoms = _atoms(state)
    rows = zip(problem.rows, values, multipliers, strict=True)
    return {
        "converged": state.converged,
        "status": result.status.value,
        "energy": state.e_tot,
        "multipliers": state.multipliers.tolist(),
        "populations": state.populations.tolist(),
        "constraints": [
            {"description": row.words, "target": row.target_words, "value": row.stated(value), "multiplier": mu}
            for row, value, mu in rows
        ],
        "moments": state.moments.tolist(),
        "fields": state.fields.tolist(),
        "torques": state.torques.tolist(),
        "symbols": [state.mol.atom_pure_symbol(i) for i in range(state.mol.natm)],
        "positions": state.mol.atom_coords(unit="angstrom").tolist(),
        "overlap": state.overlap,
        "weights": problem.weights.name,
        "spin_square": state.spin_square()[0] if state.system.method.has_spin_square else None,
        "gap": state.gap if math.isfinite(state.gap) else None,
        "stationarity": result.stationarity,
        "feasibility": result.feasibility,
        "fock_builds": state.fock_builds,
        "coarse_builds": state.coarse_builds,
        "reference_builds": state.reference_builds,
        "seconds": state.seconds,
        "notes": list(state.all_notes),
        **atoms,
        **state.system.description(),
        **_smearing(state),
    }


def _atoms(state: Solution) -> dict[str, Any]:
    """Every atom's charge and moment. A state without constraints may have weights that cannot serve it."""
    if state not in _known_atoms:
        found = {}
        try:
            charges, moments = atomic_populations(state)
            found = {"atomic_charges": charges.tolist(), "atomic_moments": moments.tolist()}
        except (ValueError, RuntimeError, MemoryError) as error:
            state.add_note(f"The atoms' charges and moments could not be found: {error or 'out of memory'}.")
        if (fields := atomic_fields(state)) is not None:
            found["atomic_fields"] = fields.tolist()
        _known_atoms[state] = found
    return _known_atoms[state]


def _smearing(state: Solution) -> dict[str, Any]:
    if not (smearing := state.system.method.smearing):
        return {"free_energy": state.e_free} if state.problem.fixed.any() else {}
    space = state.system.space
    everywhere = [[np.eye(sector.spatial.shape[1]) for sector in space.sectors]]
    return {
        "free_energy": state.e_free,
        "entropy": state.entropy,
        "smearing": {"width": smearing.width, "method": smearing.entropy},
        "total_moment": space.populations(everywhere, state.density_components())[0, 1:].tolist(),
    }


def state_text(data: dict[str, Any]) -> str:
    builds = f"{data['fock_builds']}"
    builds += f", and {data['coarse_builds']} on the surrogate" if data["coarse_builds"] else ""
    builds += f", after {data['reference_builds']} for the ground state" if data["reference_builds"] else ""
    lines = [
        field("Status", "converged" if data["converged"] else f"NOT CONVERGED ({data['status']})"),
        field("Energy", f"{data['energy']:.10f} Eh"),
        *_smearing_lines(data),
        *([] if data["spin_square"] is None else [field("<S^2>", f"{data['spin_square']:.4f}")]),
        field("Residuals", f"orbital gradient {data['stationarity']:.1e}, constraints {data['feasibility']:.1e}"),
        field("Fock builds", builds),
        field("Time", f"{data['seconds']:.1f} s"),
    ]
    lines += cell_lines(data)
    if data["overlap"] is not None:
        lines.append(field("Overlap", f"{data['overlap']:.4f} with the state that was to be kept"))
    for j, row in enumerate(data["constraints"]):
        lines += [
            "",
            field(f"Constraint {j}", f"{row['description']} ({data['weights']} weights)"),
            field("  target", row["target"]),
            field("  reached", f"{round(row['value'], 8) + 0.0:.8f}"),
            field("  multiplier", f"{row['multiplier']:+.6f} Eh per electron"),
        ]
    for site, vectors in enumerate(zip(data["moments"], data["fields"], data["torques"], strict=True)):
        names = (f"Moment {site}", "  field, Eh", "  torque, Eh")
        lines += ["", *(field(name, vector_text(vector)) for name, vector in zip(names, vectors, strict=True))]
    lines += atom_lines(data)
    if "gradient" in data:
        rows = enumerate(zip(data["symbols"], data["gradient"], strict=True))
        lines += ["", "Gradient, Eh/bohr", *(field(f"  {i} {symbol}", vector_text(row)) for i, (symbol, row) in rows)]
    return "\n".join(lines + [f"\n{field('Note', note)}" for note in data["notes"]])


def atom_lines(data: dict[str, Any]) -> list[str]:
    """A collinear moment is alpha less beta, and any other has three components."""
    if "atomic_charges" not in data:
        return []
    moments = np.array(data["atomic_moments"], float)
    shown = moments if np.abs(moments[:, :2]).max() > 5e-5 else moments[:, 2:]
    heading = " charge  moment" + " (x, y, z)" * (shown.shape[1] == 3) + f", by {data['weights']} weights"
    lines = ["", f"{'Atoms':<15} {heading}"]
    for i, (symbol, charge, moment) in enumerate(zip(data["symbols"], data["atomic_charges"], shown, strict=True)):
        lines.append(field(f"  {i} {symbol}", " ".join(f"{round(x, 4) + 0.0:+.4f}" for x in (charge, *moment))))
    return lines


def _smearing_lines(data: dict[str, Any]) -> list[str]:
    if not (smearing := data.get("smearing")):
        return []
    return [
        field("Free energy", f"{data['free_energy']:.10f} Eh, whose derivatives the multipliers and forces are"),
        field("Entropy", f"{data['entropy']:.6f}, with {smearing['method']} smearing of {smearing['width']:g} Eh"),
        field("Total moment", vector_text(data["total_moment"])),
    ]


def cell_lines(data: dict[str, Any]) -> list[str]:
    if not (cell := data.get("cell")):
        return []
    count, charge, spin = len(cell["kpoints"]), cell["charge"], cell["spin"]
    stated, totals = (
        ("a free spin", "") if spin is None else (f"spin {spin:g} (alpha less beta)", f" and {spin * count:g}")
    )
    over_the_mesh = f"; {charge * count:g}{totals} over all k-points, as PySCF counts them" * (count > 1)
    return [
        *(field("Cell, Å" * (k == 0), vector_text(vector)) for k, vector in enumerate(cell["lattice"])),
        field("k-points", f"{count}" + f", or {cell['sectors']} with time reversal" * (cell["sectors"] < count)),
        field("Mesh", f"{' x '.join(map(str, cell['mesh']))} points, a cutoff of {cell['cutoff']:.0f} Eh"),
        field("Per cell", f"charge {charge:g} and {stated}{over_the_mesh}"),
    ]


def field(name: str, value: str) -> str:
    return textwrap.fill(
        value, WIDTH, initial_indent=f"{name:<15} ", subsequent_indent=" " * 16, break_on_hyphens=False
    )


def vector_text(vector: list[float]) -> str:
    return " ".join(f"{round(component, 7) + 0.0:+.7f}" for component in vector)
