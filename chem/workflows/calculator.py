"""A calculator for the Atomic Simulation Environment."""

import inspect
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

try:
    from ase.calculators.calculator import Calculator, SCFError, all_changes
    from ase.stress import full_3x3_to_voigt_6_stress
    from ase.units import Bohr, Hartree
except ImportError as error:
    raise ImportError("chem.ase needs ASE: install splitopt with the 'ase' extra") from error

import numpy as np
from pyscf import gto

from ..cdft import CDFT
from ..method import kind_of
from ..method.molecules import element, lattice, moved
from ..method.strain import Meshing, strained
from ..method.terms.lattice import check_cell
from ..states.moments import as_moments, obstacle
from ..support.arrays import Array, Mole
from ..support.spelling import unknown

OPTIONS = ("atoms", "label", "directory", "restart", "ignore_bad_restart_file")  # of every ASE calculator


class CDFTCalculator(Calculator):
    """ASE's calculator for one constrained state, which it follows from step to step.

    It gives the energy, the free energy, the forces and, in a crystal, the stress. Ghost atoms may be among the atoms,
    as "X" or as their element. If they are left out, they stay where they are, or keep their fractions of the cell.

    A crystal's cell may change. The mesh keeps its counts of points, so that the energy is smooth and the stress is its
    derivative. Only when a stretch has cost it a fifth of its cutoff does it get more. See also `renew_mesh`.

    The atoms' initial magnetic moments are the start, unless the state is solved already or has `initial_moments` of
    its own, or its orbitals cannot have them. When they change, the next calculation starts afresh from them.

    Parameters
    ----------
    state : CDFT
        The state to follow, which is itself left unchanged. It need not be solved yet.
    **options
        Those of every ASE calculator, such as `atoms` and `directory`. Settings belong to the state.

    Attributes
    ----------
    state : CDFT
        The state of the last step. A change to its settings or constraints applies from the next.

    Raises
    ------
    ValueError
        From a calculation, if the atoms or their periodicity are not the state's.
    ase.calculators.calculator.SCFError
        From a calculation, if the state does not converge or is lost.
    """

    implemented_properties = ["energy", "free_energy", "forces", "stress"]  # noqa: RUF012

    def __init__(self, state: CDFT, **options: Any) -> None:
        self.state = state.as_scanner()
        self._gave_forces = False  # at the last geometry, so that they will be wanted at the next
        self._renewed: Mole | None = None  # the last cell with another mesh, until that has been used
        self._magmoms: Array | None = None  # the atoms' initial ones, at the last calculation
        self._is_crystal = bool(len(lattice(state.mol)))
        if self._is_crystal:
            self._meshing = Meshing.of(state.mf)
        else:
            self.implemented_properties = [name for name in self.implemented_properties if name != "stress"]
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
        present = self._present(self.atoms)
        wants_forces = "forces" in properties or "stress" in properties
        with ExitStack() as visit:  # it keeps the integrals for the forces
            if system_changes or "energy" not in self.results:
                self.results = {}
                self._take_moments(self.atoms.get_initial_magnetic_moments(), present)
                mol = self._molecule(self.atoms, present)
                visit.enter_context(self.state.visiting(mol, wants_forces or self._gave_forces))
                self._take_energy()
            if wants_forces:
                self._take_forces(present)

    def _take_energy(self) -> None:
        self._gave_forces = False
        self._renewed = None
        if not self.state.converged:
            raise SCFError(f"the constrained state did not converge: {self.state.result.status.message}")
        self.results = {"energy": self.state.e_tot * Hartree, "free_energy": self.state.e_free * Hartree}
        self._answered = self.state.solution

    def _take_forces(self, present: Array) -> None:
        self._gave_forces = True
        gradients = self.state.nuc_grad_method()
        self.results["forces"] = -gradients.kernel()[present] * Hartree / Bohr
        if self._is_crystal:
            self.results["stress"] = full_3x3_to_voigt_6_stress(gradients.get_stress()) * Hartree / Bohr**3

    def renew_mesh(self, coarser: bool = True) -> bool:
        """From the next calculation on, use the mesh that a new run would have in the cell of the last one.

        Call it when a cell has relaxed. If the mesh changes, so does the energy, by the mesh's error: relax again.

        Parameters
        ----------
        coarser : bool, default True
            Whether an axis may lose points.

        Returns
        -------
        bool
            Whether the mesh changes. One that was given as counts of points never does, and a molecule has none.
        """
        if not self._is_crystal:
            return False
        cell = self.state.mol
        renewed = self._meshing.renewed(cell) if coarser else self._meshing.refined(cell)
        if np.array_equal(renewed.mesh, cell.mesh):
            return False
        self._renewed = renewed
        self.results = {}
        return True

    def _molecule(self, atoms: Any, present: Array) -> Mole:
        """The state's molecule or cell, at the geometry of these atoms."""
        mol = self._renewed or self.state.mol
        if self._is_crystal:
            check_cell(atoms.cell.array / Bohr, np.zeros((0, 3)), ())  # a flat one has no mesh
            mol = self._meshing.kept_fine(strained(mol, atoms.cell.array / Bohr))
        coordinates = mol.atom_coords()
        coordinates[present] = atoms.positions / Bohr
        return moved(mol, coordinates)

    def _take_moments(self, magmoms: Array, present: Array) -> None:
        if self._magmoms is None:
            are_new = not self.state.is_solved and self.state.initial_moments is None
        else:
            are_new = not np.array_equal(magmoms, self._magmoms)
        self._magmoms = magmoms
        if are_new and magmoms.any():
            moments = as_moments(dict(zip(present.tolist(), magmoms, strict=True)), self.state.mol.natm)
            if obstacle(moments, kind_of(self.state.mf)) is None:
                self.state.initial_moments = moments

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
        if atoms is not None and (atoms.pbc != self._is_crystal).any():
            raise ValueError(f"the atoms must have pbc={self._is_crystal}, as the state has")
        ghosts = np.array([gto.charge(mol.atom_symbol(i)) == 0 for i in range(mol.natm)])
        numbers = np.array([element(mol, i) for i in range(mol.natm)])
        given = [] if atoms is None else atoms.numbers.tolist()
        for present in (np.arange(mol.natm), np.flatnonzero(~ghosts)):
            allowed = [{numbers[i], 0} if ghosts[i] else {numbers[i]} for i in present]
            if len(given) == len(allowed) and all(map(set.__contains__, allowed, given)):
                return present
        raise ValueError("the atoms must be those of the state's molecule, in the same order")
