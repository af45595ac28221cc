"""Whether states may be compared, or mixed."""

from collections.abc import Sequence

from ..method.molecules import basis_sets
from ..states.solution import Solution, Solved, solution_of
from ..support.arrays import same


def comparable(states: Sequence[Solved], *, same_spin: bool = True) -> list[Solution]:
    """Their solutions, or an error unless all are converged states of one molecule, by one method."""
    if not states:
        raise TypeError("the states must be CDFT objects or their solutions, but there are none")
    for k, state in enumerate(states):
        if not getattr(state, "converged", True):
            unsolved = getattr(state, "result", None) is None
            raise ValueError(f"state {k} is not converged" + ": call run() first" * unsolved)
    solutions = [solution_of(state) for state in states]
    for other in solutions[1:]:
        _check_pair(solutions[0], other, same_spin)
    return solutions


def _check_pair(first: Solution, other: Solution, same_spin: bool) -> None:
    a, b = first.system.space, other.system.space
    if first.mol.elements != other.mol.elements or not same(first.mol.atom_coords(), other.mol.atom_coords()):
        raise ValueError("the states have different geometries")
    if not same(a.overlap, b.overlap) or basis_sets(first.mol) != basis_sets(other.mol):
        raise ValueError("the states have different basis sets")
    if sum(a.nelec) != sum(b.nelec) or (same_spin and not a.spinor and a.nelec != b.nelec):
        raise ValueError(f"the states have different electron counts: {a.nelec} and {b.nelec}")
    if a.spinor != b.spinor:
        raise ValueError("noncollinear states cannot be mixed with collinear ones")
    if what := first.system.method.difference(other.system.method):
        raise ValueError(f"the states have different {what}")
