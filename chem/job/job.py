"""A job: a geometry, a method, one or more constrained states, and what to do with them."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import splitopt as so

from ..cdft import CDFT
from ..populations.constraints import Constraint, Moment
from ..populations.regions import match_label
from ..properties.couplings import DEFAULT, check_coupling
from ..workflows.fragments import Fragment, check_fragments
from ..workflows.geometry import check_cell_relaxation, check_optimisation
from ..workflows.response import check_response
from . import constraints, geometry, moments, steps, theory
from .constraints import Selector, parse_constraint
from .geometry import read_geometry
from .outputs import parse_outputs
from .samples import Samples
from .scan import ScanPlan
from .steps import ARGUMENTS, COUPLING, RELAXING, StatePlan
from .structure import Atoms, Vectors
from .table import Table
from .text import Guessed, JobError, parse_toml, read_text
from .theory import Theory
from .unread import unread_notes
from .weights import parse_weights

SOLVER_KEYS = ("weights", "solver", "tol", "constraint_tol", "max_cycle")
STATE_KEYS = ("constraint", "promolecule", "hole", "electron")
KEYS = (
    "name",
    *geometry.KEYS,
    *theory.KEYS,
    *SOLVER_KEYS,
    "fragments",
    *STATE_KEYS,
    moments.KEY,
    "state",
    *steps.KEYS,
    "random",
    "output",
)


@dataclass(frozen=True)
class Job:
    name: str | None
    atoms: Atoms
    method: Theory
    solver: dict[str, Any]  # arguments of CDFT
    states: tuple[StatePlan, ...]
    task: str | tuple[str, ...]  # one, or a chain
    options: dict[str, Any]  # arguments of the tasks
    scan: ScanPlan | None
    outputs: dict[str, Path | None]  # None switches the checkpoint off
    samples: Samples | None = None
    fixed: dict[int, Vectors] | None = None  # the directions that each of these atoms may not move along
    notes: tuple[str, ...] | None = None  # on the reading of the files

    @property
    def tasks(self) -> tuple[str, ...]:
        return (self.task,) if isinstance(self.task, str) else self.task

    def options_of(self, task: str) -> dict[str, Any]:
        return {key: value for key, value in self.options.items() if task in ARGUMENTS[key]}

    def sample(self, k: int) -> "Job":
        """One of the jobs that its [random] table stands for."""
        assert self.samples is not None
        rng = np.random.default_rng([self.samples.seed, k])
        states = [
            replace(s, constraints=tuple(self.samples.varied(c, rng) for c in s.constraints)) for s in self.states
        ]
        atoms = self.samples.displaced(self.atoms, self.fixed or {}, rng)
        return replace(self, atoms=atoms, states=tuple(states), samples=None)

    def unsolved(self) -> list[CDFT]:
        """The states, checked as far as that costs nothing. Promolecule targets are not yet among their constraints."""
        fields, states = {}, []
        for plan in self.states:
            if plan.multiplicity not in fields:
                fields[plan.multiplicity] = replace(self.method, multiplicity=plan.multiplicity).mean_field(self.atoms)
            mf = fields[plan.multiplicity]
            states.append(CDFT(mf, plan.constraints, initial_moments=plan.initial_moments, **self.solver))
            if plan.promolecule:
                check_fragments(states[-1].method(), plan.promolecule)
            for label in filter(None, (plan.hole, plan.electron)):
                match_label(states[-1].mol, label)
        if set(self.tasks) & set(COUPLING):
            check_coupling(states[0].system(), self.options.get("method", DEFAULT))
        if "hubbard" in self.tasks:
            check_response(states[0].method(), None)
        if "optical_dielectric" in self.options:
            states[0].method().continuum(self.options["optical_dielectric"])
        if set(self.tasks) & {"gradient", "frequencies"}:
            states[0].method().check_gradient()
        restraints = [self.options.get(key, ()) for key in ("hold", "anchor", "fixed")]
        if "cell" in self.options:
            check_cell_relaxation(states[0].method(), self.options["pressure"], *restraints)
        elif set(self.tasks) & set(RELAXING):
            check_optimisation(states[0].method(), *restraints)
        return states


def read_job(path: Path) -> Job:
    return parse_job(read_text(path), path)


def parse_job(text: str, path: Path) -> Job:
    """`path` names the job in messages, and its folder is where other files are sought."""
    try:
        return _parse(text, path)
    except JobError as error:
        if isinstance(text, Guessed) and not str(error).replace(str(path.parent), "").replace("Å", "").isascii():
            raise JobError(
                f"{path}: its encoding is not UTF-8, so it was read as Windows-1252. If it is Shift-JIS, GBK or "
                f"another, save it as UTF-8. As it was read: {error}"
            ) from None
        raise


def _parse(text: str, path: Path) -> Job:
    table = Table(parse_toml(text, str(path)), str(path), KEYS)
    table.require("geometry")
    given = read_geometry(table, table.text("geometry"), path.parent, table.integer("frame", None, -(10**9), 10**9))
    atoms = given.atoms
    selector = Selector(len(atoms), table.table("fragments", None))
    tables = table.tables("state", ("name", "multiplicity", moments.KEY, *STATE_KEYS))
    for key in STATE_KEYS if tables else ():
        if key in table:
            raise table.error(f"{key} belongs inside a state when there are states, as in [[state.constraint]]")
    rows = [
        tuple(parse_constraint(row, selector) for row in t.tables("constraint", constraints.KEYS))
        for t in tables or [table]
    ]
    noncollinear = any(isinstance(row, Moment) for found in rows for row in found)
    starts = [moments.Start.read(t, table, given, selector) for t in tables or [table]]
    noncollinear |= any(start.wants_spinors(given) for start in starts)
    settings = Theory.parse(table, given, selector, path.parent, noncollinear)
    stated = settings.multiplicity if "multiplicity" in table or given.spin else None
    states = tuple(
        _state(t, (t.text("name", str(k)) if tables else ""), found, start, stated, selector, settings, atoms)
        for k, (t, found, start) in enumerate(zip(tables or [table], rows, starts, strict=True))
    )
    if not tables or "scan" in table:  # the one state's, since a scan builds its molecules from the method
        settings = replace(settings, multiplicity=states[0].multiplicity)
    if len({state.name.lower() for state in states}) < len(states):
        raise table.error("two states have the same name")

    tasks = steps.read_tasks(table, states, settings)
    fixed = steps.read_fixed(table, selector, given, tasks)
    scan = ScanPlan.parse(table, states[0].constraints, given, settings, path.parent) if "scan" in tasks else None
    solver = _solver(table)
    return Job(
        table.text("name"),
        atoms,
        settings,
        solver,
        states,
        task=tasks if len(tasks) > 1 else tasks[0],
        options=steps.read_options(table, selector, tasks, settings, fixed),
        scan=scan,
        outputs=parse_outputs(table, tasks, settings, solver["weights"], path.parent),
        samples=Samples.parse(table, [row for found in rows for row in found]) if "random" in table else None,
        fixed=fixed or None,
        notes=(*given.notes, *unread_notes(table, given, tasks, states), *_guessed_names(text, table, states)) or None,
    )


def _guessed_names(text: str, table: Table, states: tuple[StatePlan, ...]) -> list[str]:
    """A note on names that are passed on as they are, where the file's code page is only a guess."""
    names = [table.text("name"), *(state.name for state in states), *table.table("output", None).data.values()]
    doubtful = [name for name in names if isinstance(text, Guessed) and isinstance(name, str) and not name.isascii()]
    return [
        f"{table.place} is not UTF-8, so it was read as Windows-1252, with the name {name!r}. If that is wrong, save "
        "it as UTF-8."
        for name in doubtful[:1]
    ]


def _state(
    table: Table,
    name: str,
    rows: tuple[Constraint, ...],
    start: moments.Start,
    stated: int | None,
    selector: Selector,
    settings: Theory,
    atoms: Atoms,
) -> StatePlan:
    """`stated` is the multiplicity of the whole job or of its geometry file, if either has one."""
    if not re.fullmatch(r"[\w+-]{0,60}", name):
        raise table.error(
            f"the name {name[:60]!r} goes into file names, so it may hold only letters, digits, _, + and -"
        )
    fragments = []
    for part in table.tables("promolecule", ("atoms", "charge", "spin")):
        part.require("atoms")
        fragments.append(
            Fragment(
                selector.indices(part, part.data["atoms"], "atoms"),
                *(part.integer(key, 0, -100, 100) for key in ("charge", "spin")),
            )
        )
    implied = start.multiplicity(settings, settings.electrons(atoms))
    multiplicity = settings.read_multiplicity(table, atoms, stated or implied)
    two_spins = settings.orbitals == "unrestricted" or (settings.orbitals == "restricted" and multiplicity > 1)
    if len({"hole", "electron"} & table.data.keys()) > two_spins:
        raise table.error("give either hole or electron, and only for unrestricted orbitals or ROKS")
    hole, electron = table.text("hole"), table.text("electron")
    initial_moments = start.for_orbitals(settings.orbitals, multiplicity)
    return StatePlan(name, multiplicity, rows, tuple(fragments), hole, electron, initial_moments)


def _solver(table: Table) -> dict[str, Any]:
    names = {"weights": parse_weights(table), "solver": table.text("solver", "auto").strip().lower()}
    try:
        so.get_solver(names["solver"])
    except ValueError as error:
        raise JobError(f"{table.place}: {error}") from None
    tolerances = {
        key: table.number(key, default, positive=True) for key, default in (("tol", 1e-6), ("constraint_tol", 1e-8))
    }
    return names | tolerances | {"max_cycle": table.integer("max_cycle", None, 0, 10**6)}


def stated_name(text: str) -> str | None:
    """The name in a job's text, even if the rest of it is faulty."""
    try:
        return Table(parse_toml(text, ""), "", None).text("name")
    except JobError:
        return None
