"""A job: a geometry, a method and constraints."""

from dataclasses import dataclass
from pathlib import Path

import splitopt as so

from ..cdft import CDFT
from ..constraints import Constraint, Moment
from ..weights import get_weights
from . import constraints, method
from .constraints import Selector, parse_constraint
from .method import Method
from .table import Table
from .text import JobError, parse_toml, read_text
from .xyz import UNITS, Atoms, parse_xyz

KEYS = ("geometry", "units", *method.KEYS, "weights", "solver", "tol", "constraint_tol", "max_cycle", "fragments", "constraint")


@dataclass(frozen=True)
class Job:
    atoms: Atoms
    method: Method
    constraints: tuple[Constraint, ...]
    weights: str
    solver: str
    tol: float
    constraint_tol: float
    max_cycle: int | None

    def state(self) -> CDFT:
        mf = self.method.mean_field(self.atoms)
        return CDFT(mf, self.constraints, self.weights, self.solver, self.tol, self.constraint_tol, max_cycle=self.max_cycle)


def read_job(path: Path) -> Job:
    return parse_job(read_text(path), path)


def parse_job(text: str, path: Path) -> Job:
    table = Table(parse_toml(text, str(path)), str(path), KEYS)
    table.require("geometry")
    geometry, units = table.text("geometry"), table.choice("units", UNITS)
    if "\n" in geometry:
        atoms = parse_xyz(geometry, f"{path}, geometry", units)
    else:
        atoms = parse_xyz(read_text(path.parent / geometry), geometry, units)
    selector = Selector(len(atoms), table.table("fragments", None))
    found = tuple(parse_constraint(entry, selector) for entry in table.tables("constraint", constraints.KEYS))
    settings = Method.parse(table, atoms, any(isinstance(c, Moment) for c in found))
    try:
        weights, solver = get_weights(table.text("weights", "hirshfeld")).name, table.text("solver", "auto").lower()
        so.get_solver(solver)
    except ValueError as error:
        raise JobError(f"{path}: {error}") from None
    tolerances = table.number("tol", 1e-6, positive=True), table.number("constraint_tol", 1e-8, positive=True)
    return Job(atoms, settings, found, weights, solver, *tolerances, table.integer("max_cycle", None, 0, 10**6))
