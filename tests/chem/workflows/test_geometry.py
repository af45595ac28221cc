"""Geometry optimisation."""

import logging

import ase
import ase.io
import numpy as np
import pytest
from pyscf import scf
from pyscf.geomopt import geometric_solver

import chem
from chem import CDFT, Charge

from systems import WATER, lithium_hydride, mean_field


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


def test_an_optimisation_may_break_the_symmetry_that_the_molecule_was_built_with():
    atoms = [("O", (0, 0, 0)), ("H", (0, 0.76, 0.59)), ("H", (0, -0.76, 0.59))]
    state = CDFT(mean_field(atoms, "sto-3g", kind=scf.RHF, symmetry=True), Charge([1], 0.3), "lowdin").run()
    converged, mol = geometric_solver.kernel(state.nuc_grad_method())
    assert converged
    assert np.ptp(np.linalg.norm(mol.atom_coords()[1:] - mol.atom_coords()[0], axis=1)) > 0.01
    assert state.mol.symmetry


@pytest.mark.parametrize("hessian", ["never", "last", "first+last"])
def test_the_result_is_the_last_step_in_the_users_units(hessian, tmp_path):
    state = CDFT(lithium_hydride(), Charge([0], 0.1), "lowdin", chkfile=tmp_path / "state.chk").run()
    found = chem.optimise(state, convergence_set="GAU_VERYTIGHT", hessian=hessian)
    assert abs(found.state.nuc_grad_method().kernel()).max() < 5e-6
    assert found.energies[-1] == found.state.e_tot == chem.load_checkpoint(state.chkfile).e_tot
    assert found.state.as_scanner()("Li 0 0 0; H 0 0 1.6") == pytest.approx(state.e_tot, abs=1e-9)


def test_an_optimisation_prints_nothing_and_leaves_logging_alone(tmp_path, capfd, caplog):
    logger, handler = logging.getLogger("a user's"), logging.FileHandler(tmp_path / "log", "w")
    logger.addHandler(handler)
    chem.optimise(CDFT(lithium_hydride(), Charge([0], 0.1), "lowdin"), hessian="first")
    assert (capfd.readouterr(), caplog.text) == (("", ""), "")
    logger.warning("still open")
    logger.removeHandler(handler)
    handler.close()
    assert (tmp_path / "log").read_text() == "still open\n"


def test_the_steps_of_a_path_reuse_what_earlier_ones_learnt():
    mf = mean_field(WATER, "6-31g", level=3)
    scanner, start = CDFT(mf, Charge([0], -0.5)).as_scanner(), mf.mol.atom_coords(unit="angstrom")
    for k in range(5):
        energy = scanner(start + 0.004 * k * np.eye(3))
    alone = CDFT(scanner.mf, scanner.constraints, keep_state=True).run_from(scanner._trail._steps[-2])
    assert energy == pytest.approx(alone.e_tot, abs=1e-9)
    assert scanner.fock_builds <= 2 < alone.fock_builds
    assert scanner.coarse_builds < alone.coarse_builds
