"""Forces, scanners, optimisation and dynamics."""

import ase
import ase.io
import numpy as np
import pytest
from ase import units
from ase.md.verlet import VelocityVerlet
from pyscf import dft, scf
from pyscf.geomopt import geometric_solver

import chem
from benchmarks import molecules
from chem import CDFT, Charge, Spin, Transfer
from chem.ase import CDFTCalculator
from chem.workflows.geometry import moved

from systems import WATER, mean_field, pair


def slope_error(state, step=2e-3):
    """Along one random direction of unit length, against central differences extrapolated to zero step."""
    direction = np.random.default_rng(0).standard_normal((state.mol.natm, 3))
    direction /= np.linalg.norm(direction)
    analytic, scanner, origin = state.nuc_grad_method().kernel(), state.as_scanner(), state.mol.atom_coords()
    up, down = (scanner(moved(state.mol, origin + sign * step * direction)) for sign in (1, -1))
    return abs((up - down) / (2 * step) - np.vdot(analytic, direction))


@pytest.mark.parametrize("weights", ["hirshfeld", "becke", "lowdin", "meta-lowdin", "mulliken"])
def test_gradients_for_charge_and_spin(weights):
    mf = mean_field(WATER, charge=1, spin=1, level=5)
    state = CDFT(mf, [Charge([1], 0.3, minus=[2]), Spin([0], 0.8)], weights, constraint_tol=1e-10).run()
    assert abs(state.multipliers).min() > 0.01
    assert slope_error(state, 1e-3) < 2e-6


@pytest.mark.parametrize(
    "mf",
    [
        lambda: mean_field(WATER, kind=scf.RHF),
        lambda: mean_field(WATER, kind=dft.RKS, xc="pbe0", level=5).density_fit().set(disp="d3bj"),
        lambda: mean_field(WATER, spin=2, xc="b3lyp", level=5).set(disp="d4"),
        lambda: mean_field("Cl 0 0 0; H 0 0.3 1.3", "lanl2dz", kind=dft.RKS, level=5, ecp={"Cl": "lanl2dz"}),
        lambda: mean_field(WATER, kind=dft.RKS, level=5).PCM(),
        lambda: mean_field(molecules.water(), kind=dft.RKS, level=5, symmetry=True),
    ],
)
def test_gradients_in_other_settings(mf):
    assert slope_error(CDFT(mf(), [Charge([1], 0.35)], constraint_tol=1e-10).run(), 1e-3) < 2e-6


def test_a_gradient_computed_by_nwchem():
    state = CDFT(mean_field(pair("N", 1.1), "6-31g*", kind=dft.RKS), [Charge([0], 0.5, [1])], "lowdin").run()
    assert state.nuc_grad_method().kernel()[:, 2] == pytest.approx([0.051183, -0.051183], abs=2e-5)


def test_a_transfer_keeps_its_first_targets():
    state = CDFT(
        mean_field(WATER, kind=dft.RKS, level=4), Transfer([1], [0], 0.1), "lowdin", constraint_tol=1e-10
    ).run()
    scanner = state.as_scanner()
    scanner(1.1 * state.mol.atom_coords(unit="angstrom"))
    assert scanner.populations == pytest.approx(state.populations, abs=1e-8)
    assert slope_error(state, 1e-3) < 1e-5


def test_a_mulliken_charge_holds_through_pyscfs_own_optimiser():
    state, charges = CDFT(mean_field(WATER, spin=2, kind=scf.UHF), Charge([0], -0.3), "mulliken"), []

    def record(step):
        charges.append(step["g_scanner"].base.to_scf().mulliken_pop(verbose=0)[1][0])

    mol = geometric_solver.optimize(state, callback=record)
    assert len(charges) > 2
    assert charges == pytest.approx([-0.3] * len(charges), abs=1e-7)
    assert abs(state.nuc_grad_method().as_scanner()(mol)[1]).max() < 1e-3


def test_an_optimisation_that_fails_keeps_its_trajectory(tmp_path):
    state = CDFT(mean_field(WATER, kind=scf.RHF), Charge([0], -1.0), "lowdin")
    found = chem.optimise(state, max_steps=1, hold=[(1, 2)], trajectory=tmp_path / "path.xyz")
    frames = ase.io.read(tmp_path / "path.xyz", ":", format="xyz")
    assert (found.converged, len(frames)) == (False, len(found.energies))
    np.testing.assert_allclose(frames[-1].positions, found.geometries[-1], atol=1e-7)
    assert frames[-1].get_distance(1, 2) == pytest.approx(frames[0].get_distance(1, 2), abs=5e-3)


def test_dynamics_conserve_energy_to_the_integrators_order():
    def drift(step):
        atoms = ase.Atoms("OH2", [position for _, position in WATER])
        atoms.calc = CDFTCalculator(CDFT(mean_field(WATER, "sto-3g", kind=scf.RHF), Charge([1], 0.4), "lowdin"))
        dynamics, energies = VelocityVerlet(atoms, step * units.fs), []
        dynamics.attach(lambda: energies.append(atoms.get_total_energy()))
        dynamics.run(round(4 / step))
        return np.ptp(energies)

    assert drift(0.4) / drift(0.2) == pytest.approx(4, rel=0.1)


def test_a_scanner_leaves_the_states_checkpoint_alone(tmp_path):
    path = tmp_path / "water.chk"
    state = chem.CDFT(mean_field(WATER, "sto-3g", level=1), chem.Charge([0], -0.4), "lowdin", chkfile=path).run()
    saved = path.read_bytes()
    assert state.as_scanner()(1.02 * state.mol.atom_coords(unit="angstrom")) != state.e_tot
    assert path.read_bytes() == saved


def test_a_scanner_does_not_write_into_the_users_file_of_integrals(tmp_path):
    mf = mean_field(WATER, "sto-3g", kind=scf.RHF).density_fit()
    mf.with_df._cderi_to_save = str(tmp_path / "integrals.h5")
    energy = mf.kernel()
    CDFT(mf, Charge([0], -0.4), "lowdin").as_scanner()(1.1 * mf.mol.atom_coords(unit="angstrom"))
    assert mf.kernel() == pytest.approx(energy, abs=1e-9)


def test_an_optimisation_may_break_the_symmetry_that_the_molecule_was_built_with():
    atoms = [("O", (0, 0, 0)), ("H", (0, 0.76, 0.59)), ("H", (0, -0.76, 0.59))]
    state = CDFT(mean_field(atoms, "sto-3g", kind=scf.RHF, symmetry=True), Charge([1], 0.3), "lowdin").run()
    converged, mol = geometric_solver.kernel(state.nuc_grad_method())
    assert converged
    assert np.ptp(np.linalg.norm(mol.atom_coords()[1:] - mol.atom_coords()[0], axis=1)) > 0.01
    assert state.mol.symmetry
