"""State following: taking a state to another geometry, and checking that it is the same state there.

Two things must hold. The orbitals overlap those that were carried over, and the energy has changed as the gradients
and the stress say. If either fails, the move is made again with care: in short steps, each of which is checked, with
the orbitals turned only as the whole molecule turns. If that fails too, the state is lost.

The change in energy must lie between the slopes at the two ends, to about 1 mEh. Where no gradient is asked for, a mean
slope below 0.1 Eh/bohr passes without them.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm, logm
from scipy.spatial.distance import pdist

import splitopt as so

from .method import Method
from .method.molecules import lattice, moved
from .method.strain import deformation, strained
from .properties.continuity import unexplained_energy
from .states.notes import failure_note
from .states.problem import StateProblem
from .states.solution import Solution
from .states.solving import Callback, solve
from .support.arrays import Array, same
from .support.rotations import aligned

SHORT_MOVE = 0.2  # bohr; orbitals carried this far are still close to those of their state
MOST_MOVES = 8  # into which a longer one is cut


@dataclass(frozen=True, eq=False)
class Move:
    """A run that goes on from a solution at another geometry.

    If the caller `wants_gradient`, with this `grid_response`, the strict check costs nothing more.
    """

    before: Solution
    wants_gradient: bool = False
    grid_response: bool = False

    def checked(self, found: Solution, callback: Callback | None) -> Solution:
        """What the run has found if it passes the checks, and else the outcome of a more careful one."""
        earlier = self.before.mol
        if same(earlier.atom_coords(), found.mol.atom_coords()) and same(lattice(earlier), lattice(found.mol)):
            return found
        began = time.perf_counter() - found.seconds
        if found.result.status is so.Status.LOST:
            return self._walked(found, None, began, callback)
        if not (found.converged and self._only_the_geometry_changed(found)):
            return found
        jump = unexplained_energy(self.before, found, self.wants_gradient, self.grid_response)
        if jump == 0:
            return found
        if found.settings.keep_state:
            return self._walked(found, jump, began, callback)
        return found if jump is None else _lowest(found, jump, began, callback)

    def _only_the_geometry_changed(self, found: Solution) -> bool:
        """The gradients know nothing of other targets."""
        same_atoms = self.before.mol.natm == found.mol.natm
        return same_atoms and repr(self.before.fixed_targets()) == repr(found.fixed_targets())

    def _walked(self, found: Solution, jump: float | None, began: float, callback: Callback | None) -> Solution:
        steps = [found]
        last, arrived = self.before, False
        for problem in _problems_on_the_way(self.before, found):
            arrived = problem is found.problem
            start = replace(problem.system.turned(last.orbitals(), rigidly=True), coordinates=None)
            step = solve(problem, found.settings, start, began, callback if arrived else None)
            steps.append(step)
            # The first step is a rigid motion, which changes only the error of the grid, and any settings.
            jumps = step.converged and len(steps) > 2 and unexplained_energy(last, step, True, grid_response=True)
            if not arrived:
                problem.system.release()
            if jumps or not step.converged:
                arrived = False
                break
            last = step
        if arrived:
            return _with_cost_of(steps, last)
        if found.converged and jump is None:  # with no gradients there was only the overlap to test, which held
            return _with_cost_of(steps, found)
        return _with_cost_of(steps, replace(_lost(found, jump), moved_from=self.before))


def _problems_on_the_way(before: Solution, found: Solution) -> Iterator[StateProblem]:
    """From the earlier geometry, moved rigidly, along a straight line in the atoms' fractions of any cell.

    The cell deforms by equal factors, so one that only turns stays rigid. The way ends early where it meets an atom,
    and there is none to a cell's mirror image.
    """
    method, settings = found.system.method, found.settings
    end = found.mol.atom_coords()
    back = np.real_if_close(logm(deformation(found.mol, before.mol)), tol=1e6)  # the strain to the earlier cell
    if np.iscomplexobj(back):
        return
    begin = before.mol.atom_coords() @ deformation(before.mol, found.mol)
    begin = aligned(begin, end) if method.rigid else begin
    way = method.boundary.unwrapped(end - begin)
    longest = np.linalg.norm(np.vstack([way, lattice(found.mol) @ back]), axis=1).max()
    count = min(math.ceil(longest / SHORT_MOVE), MOST_MOVES) or 1
    closest = np.minimum(pdist(begin), pdist(begin + way))
    for k in range(count):
        here: Array = begin + way * k / count
        if (pdist(here) < closest / 2).any():
            return
        mol = moved(method.mol, here)
        mol = strained(mol, lattice(mol) @ expm(back * (1 - k / count))) if back.any() else mol
        yield settings.problem(settings.system(Method(method.moved(mol))))
    yield found.problem


def _lost(found: Solution, jump: float | None) -> Solution:
    if jump is None:  # its overlap has shown it
        return found
    result = replace(found.result, status=so.Status.LOST)
    note = (
        f"The state was lost: its energy has changed by {jump:+.1e} Eh more than the gradients allow, and shorter "
        "steps did not keep it. These numbers are those of another state."
    )
    notes = (note, *found.notes, failure_note(result))
    return replace(found, converged=False, minimum=False, result=result, notes=notes, all_notes=[])


def _lowest(found: Solution, jump: float, began: float, callback: Callback | None) -> Solution:
    """For a run that seeks the lowest state, a rise calls for a cold start, and a fall for a note."""
    if jump > 0:
        cold = solve(found.problem, found.settings, None, began, callback)
        lower = cold if cold.converged and cold.e_free < found.e_free else found
        return _with_cost_of([found, cold], lower)
    note = (
        f"The energy has fallen by {-jump:.1e} Eh more than the gradients allow, so this is another state than at the "
        "geometry before. It may be the lower one there too."
    )
    return replace(found, notes=(*found.notes, note))


def _with_cost_of(runs: list[Solution], kept: Solution) -> Solution:
    full = sum(run.fock_builds for run in runs)
    coarse = sum(run.coarse_builds for run in runs)
    result = replace(kept.result, evaluations=full, approximate_evaluations=coarse)
    return replace(kept, fock_builds=full, coarse_builds=coarse, seconds=runs[-1].seconds, result=result)
