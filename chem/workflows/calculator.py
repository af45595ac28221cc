"""A calculator for the Atomic Simulation Environment."""

import inspect
from collections.abc import Sequence
from typing import Any

try:
    from ase.calculators.calculator import Calculator, SCFError, all_changes
    from ase.units import Bohr, Hartree
except ImportError as error:
    raise ImportError("chem.ase needs ASE: install splitopt with the 'ase' extra") from error

import numpy as np
from pyscf import gto

from ..cdft import CDFT
from ..method.molecules import element, lattice, moved
from ..support.arrays import Array, same
from ..support.spelling import unknown

OPTIONS = ("atoms", "label", "directory", "restart", "ignore_bad_restart_file")  # of every ASE calculator


class CDFTCalculator(Calculator):
    """Energies and forces of one constrained state, followed from step to step. `state` is that of the last step.

    Ghost atoms may be among the atoms, as "X" or as their element. If they are left out, they stay where they are.
    """

    implemented_properties = ["energy", "free_energy", "forces"]  # noqa: RUF012

    def __init__(self, state: CDFT, **options: Any) -> None:
        self.state = state.as_scanner()
        self._gave_forces = False  # at the last geometry, so that they will be wanted at the next
        super().__init__(**options)

    def set(self, **options: Any) -> dict[str, Any]:
        """There are no parameters here: settings belong to `state`."""
        for name in options:
            if name in inspect.signature(CDFT).parameters:
                raise TypeError(f"{name} is a setting of the CDFT object, not of its calculator")
            raise TypeError(unknown("option", name, OPTIONS))
        return {}

    def check_state(self, atoms: Any, tol: float = 1e-15) -> list[str]:
        """Results also go out of date when the state's constraints, settings or method change."""
        return [*super().check_state(atoms, tol), *["state"] * self._has_changed()]

    def get_property(self, name: str, atoms: Any = None, allow_calculation: bool = True) -> Any:
        return super().get_property(name, self.atoms if atoms is None else atoms, allow_calculation)

    def calculate(
        self, atoms: Any = None, properties: Sequence[str] = ("energy",), system_changes: Sequence[str] = all_changes
    ) -> None:
        super().calculate(atoms, properties, system_changes)
        mol, atoms, present = self.state.mol, self.atoms, self._present(self.atoms)
        if system_changes or "energy" not in self.results:
            self.results, coordinates = {}, mol.atom_coords()
            wants_forces = "forces" in properties or self._gave_forces
            coordinates[present] = atoms.positions / Bohr
            with self.state.visiting(moved(mol, coordinates), wants_forces):
                energy = self.state.e_tot
            self._gave_forces = False
            if not self.state.converged:
                raise SCFError(f"the constrained state did not converge: {self.state.result.status.message}")
            self.results, self._answered = (
                {"energy": energy * Hartree, "free_energy": self.state.e_free * Hartree},
                self.state.solution,
            )
        if "forces" in properties:
            self._gave_forces = True
            self.results["forces"] = -self.state.nuc_grad_method().kernel()[present] * Hartree / Bohr

    def _has_changed(self) -> bool:
        if "energy" not in self.results:
            return False
        if not self.state.is_solved or self.state.solution is not self._answered:
            return True
        same_method = self.state.method().is_unchanged(self._answered.system.method)
        return not same_method or self.state.settings() != self._answered.settings

    def _present(self, atoms: Any) -> Array:
        """The index in the molecule of each of ASE's atoms."""
        mol = self.state.mol
        if atoms is not None and not same(atoms.cell.array[atoms.pbc], (lattice(mol) * Bohr), 2e-5):
            raise ValueError("the atoms must have the state's periodic cell, with pbc=True, or none if it has none")
        ghosts = np.array([gto.charge(mol.atom_symbol(i)) == 0 for i in range(mol.natm)])
        numbers = np.array([element(mol, i) for i in range(mol.natm)])
        given = [] if atoms is None else atoms.numbers.tolist()
        for present in (np.arange(mol.natm), np.flatnonzero(~ghosts)):
            allowed = [{numbers[i], 0} if ghosts[i] else {numbers[i]} for i in present]
            if len(given) == len(allowed) and all(map(set.__contains__, allowed, given)):
                return present
        raise ValueError("the atoms must be those of the state's molecule, in the same order")
