"""The task of a job, or its chain of tasks, with their keys and what each needs of the states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..populations.constraints import Constraint
from ..properties.couplings import METHODS
from ..workflows.fragments import Fragment
from .constraints import Selector
from .structure import EVERY_DIRECTION, Geometry, Vectors
from .surroundings import optical_dielectric
from .table import Table
from .theory import Theory

MAX_STATES = 100
MAX_TASKS = 20
TASKS = {  # with the least and the most states
    "energy": (1, MAX_STATES),
    "gradient": (1, MAX_STATES),
    "optimise": (1, MAX_STATES),
    "frequencies": (1, MAX_STATES),
    "coupling": (2, 2),
    "crossing": (2, 2),
    "ci": (2, MAX_STATES),
    "marcus": (2, 2),
    "exchange": (2, 2),
    "hubbard": (1, 1),
    "scan": (1, 1),
}
RELAXING = ("optimise", "marcus", "crossing")
COUPLING = ("coupling", "ci", "marcus", "crossing")
TASK_NAMES = {"optimize": "optimise", "opt": "optimise", "forces": "gradient"}
TASK_NAMES |= dict.fromkeys(("freq", "frequency", "hessian"), "frequencies")
TASK_KEYS = {
    "hold": RELAXING,
    "anchor": RELAXING,
    "max_steps": RELAXING,
    "relax_cell": ("optimise",),
    "pressure": ("optimise",),
    "temperature": ("marcus", "frequencies"),
    "symmetry_number": ("frequencies",),
    "optical_dielectric": ("marcus",),
    "coupling_method": COUPLING,
    "shift": ("hubbard",),
    "freeze_u": ("hubbard",),
    "scan": ("scan",),
}
# The tasks that take each option.
ARGUMENTS = TASK_KEYS | {"method": COUPLING, "fixed": (*RELAXING, "frequencies"), "cell": ("optimise",)}
KEYS = ("task", "fixed", *TASK_KEYS)


@dataclass(frozen=True)
class StatePlan:
    name: str
    multiplicity: int
    constraints: tuple[Constraint, ...]
    promolecule: tuple[Fragment, ...]
    hole: str | None
    electron: str | None
    initial_moments: Vectors | None = None  # one for each atom, in unpaired electrons


def read_tasks(table: Table, states: Sequence[StatePlan], settings: Theory) -> tuple[str, ...]:
    given = table.data.get("task", "scan" if "scan" in table else "energy")
    entries = given if isinstance(given, list) else [given]
    if not 0 < len(entries) <= MAX_TASKS:
        raise table.error(f'task must name 1 to {MAX_TASKS} tasks, as in ["optimise", "frequencies"]')
    tasks = tuple(
        Table({"task": entry}, table.place, None).choice("task", TASKS, None, TASK_NAMES) for entry in entries
    )
    for task in tasks:
        _check_states(table, task, states, settings)
    for key, owners in TASK_KEYS.items():
        if key in table and not set(tasks) & set(owners):
            named = " or ".join(map(repr, dict.fromkeys(tasks)))
            raise table.error(f"{key} goes with task = {' or '.join(map(repr, owners))}, not {named}")
    _check_order(table, tasks)
    return tasks


def _check_states(table: Table, task: str, states: Sequence[StatePlan], settings: Theory) -> None:
    least, most = TASKS[task]
    if not least <= len(states) <= most:
        raise table.error(
            f"task = {task!r} needs {least}{f' to {most}' * (most > least)} [[state]] tables, not {len(states)}"
        )
    without_forces = task in ("gradient", "frequencies", *RELAXING) and not settings.crystal
    if (without_forces or task == "exchange") and settings.orbitals == "noncollinear":
        raise table.error(f"task = {task!r} is not available for noncollinear orbitals")
    moves_a_hole = any(state.hole or state.electron for state in states)
    if settings.smearing and (task in (*COUPLING, "exchange") or moves_a_hole):
        what = "hole and electron need" if moves_a_hole else f"task = {task!r} needs"
        raise table.error(f"{what} a single determinant, which smearing does not give")
    if settings.crystal and max(settings.crystal.kpoints) > 1 and (task in COUPLING or moves_a_hole):
        what = "hole and electron are" if moves_a_hole else f"task = {task!r} is"
        raise table.error(
            f"{what} not available with kpoints, where each constraint repeats in every cell; use a supercell"
        )
    multiplicities = [state.multiplicity for state in states]
    if task in COUPLING:
        if len(set(multiplicities)) > 1 and task != "crossing":
            raise table.error(f"task = {task!r} needs states of one multiplicity")
        if len({repr(replace(state, name="")) for state in states}) < len(states):
            raise table.error("two states are identical")
    if task == "exchange" and multiplicities[0] <= multiplicities[1]:
        raise table.error("task = 'exchange' needs the high-spin state first, then the broken-symmetry one")
    if task == "hubbard" and not settings.hubbard:
        raise table.error('task = "hubbard" needs its sites, as in hubbard = [{ orbitals = "Ni 3d", U = 0 }]')
    if task == "scan" and (states[0].promolecule or states[0].hole or states[0].electron):
        raise table.error("a scan does not take promolecule, hole or electron")


def _check_order(table: Table, tasks: tuple[str, ...]) -> None:
    """Each task starts from the states and the geometries that the one before has left."""
    if "scan" in tasks[:-1]:
        raise table.error("a scan must be the last task, since it leaves no one state to go on from")
    moving = [task for task in tasks if task in RELAXING]
    if len(moving) > 1:
        raise table.error(f"only one task of a job may move the atoms, not both {moving[0]!r} and {moving[1]!r}")
    for task in tasks[tasks.index(moving[0]) + 1 :] if moving else ():
        if task in (*COUPLING, "exchange") and moving[0] != "crossing":
            raise table.error(
                f"{task!r} needs its states at one geometry, but {moving[0]!r} takes each to its own. "
                "Write one with geometry in [output], and start another job from it"
            )
        if task == "scan" and "geometries" in table.table("scan", None):
            raise table.error(f"a scan of geometries would not use the geometry that {moving[0]!r} finds")


def read_fixed(table: Table, selector: Selector, given: Geometry, tasks: Sequence[str]) -> dict[int, Vectors]:
    """The directions that each atom may not move along, by the geometry file and by the key together."""
    listed = [] if table.data.get("fixed", []) == [] else selector.indices(table, table.data["fixed"], "fixed")
    fixed = dict(sorted((given.fixed | dict.fromkeys(listed, EVERY_DIRECTION)).items()))
    partly = [atom for atom, directions in fixed.items() if len(directions) < 3]
    if "frequencies" in tasks and partly:
        raise table.error(
            f"the geometry file fixes atom {partly[0]} along only some directions, and frequencies leave out whole "
            'atoms; list such atoms in fixed, or state ignore = ["fixed"]'
        )
    if "frequencies" in tasks and len({*fixed, *given.ghosts}) == len(given.atoms):
        raise table.error('every atom is fixed, so there are no frequencies; ignore = ["fixed"] frees those of a file')
    if "frequencies" in tasks and given.isotopes:
        raise table.error(
            "the geometry file names isotopes, but frequencies are for the standard atomic masses; to accept that, "
            'state ignore = ["isotopes"]'
        )
    if given.restraints and set(tasks) & set(RELAXING) and not {"hold", "anchor", "fixed"} & table.data.keys():
        raise table.error(
            f"the geometry file restrains its optimisation with {given.restraints}, which is not read; give that as "
            'hold, anchor or fixed, or state ignore = ["fixed"]'
        )
    return fixed


def read_options(
    table: Table, selector: Selector, tasks: Sequence[str], settings: Theory, fixed: dict[int, Vectors]
) -> dict[str, Any]:
    """The arguments of all the tasks."""
    groups = {key: [selector.indices(table, entry, key) for entry in table.items(key)] for key in ("hold", "anchor")}
    numbers = {
        "max_steps": table.integer("max_steps", None, 1, 10**4),
        "temperature": table.number("temperature", positive=True),
        "symmetry_number": table.integer("symmetry_number", None, 1, 10**4),
        "optical_dielectric": table.number("optical_dielectric"),
        "shift": table.number("shift", positive=True),
    }
    options: dict[str, Any] = {key: value for key, value in (groups | numbers).items() if key in table}
    if "marcus" in tasks and settings.solvent:
        options.setdefault("optical_dielectric", min(optical_dielectric(settings.solvent), settings.dielectric or 1.0))
    if table.flag("freeze_u"):
        options["freeze_u"] = True
    if "coupling_method" in table:
        options["method"] = table.choice("coupling_method", METHODS, None, {"transition density": METHODS[1]})
    if fixed and set(tasks) & set(ARGUMENTS["fixed"]):
        options["fixed"] = fixed
    return options | _cell_options(table, settings)


def _cell_options(table: Table, settings: Theory) -> dict[str, Any]:
    if not table.flag("relax_cell"):
        if "pressure" in table:
            raise table.error("pressure acts only on a cell that relaxes: state relax_cell = true")
        return {}
    if not settings.crystal:
        raise table.error("relax_cell needs a crystal, but this geometry has no cell")
    return {"cell": True, "pressure": table.number("pressure", 0.0)}
