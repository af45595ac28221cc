"""What every export reads from a record of the store."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
from pyscf.data import nist

from ..job.outcome import only_finite
from ..support.arrays import Array

Record: TypeAlias = dict[str, Any]
State: TypeAlias = dict[str, Any]  # one of the "states" of a record's result


def checked(record: Record) -> Record:
    """Earlier releases could store a result that is not finite as done. It is exported as a failure."""
    result, undefined = only_finite(record["result"])
    if not undefined:
        return record
    reason = record["reason"] or f"not finite: {', '.join(undefined)}"
    return record | {"result": result, "status": "failed", "reason": reason}


def finished_states(records: Iterable[Record]) -> Iterator[tuple[Record, State]]:
    for record in records:
        if checked(record)["status"] == "done":
            yield from ((record, state) for state in record["result"]["states"])
        elif record["status"] == "done":
            warnings.warn(f"the result of {record['name']} is not finite, so it is left out", stacklevel=4)


def marks(record: Record) -> dict[str, Any]:
    """What a reader must know before taking a result for that of the present job and packages."""
    found: dict[str, Any] = {}
    if failure := record["later_failure"]:
        found |= {"later_failure": failure["reason"], "job_changed": failure["job_changed"]}
    if versions := record["other_versions"]:
        found["other_versions"] = "; ".join(f"{name} {number}" for name, number in versions.items())
    return found


def plan_of(record: Record, state: State) -> dict[str, Any]:
    """What the job asked of this state. A scan's points have the plan of its one state."""
    plans = record["settings"]["states"]
    return next((plan for plan in plans if plan["name"] == state["name"]), plans[0])


def symbols(state: State) -> list[str]:
    """A ghost atom is X."""
    return ["X" if symbol.upper().startswith("GHOST") else symbol for symbol in state["symbols"]]


def forces(state: State) -> Array:
    """In eV/Å."""
    return np.asarray(-np.array(state["gradient"]) * nist.HARTREE2EV / nist.BOHR)
