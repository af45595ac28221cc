"""A calculator for the Atomic Simulation Environment."""

from collections.abc import Sequence
from typing import Any

try:
    from ase.calculators.calculator import Calculator, SCFError, all_changes
    from ase.units import Bohr, Hartree
except ImportError as error:
    raise ImportError("chem.ase needs ASE: install splitopt with the 'ase' extra") from error

from .cdft import CDFT
from .method.molecules import moved


class CDFTCalculator(Calculator):
    """Energies and forces of one constrained state, followed from step to step. `state` is that of the last step."""

    implemented_properties = ["energy", "free_energy", "forces"]  # noqa: RUF012

    def __init__(self, state: CDFT, **options: Any) -> None:
        super().__init__(**options)
        self.state = state.as_scanner()

    def calculate(
        self, atoms: Any = None, properties: Sequence[str] = ("energy",), system_changes: Sequence[str] = all_changes
    ) -> None:
        super().calculate(atoms, properties, system_changes)
        mol, atoms = self.state.mol, self.atoms
        if atoms is None or atoms.get_chemical_symbols() != [mol.atom_pure_symbol(i) for i in range(mol.natm)]:
            raise ValueError("the atoms must be those of the state's molecule, in the same order")
        if atoms.pbc.any():
            raise ValueError("periodic cells are not supported by CDFT")
        if system_changes or "energy" not in self.results:
            self.results = {}
            energy = self.state(moved(mol, atoms.positions / Bohr))
            if not self.state.converged:
                raise SCFError(f"the constrained state did not converge: {self.state.result.status.message}")
            self.results = {"energy": energy * Hartree, "free_energy": energy * Hartree}
        if "forces" in properties:
            self.results["forces"] = -self.state.nuc_grad_method().kernel() * Hartree / Bohr


__all__ = ["CDFTCalculator"]
