"""Warnings on what a geometry file may mean for the calculation, where the job does not settle it."""

from collections.abc import Sequence

from .steps import RELAXING, StatePlan
from .structure import Geometry
from .table import Table
from .xyz import MULTIPLETS

ALTERNATIVES = {"solvent": ("dielectric",), "hold": ("anchor", "fixed")}  # other keys that settle the same


def unread_notes(table: Table, given: Geometry, tasks: Sequence[str], states: Sequence[StatePlan]) -> list[str]:
    notes = []
    for key, words in given.unread.items():
        is_settled = any(name in table for name in (key, *ALTERNATIVES.get(key, ())))
        matters = key != "hold" or set(tasks) & set(RELAXING)
        if matters and not is_settled:
            notes.append(f"The geometry file has {words}, which is not read. If it is meant, give {key} in the job.")
    if given.moments and any(state.initial_moments is None for state in states):
        notes.append(
            "The magnetic moments (magmoms) of the geometry file are not used as a start, since these orbitals cannot "
            'have them. orbitals = "noncollinear" takes any, and ignore = ["moments"] drops them.'
        )
    is_stated = given.spin or {"multiplicity", "initial_moments", "state"} & table.data.keys()
    if not is_stated and (multiplicity := states[0].multiplicity) > 2:
        notes.append(f"The multiplicity, {multiplicity}, is taken from the sum of the geometry file's moments.")
    named = given.named_multiplicities
    used = [state.multiplicity for state in states]
    if named and "multiplicity" not in table and not set(named) & set(used):
        advice = f"multiplicity = {named[0]}" + ' and ignore = ["multiplicity"]' * (given.spin is not None)
        notes.append(
            f"The title of the geometry file says {MULTIPLETS[named[0] - 1]}, but the multiplicity is {used[0]}. "
            f"If the title is meant, state {advice} in the job."
        )
    return notes
