"""The ASE calculator."""

import ase
import ase.io
import numpy as np
import pytest
from ase import units
from ase.md.verlet import VelocityVerlet
from pyscf import scf

from chem import CDFT, Charge
from chem.ase import CDFTCalculator

from systems import WATER, mean_field


def test_dynamics_conserve_energy_to_the_integrators_order():
    def drift(step):
        atoms = ase.Atoms("OH2", [position for _, position in WATER])
        atoms.calc = CDFTCalculator(CDFT(mean_field(WATER, "sto-3g", kind=scf.RHF), Charge([1], 0.4), "lowdin"))
        dynamics, energies = VelocityVerlet(atoms, step * units.fs), []
        dynamics.attach(lambda: energies.append(atoms.get_total_energy()))
        dynamics.run(round(4 / step))
        return np.ptp(energies)

    assert drift(0.4) / drift(0.2) == pytest.approx(4, rel=0.1)
