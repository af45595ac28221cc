"""The records of a store as CSV and as extended XYZ."""

import csv
import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from pyscf.data import nist

from ..support.files import PathLike, lattice_entry, replacing
from .records import Record, State, checked, finished_states, forces, marks, plan_of, symbols

NUMBERS = ("energy", "spin_square", "fock_builds", "seconds")
FINDINGS = {
    "coupling": ("value", "strongest"),
    "marcus": ("reorganisation_energy", "driving_force", "rate"),
    "exchange": ("value",),
    "hubbard": ("u", "j"),
}
THERMOCHEMISTRY = ("zero_point_energy", "enthalpy", "gibbs_energy")
VOIGT = {"xx": (0, 0), "yy": (1, 1), "zz": (2, 2), "yz": (1, 2), "xz": (0, 2), "xy": (0, 1)}
MARKS = ("later_failure", "job_changed", "other_versions")  # the last columns, so that the others keep their places


def write_csv(records: Iterable[Record], path: PathLike) -> None:
    parts = [part for record in records for part in _rows(checked(record))]
    found = [key for row, _ in parts for key in row if key not in MARKS]
    found += [key for _, derivatives in parts for key in derivatives]
    columns = dict.fromkeys(["name", "state", "status", "reason", "converged", *NUMBERS, *found, *MARKS])
    rows = [row | derivatives for row, derivatives in parts]
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, columns)
        writer.writeheader()
        writer.writerows(
            {key: _as_text(value) if isinstance(value, str) else value for key, value in row.items()} for row in rows
        )


def _rows(record: Record) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each row in two parts. The second has what follows from derivatives by the geometry, whose columns come later."""
    result = record["result"] or {}
    shared = {key: record[key] for key in ("name", "status", "reason")} | marks(record)
    shared |= {f"{task}_{key}": result[task][key] for task, keys in FINDINGS.items() if task in result for key in keys}
    if not result.get("states"):
        yield shared, {}
    for k, state in enumerate(result.get("states", ())):
        row = shared | {"state": state["name"]} | {key: state[key] for key in ("converged", *NUMBERS)}
        row |= {key: state[key] for key in ("free_energy", "entropy") if key in state}
        row |= {"scanned": result["scan"]["values"][k]} if "scan" in result else {}
        for key in ("population", "multiplier"):
            row |= {f"{key}_{j}": value for j, value in enumerate(state[f"{key}s"])}
        yield row, _derivatives(state)


def _derivatives(state: State) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if "stress" in state:
        found |= {f"stress_{axes}": state["stress"][i][j] for axes, (i, j) in VOIGT.items()}
    if gas := state.get("thermochemistry"):
        found |= {key: gas[key] for key in ("temperature", *THERMOCHEMISTRY)}
    return found | {f"frequency_{j}": value for j, value in enumerate(state.get("frequencies", ()))}


def _as_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula. A leading apostrophe marks it as text."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r", "\n")) else text


def write_extxyz(records: Iterable[Record], path: PathLike) -> None:
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        file.writelines(_frame(record, state) for record, state in finished_states(records))


def _frame(record: Record, state: State) -> str:
    axes = slice(0 if record["settings"]["method"]["orbitals"] == "noncollinear" else 2, 3)
    columns = {"pos": np.array(state["positions"])}
    if "atomic_charges" in state:
        columns["charges"] = np.array(state["atomic_charges"])[:, None]
        columns["magmoms"] = np.array(state["atomic_moments"])[:, axes]
    if "gradient" in state:
        columns["forces"] = forces(state)
    if "atomic_fields" in state:
        columns["fields"] = np.array(state["atomic_fields"])[:, axes] * nist.HARTREE2EV
    info = {
        "Properties": "species:S:1" + "".join(f":{name}:R:{values.shape[1]}" for name, values in columns.items()),
        "energy": repr(state["energy"] * nist.HARTREE2EV),
        "names": _quoted({"job": record["name"], "state": state["name"]}),
        "total_charge": record["settings"]["method"]["charge"],
    }
    if multiplicity := _multiplicity(record, state):
        info["multiplicity"] = multiplicity
    if "free_energy" in state:
        info["free_energy"] = repr(state["free_energy"] * nist.HARTREE2EV)
    if "stress" in state:
        stress = np.ravel(state["stress"]) * nist.HARTREE2EV / nist.BOHR**3
        info["stress"] = f'"{" ".join(map(repr, stress.tolist()))}"'
    if state.get("frequencies"):
        info["frequencies"] = _quoted(state["frequencies"])
    if gas := state.get("thermochemistry"):
        info["temperature"] = repr(gas["temperature"])
        info |= {key: repr(gas[key] * nist.HARTREE2EV) for key in THERMOCHEMISTRY}
    if marked := marks(record):
        info["marks"] = _quoted(marked)
    table = np.hstack(list(columns.values()))
    lines = [
        f"{symbol:2} {' '.join(f'{x:16.10f}' for x in row)}" for symbol, row in zip(symbols(state), table, strict=True)
    ]
    cell = lattice_entry(state.get("cell", {}).get("lattice", ())) or 'pbc="F F F"'
    return "\n".join(
        [str(len(lines)), " ".join([*(f"{key}={value}" for key, value in info.items()), cell]), *lines, ""]
    )


def _multiplicity(record: Record, state: State) -> int | None:
    """If the job fixes it."""
    method = record["settings"]["method"]
    if method["orbitals"] == "noncollinear" or not method.get("smearing", {}).get("fix_spin", True):
        return None
    return int(plan_of(record, state)["multiplicity"])


def _quoted(data: Any) -> str:
    """As JSON, because ASE would read a name such as 12 or T, or a list of one number, as a number or a truth value."""
    return '"_JSON ' + json.dumps(data).replace("\\", "\\\\").replace('"', '\\"') + '"'
