"""The [scan] table of a job file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..populations.constraints import Charge, Constraint, Electrons, Moment, Spin, Transfer
from ..support.arrays import same
from .geometry import read_geometry
from .structure import Atoms, Geometry
from .table import Table
from .theory import Theory

KINDS = ("targets", "angles", "geometries")
TARGETS: dict[type, str] = {Charge: "q", Electrons: "n", Spin: "s", Transfer: "amount"}
MAX_POINTS = 1000


@dataclass(frozen=True)
class ScanPlan:
    label: str
    values: tuple[float, ...]
    constraints: dict[float, list[Constraint]] | None = None
    geometries: dict[float, Atoms] | None = None
    shells: int | None = None  # of a Heisenberg model, to be fitted to the points

    @classmethod
    def parse(
        cls, job: Table, constraints: Sequence[Constraint], own: Geometry, theory: Theory, folder: Path
    ) -> "ScanPlan":
        table = job.table("scan", (*KINDS, "constraint", "axis", "shells"))
        kinds = [kind for kind in KINDS if kind in table]
        if len(kinds) != 1:
            raise table.error(f"give exactly one of {', '.join(KINDS)}")
        if ("axis" in table and "angles" not in table) or ("constraint" in table and "geometries" in table):
            raise table.error("axis goes with angles, and constraint with targets or angles")
        if "shells" in table and (kinds != ["angles"] or sum(isinstance(c, Moment) for c in constraints) < 2):
            raise table.error("shells goes with angles, and needs two or more moments")
        if kinds == ["geometries"]:
            return cls._of_geometries(job, table, own, theory, folder)
        if not constraints or (len(constraints) > 1 and "constraint" not in table):
            raise table.error("say which constraint to vary, by its number from 0, as in constraint = 0")
        k, values = table.integer("constraint", 0, 0, len(constraints) - 1), _values(table, kinds[0])
        vary = _with_target if kinds == ["targets"] else _turned
        varied = {
            value: [*constraints[:k], vary(table, constraints[k], value), *constraints[k + 1 :]] for value in values
        }
        label = f"target of constraint {k}" if kinds == ["targets"] else "angle, degrees"
        return cls(label, values, varied, shells=table.integer("shells", None, 1, len(set(values)) - 1))

    @classmethod
    def _of_geometries(cls, job: Table, table: Table, own: Geometry, theory: Theory, folder: Path) -> "ScanPlan":
        entries = table.items("geometries")
        if not 0 < len(entries) <= MAX_POINTS or not all(isinstance(entry, str) for entry in entries):
            raise table.error(f"geometries must list 1 to {MAX_POINTS} files")
        geometries = {float(k): read_geometry(job, entry, folder) for k, entry in enumerate(entries)}
        for k, geometry in enumerate(geometries.values()):
            if not same(np.array(geometry.lattice or ()), np.array(own.lattice or ())):
                raise table.error(f"geometry {k} does not have the job's cell")
            stated = geometry.spin and geometry.spin.multiplicity(theory.electrons(own.atoms))
            if geometry.charge not in (None, theory.charge) or stated not in (None, theory.multiplicity):
                raise table.error(f"geometry {k} states another charge or multiplicity than the job's")
            if [symbol for symbol, _ in geometry.atoms] != [symbol for symbol, _ in own.atoms]:
                raise table.error(f"geometry {k} does not have the job's atoms in the same order")
        return cls("geometry", tuple(geometries), geometries={k: found.atoms for k, found in geometries.items()})


def _values(table: Table, key: str) -> tuple[float, ...]:
    if isinstance(table.data[key], dict):
        span = table.table(key, ("from", "to", "points"))
        span.require("from", "to", "points")
        return tuple(
            np.linspace(span.number("from"), span.number("to"), span.integer("points", 2, 2, MAX_POINTS)).tolist()
        )
    if not 0 < len(values := table.numbers(key)) <= MAX_POINTS:
        raise table.error(f"{key} must hold 1 to {MAX_POINTS} values")
    return values


def _with_target(table: Table, constraint: Any, value: float) -> Constraint:
    field = TARGETS.get(type(constraint))
    if field is None or getattr(constraint, field) is None:
        raise table.error("targets needs a constraint with one fixed target; turn a moment with angles")
    return replace(constraint, **{field: value})


def _turned(table: Table, constraint: Any, degrees: float) -> Constraint:
    table.require("axis")
    field = "direction" if getattr(constraint, "vector", None) is None else "vector"
    if not isinstance(constraint, Moment) or len(getattr(constraint, field) or ()) != 3:
        raise table.error("angles needs a moment or direction constraint with three components")
    if len(axis := np.array(table.numbers("axis"))) != 3 or np.linalg.norm(axis) < 1e-12:
        raise table.error("axis must be three numbers, not all zero")
    turn = Rotation.from_rotvec(degrees * axis / np.linalg.norm(axis), degrees=True)
    changes: dict[str, Any] = {field: tuple(turn.apply(np.array(getattr(constraint, field))).tolist())}
    return replace(constraint, **changes)
