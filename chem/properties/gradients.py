"""Nuclear gradients, and scanners that follow one state from geometry to geometry.

The Lagrangian is stationary in the orbitals and multipliers, so dE/dR is PySCF's own gradient, taken with the orbital
energies of F + Σ μ_j W_j, plus Σ μ_j Tr(D dW_j/dR). Targets are held fixed.
"""

from typing import Any

import numpy as np
from pyscf import gto, lib, scf

from ..cdft import CDFT
from ..populations.constraints import Constraint, Electrons, Transfer
from ..populations.regions import Region
from ..support.arrays import Array, Mole
from ..support.threads import serial_blas
from ..systems.molecule.fock.builder import private_copy
from ..systems.space import Orbitals


class Gradients(lib.StreamObject):
    """dE/dR of a converged state, in Eh/bohr. `grid_response` goes to PySCF's part."""

    def __init__(self, base: CDFT) -> None:
        if isinstance(base.mf, scf.ghf.GHF):
            raise NotImplementedError("PySCF has no nuclear gradients for GKS or GHF")
        self.base, self.verbose, self.stdout = base, base.verbose, base.stdout
        self.grid_response, self.atmlst = False, None
        self.de: Array | None = None

    @property
    def mol(self) -> Mole:
        return self.base.mol

    def kernel(self) -> Array:
        if not self.base._current():
            self.base.run()
        self.base._solution(converged=True)
        return self._differentiate()

    def as_scanner(self) -> "GradientScanner":
        return GradientScanner(self)

    def nuc_grad_method(self) -> "Gradients":
        """Itself, so that PySCF's optimisers take this object as they take their own gradients."""
        return self

    def _differentiate(self) -> Array:
        state, problem = self.base, self.base._solution()
        system = problem.system
        # Row j acts on the electron density or on the spin density, so two combined regions hold all of them.
        regions, densities = [], []
        for spin, density in ((False, 0), (True, 3)):
            terms = [
                (mu, row.region)
                for mu, row in zip(state.result.multipliers, problem.rows, strict=True)
                if bool(row.axis) == spin
            ]
            if terms:
                regions.append(Region.combined(terms))
                densities.append(system.space.components(np.asarray(state.make_rdm1()))[density])
        with serial_blas():
            constraint = problem.weights.derivative(system, regions, densities) if regions else 0.0
        system.release()

        own = state.to_scf().set(verbose=0).nuc_grad_method()
        own.mol = own.mol.copy(deep=False).set(symmetry=False)  # the state need not have the symmetry of its nuclei
        if hasattr(own, "grid_response"):
            own.grid_response = self.grid_response
        total = own.kernel() + constraint
        self.de = total if self.atmlst is None else total[self.atmlst]
        return np.asarray(self.de)


class EnergyScanner(CDFT, lib.SinglePointScanner):
    """Call it with a molecule, or coordinates in the molecule's units, to get the energy there.

    Each call starts from the last converged orbitals and multipliers, and does not look for lower states. A `Transfer`
    keeps the targets that it had at the first geometry.
    """

    def __init__(self, state: CDFT) -> None:
        self.__dict__.update(state.__dict__, chkfile=None)
        self._carried: Orbitals | None = None
        self._carry()
        if self.mol.symmetry:  # PySCF's optimisers would impose it on every step
            self.mf = private_copy(self.mf).set(mol=self.mol.copy().set(symmetry=False))

    def __call__(self, geometry: Any) -> float:
        mol = geometry if isinstance(geometry, gto.MoleBase) else self.mol.set_geom_(geometry, inplace=False)
        same_atoms = np.array_equal(mol.atom_charges(), self.mol.atom_charges())
        if not same_atoms or (mol.nao, mol.nelec) != (self.mol.nao, self.mol.nelec):
            raise ValueError("a scanner needs the same atoms, basis and electrons at every geometry")
        self.reset(mol.copy())  # optimisers move their molecule in place
        self._run(self._carried)
        self._carry()
        return self.e_tot

    def _carry(self) -> None:
        if self.converged and self._current():
            self.constraints, self._carried, self.keep_state = fixed_targets(self), self._orbitals(), True
            self._statement = self._describe()


def fixed_targets(state: CDFT) -> list[Constraint]:
    """The constraints of a solved state, with each `Transfer` replaced by the electron counts that it came to."""
    rows, fixed = iter(state._solution().rows), list[Constraint]()
    for constraint in state.constraints:
        targets = [next(rows).lower for _ in constraint.populations(state.mol)]
        if isinstance(constraint, Transfer):
            fixed += map(Electrons, (constraint.source, constraint.sink), targets)
        else:
            fixed.append(constraint)
    return fixed


class GradientScanner(Gradients, lib.GradScanner):
    """Call it like an `EnergyScanner` to get the energy and the gradient. Check `converged` afterwards."""

    base: EnergyScanner

    def __init__(self, gradients: Gradients) -> None:
        self.__dict__.update(gradients.__dict__, base=EnergyScanner(gradients.base))

    def __call__(self, geometry: Any) -> tuple[float, Array]:
        return self.base(geometry), self._differentiate()
