"""The ASE calculator."""

import ase
import ase.io
import numpy as np
import pytest
from ase import units
from ase.md.verlet import VelocityVerlet
from pyscf import dft, scf

from chem import CDFT, Charge
from chem.ase import CDFTCalculator

from systems import WATER, lithium_hydride, mean_field


def test_dynamics_conserve_energy_to_the_integrators_order():
    def drift(step):
        atoms = ase.Atoms("OH2", [position for _, position in WATER])
        atoms.calc = CDFTCalculator(CDFT(mean_field(WATER, "sto-3g", kind=scf.RHF), Charge([1], 0.4), "lowdin"))
        dynamics, energies = VelocityVerlet(atoms, step * units.fs), []
        dynamics.attach(lambda: energies.append(atoms.get_total_energy()))
        dynamics.run(round(4 / step))
        return np.ptp(energies)

    assert drift(0.4) / drift(0.2) == pytest.approx(4, rel=0.1)


def attached(state, symbols="LiH", positions=((0, 0, 0), (0, 0, 1.6))):
    return ase.Atoms(symbols, positions, calculator=CDFTCalculator(state))


@pytest.mark.parametrize(
    "change",
    [
        lambda state: state.set(constraints=Charge([0], 0.3)),
        lambda state: state.set(weights="mulliken"),
        lambda state: state.mf.set(xc="b3lyp"),
    ],
)
def test_results_follow_a_change_to_the_state(change):
    first, second = (CDFT(lithium_hydride(kind=dft.UKS, level=1), Charge([0], 0.1), "lowdin") for _ in range(2))
    atoms = attached(first)
    atoms.get_forces()
    assert not atoms.calc.calculation_required(atoms, ["energy", "forces"])
    change(atoms.calc.state)
    change(second)
    assert atoms.get_potential_energy() == pytest.approx(second.kernel() * units.Hartree, abs=1e-6)


@pytest.mark.parametrize("option", ["xc", "weights", "dirctory"])
def test_an_unknown_option_is_an_error(option):
    with pytest.raises(TypeError, match=option):
        CDFTCalculator(CDFT(lithium_hydride()), **{option: "pbe"})


@pytest.mark.parametrize("symbols", ["LiHX", "LiHO", "LiH"])
def test_ghost_atoms(symbols):
    state = CDFT(mean_field("Li 0 0 0; H 0 0 1.6; ghost-O 0 1 2", "sto-3g", kind=scf.RHF), Charge([0], 0.1), "lowdin")
    forces = attached(state, symbols, state.mol.atom_coords(unit="angstrom")[: len(symbols) - 1]).get_forces()
    expected = -state.nuc_grad_method().kernel()[: len(forces)] * units.Hartree / units.Bohr
    assert forces == pytest.approx(expected, abs=1e-4)


def test_the_atoms_initial_moments_are_the_start_unless_the_state_has_its_own():
    rows = [("H", (0, 0, 2.2 * k)) for k in range(4)]
    mf, orders = mean_field(rows, "sto-3g", kind=scf.UHF), ([1, 1, -1, -1], [1, -1, -1, 1])
    energies = [CDFT(mf, initial_moments=order).kernel() * units.Hartree for order in orders]
    atoms = attached(CDFT(mf), "H4", [position for _, position in rows])
    for order, energy in zip(orders, energies, strict=True):
        atoms.set_initial_magnetic_moments(order)
        assert atoms.get_potential_energy() == pytest.approx(energy, abs=1e-6)
    atoms.calc = CDFTCalculator(CDFT(mf, initial_moments=orders[0]))
    assert atoms.get_potential_energy() == pytest.approx(energies[0], abs=1e-6)
    restricted = mean_field(rows, "sto-3g", kind=scf.RHF)
    atoms.calc = CDFTCalculator(CDFT(restricted))
    assert atoms.get_potential_energy() == pytest.approx(CDFT(restricted).kernel() * units.Hartree, abs=1e-6)
