"""Relaxation of a cell together with its atoms, by ASE's BFGS on the logarithm of the strain.

It minimises the enthalpy E + pV. The mesh is strained with the cell, which keeps that smooth. At the minimum the cell
gets the mesh that a new run would have there, and if that is another one, the relaxation goes on with it.
"""

import math
from typing import Any

import numpy as np
from ase import Atoms, units
from ase.calculators.calculator import SCFError
from ase.filters import FrechetCellFilter
from ase.optimize import BFGS

from ..cdft import CDFT
from ..method.molecules import element, lattice
from ..support.arrays import Array
from .calculator import CDFTCalculator
from .progress import Optimisation, Progress, out_of_steps
from .restraints import STIFFNESS, Restraints, strained_directions

MODULUS = 200 * units.GPa  # a first guess for the elastic constants, between a salt's and an oxide's
LONGEST_STEP = 0.1  # Å
LONGEST_STRAIN = 0.03  # in one step; a stiff crystal is far from harmonic beyond it
MOST_GROWTH = 3.0  # the factor on the volume, either way, beyond which the crystal is no longer the same


def relax_cell(
    state: CDFT,
    restraints: Restraints,
    pressure: float,
    max_steps: int,
    progress: Progress,
    convergence_gmax: float = 3e-4,
    convergence_smax: float = 0.01,
) -> Optimisation:
    """The largest force is to be below `convergence_gmax`, in Eh/bohr, and σ + p below `convergence_smax`, in GPa."""
    mol = state.mol
    calculator = CDFTCalculator(state)
    scanner = calculator.state.set(chkfile=state.chkfile)  # the checkpoint follows the optimisation
    numbers = [element(mol, atom) for atom in range(mol.natm)]
    atoms = Atoms(numbers, mol.atom_coords() * units.Bohr, cell=lattice(mol) * units.Bohr, pbc=True)
    atoms.calc = calculator
    enthalpy = _Enthalpy(atoms, pressure, restraints.forbidden_motions(mol.atom_coords()))
    optimiser = enthalpy.optimiser()
    has_new_mesh = False
    while True:
        try:
            force, stress = enthalpy.residuals()
        except SCFError:
            return progress.finish(scanner, progress.electronic_failure(scanner), pressure)
        progress.add(scanner, strained_directions(restraints.blocked, lattice(mol), lattice(scanner.mol)))
        is_stationary = force <= convergence_gmax and stress <= convergence_smax
        # After the first change the mesh only grows, or a minimum at the border of two meshes would never be reached.
        if is_stationary and not calculator.renew_mesh(coarser=not has_new_mesh):
            return progress.finish(scanner, None, pressure)
        if len(progress) > max_steps:
            return progress.finish(scanner, out_of_steps(max_steps), pressure)
        growth = np.linalg.det(enthalpy.deform_grad())
        if growth > MOST_GROWTH:
            return progress.finish(scanner, "the cell has been pulled apart: its volume has tripled", pressure)
        if growth < 1 / MOST_GROWTH:
            cause = "the cell has collapsed to a third of its volume; if that is not the pressure, use more k-points"
            return progress.finish(scanner, cause, pressure)
        if is_stationary:
            has_new_mesh = True
            optimiser = enthalpy.optimiser()  # the old one would take the change of mesh for a curvature
        else:
            optimiser.step()


class _ShortStrains(BFGS):
    """In a small cell, a step that is short for the atoms is a large strain."""

    atoms: Any  # the `_Enthalpy`

    def determine_step(self, dpos: Array, steplengths: Array) -> Array:
        step = super().determine_step(dpos, steplengths)
        strain = np.linalg.norm(step.reshape(-1, 3)[-3:], axis=1).max() / self.atoms.exp_cell_factor
        return np.asarray(step / max(1.0, strain / LONGEST_STRAIN))


class _Enthalpy(FrechetCellFilter):
    """The variables are the atoms' places in the unstrained cell, and the strain, scaled to be as stiff as those.

    `pressure` is in GPa. `motions` has an orthonormal column for each that is forbidden, in the unstrained cell.
    """

    def __init__(self, atoms: Atoms, pressure: float, motions: Array) -> None:
        self._stiffness = STIFFNESS * units.Hartree / units.Bohr**2
        self._motions = motions
        scale = math.sqrt(MODULUS * atoms.get_volume() / self._stiffness)
        super().__init__(atoms, exp_cell_factor=scale, scalar_pressure=pressure * units.GPa)

    def optimiser(self) -> BFGS:
        return _ShortStrains(self, logfile=None, alpha=self._stiffness, maxstep=LONGEST_STEP)

    def get_forces(self, **options: Any) -> Array:
        forces = np.array(super().get_forces(**options))
        forces[:-3] -= (self._motions @ (forces[:-3].ravel() @ self._motions)).reshape(-1, 3)
        forces[-3:] = (forces[-3:] + forces[-3:].T) / 2  # so that the cell does not turn
        return forces

    def residuals(self) -> tuple[float, float]:
        """The largest force on an atom that may follow it, in Eh/bohr, and the largest entry of σ + p, in GPa."""
        forces = self.get_forces()[:-3] @ np.linalg.inv(self.deform_grad())
        excess = self.atoms.get_stress(voigt=False) + self.scalar_pressure * np.eye(3)
        largest_force = np.linalg.norm(forces, axis=1).max() * units.Bohr / units.Hartree
        return float(largest_force), float(np.abs(excess).max() / units.GPa)
