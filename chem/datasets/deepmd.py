"""The records of a store in DeePMD-kit's NumPy layout, with the spins and magnetic forces of its spin models.

A system is a folder whose frames have the same atoms in the same order, and the same labels. Its conventions are
force = −dE/dR in eV/Å, force_mag = −dE/dm in eV/μB, and virial = −dE/dε in eV.
"""

import json
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pyscf.data import nist

from ..support.arrays import Array
from ..support.files import PathLike
from .folders import replacing_folder
from .records import Record, State, finished_states, forces, marks, plan_of, symbols

ORIGINS = "frames.json"  # the job, the state and any marks of each frame; DeePMD-kit does not read it
LABELS = ("coord", "box", "energy", "force", "virial", "spin", "force_mag")
FILES = {ORIGINS, "type.raw", "type_map.raw", "nopbc", *(f"set.000/{label}.npy" for label in LABELS)}


@dataclass(frozen=True, eq=False)
class _Frame:
    origin: dict[str, Any]
    labels: dict[str, Array]


def write_deepmd(records: Iterable[Record], path: PathLike) -> None:
    _check_replaceable(Path(path))
    systems = defaultdict[tuple[tuple[str, ...], tuple[str, ...]], list[_Frame]](list)
    for record, state in finished_states(records):
        origin = {"job": record["name"], "state": state["name"], **marks(record)}
        labels = _labels(record, state)
        systems[tuple(symbols(state)), tuple(labels)].append(_Frame(origin, labels))
    if not systems:
        raise ValueError("the store has no finished result to export")
    type_map = sorted({symbol for atoms, _ in systems for symbol in atoms})
    seen = Counter[str]()
    with replacing_folder(path) as partial:
        for (atoms, labelled), frames in systems.items():
            formula = "".join(f"{symbol}{count}" for symbol, count in sorted(Counter(atoms).items()))
            name = f"{formula}.{seen[formula]}" if seen[formula] else formula
            seen[formula] += 1
            _write_system(partial / name, atoms, type_map, frames)
            if "force" not in labelled:
                warnings.warn(f'the frames of {name} have no forces, which need task = "gradient"', stacklevel=3)
            elif "box" in labelled and "virial" not in labelled:
                warnings.warn(f"the frames of {name} have no virials: they were stored without a stress", stacklevel=3)


def _labels(record: Record, state: State) -> dict[str, Array]:
    """A label that is not known is left out, and never filled with zeros."""
    labels = {"coord": np.array(state["positions"]), "energy": np.array(_energy(state) * nist.HARTREE2EV)}
    if "cell" in state:
        labels["box"] = np.array(state["cell"]["lattice"])
    if "gradient" in state:
        labels["force"] = forces(state)
    if "stress" in state:
        volume = abs(np.linalg.det(labels["box"] / nist.BOHR))
        labels["virial"] = -volume * np.array(state["stress"]) * nist.HARTREE2EV
    if "atomic_moments" in state:
        labels["spin"] = np.array(state["atomic_moments"])
        if "atomic_fields" in state:
            labels["force_mag"] = -np.array(state["atomic_fields"]) * nist.HARTREE2EV
        elif not _may_hold_spins(plan_of(record, state)):
            labels["force_mag"] = np.zeros_like(labels["spin"])
    return labels


def _energy(state: State) -> float:
    """In Eh, the one whose derivatives the other labels are.

    That is the free energy. But a fixed field on a spin adds its own energy to that, and a model of spins has no field.
    """
    if "atomic_fields" not in state:
        return float(state["free_energy" if "free_energy" in state else "energy"])
    heat = state["smearing"]["width"] * state["entropy"] if "smearing" in state else 0.0
    return float(state["energy"] - heat)


def _may_hold_spins(plan: dict[str, Any]) -> bool:
    on_spins = (row["kind"] in ("Spin", "Moment") or "spin" in row for row in plan["constraints"])
    return any(on_spins) or bool(plan["promolecule"])


def _write_system(folder: Path, atoms: tuple[str, ...], type_map: list[str], frames: list[_Frame]) -> None:
    (folder / "set.000").mkdir(parents=True)
    np.savetxt(folder / "type_map.raw", type_map, fmt="%s")
    np.savetxt(folder / "type.raw", [type_map.index(symbol) for symbol in atoms], fmt="%d")
    if "box" not in frames[0].labels:
        (folder / "nopbc").touch()
    for label in frames[0].labels:
        np.save(folder / "set.000" / f"{label}.npy", [frame.labels[label].ravel() for frame in frames])
    (folder / ORIGINS).write_text(json.dumps([frame.origin for frame in frames], indent=1), encoding="utf-8")


def _check_replaceable(folder: Path) -> None:
    """Only an earlier export gives way, and only if nothing has been added to it."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"DeePMD's layout is a folder, but {folder} is a file")
    for file in sorted(entry for entry in folder.rglob("*") if not entry.is_dir()):
        system, *inside = file.relative_to(folder).parts
        if "/".join(inside) not in FILES or not (folder / system / ORIGINS).is_file():
            raise ValueError(f"the export would remove {file}, which is no part of an earlier one; name another folder")
