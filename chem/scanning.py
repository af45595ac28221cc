"""The mixin that makes a `CDFT` object a scanner, which follows one state from geometry to geometry."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf import gto, lib

from .following import Move
from .gradients import Handle
from .method.plain import plain_molecule
from .states.solution import Solution
from .states.trail import Trail
from .support.arrays import MeanField, Mole
from .systems import System


class Scanning(lib.SinglePointScanner):
    """Call it with a molecule, or coordinates in the molecule's units, to get the energy there.

    Each call keeps the state of the last converged one, as `keep_state=True` does, and checks the move. A `Transfer`
    keeps the targets that it had at the first geometry. After a change of `initial_moments` it starts afresh.
    """

    mf: MeanField

    def __init__(self, state: Handle) -> None:
        self.__dict__.update(state.__dict__, chkfile=None)
        self._trail = Trail()
        self._last: Solution | None = None
        self._spelling = state.mol.copy()  # coordinates come in its units, which may be fractions of a cell
        self._carry()
        method = self.method()
        method.check_ready()
        self.mf = method.exported(verbose=self.mf.verbose)  # the user may go on to move the molecule in place
        self.mol.symmetry = False  # PySCF's optimisers would impose it on every step

    def __call__(self, geometry: Any) -> float:
        with self.visiting(geometry):
            return self.e_tot

    @contextmanager
    def visiting(self, geometry: Any, wants_gradient: bool = False, grid_response: bool = False) -> Iterator[None]:
        """Solve there, and keep the integrals for as long as the context lasts."""
        template = self._spelling if getattr(self._spelling, "fractional", False) else self.mol
        mol = plain_molecule(
            geometry if isinstance(geometry, gto.MoleBase) else template.set_geom_(geometry, inplace=False)
        )
        same_atoms = np.array_equal(mol.atom_charges(), self.mol.atom_charges())
        if not same_atoms or any(getattr(mol, n) != getattr(self.mol, n) for n in ("nao", "nelectron", "spin")):
            raise ValueError("a scanner needs the same atoms, basis and electrons at every geometry")
        began = time.perf_counter()
        system = self._moved_to(mol.copy())  # optimisers move their molecule in place
        try:
            move = Move(self._last, wants_gradient, grid_response) if self._last else None
            self.run_from(self._trail.last, system, trail=self._trail, began=began, move=move)
            self._carry()
            yield
        finally:
            system.release()

    def _moved_to(self, mol: Mole) -> System:
        """The system there. A geometry that is refused leaves the scanner where it was."""
        before = dict(self.__dict__)
        try:
            self.reset(mol)
            if self._last and self._last.settings.initial_moments != self._starting_moments():
                self._trail = Trail()
                self._last = None
                self.keep_state = False
            return self.system()
        except Exception:
            self.__dict__.update(before)
            raise

    def _carry(self) -> None:
        if self.converged and self.is_solved:
            solution = self.solution
            self._trail.add(self.orbitals())
            self.constraints = solution.fixed_targets()
            self.keep_state = True
            self._solution = replace(solution, settings=self.settings(), description=self._description())
            self._last = self._solution
