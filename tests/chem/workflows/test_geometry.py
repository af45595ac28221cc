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

from systems import WATER, crystal, lithium_hydride, mean_field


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


AMMONIA = "N 0 0 0; H .94 0 -.38; H -.47 .83 -.36; H -.45 -.814 -.40"


@pytest.mark.parametrize("fixed", [[0], [1, 2], np.array([0, 1, 2, 3])])
def test_fixed_atoms_stay_and_the_others_come_to_rest(fixed):
    state = CDFT(mean_field(AMMONIA, "sto-3g", kind=scf.RHF), Charge([0], -0.3), "lowdin")
    found = chem.optimise(state, fixed=fixed, hold=[(1, 2)] * (len(fixed) == 2), max_steps=12)
    assert found.converged
    for positions in found.geometries:
        np.testing.assert_allclose(positions[fixed], state.mol.atom_coords("angstrom")[fixed], atol=1e-12)
    assert np.abs(np.delete(found.state.nuc_grad_method().kernel(), fixed, axis=0)).max(initial=0) < 4.5e-4


def test_an_atom_may_be_fixed_along_some_directions():
    state = CDFT(mean_field("H 0 0 0; H 0.6 0 0.3", "sto-3g", kind=scf.RHF), weights="lowdin")
    found = chem.optimise(state, fixed={0: np.eye(3), 1: [[0, 0, 2], [0, 1, 1]]})
    expected = [[0, 0, 0], [np.sqrt(0.7122**2 - 0.3**2), 0, 0.3]]  # the bond length of NIST's CCCBDB
    np.testing.assert_allclose(found.geometries[-1], expected, atol=1e-3)


@pytest.mark.parametrize("fixed", [[2], [-1], 0, [[0, 1]], [True, False], {0: [1, 0]}, {0: [0, 0, 0]}])
def test_fixed_must_name_atoms(fixed):
    with pytest.raises(ValueError, match="fixed"):
        chem.optimise(CDFT(lithium_hydride()), fixed=fixed)


def test_a_ghost_atom_stays_where_it_is():
    state = CDFT(mean_field("H 0 0 0; H 0 0 0.8; ghost-H 0 4 0.4", "sto-3g", kind=scf.RHF), weights="lowdin")
    first, second, ghost = chem.optimise(state).geometries[-1]
    assert np.linalg.norm(first - second) == pytest.approx(0.7122, abs=1e-3)
    assert ghost == pytest.approx([0, 4, 0.4], abs=1e-9)


def test_pyscfs_spelling_of_a_first_hessian_serves_a_cell():
    state = CDFT(crystal("H 0.1 0.2 0.3; H 0.3 0.4 1.1", 3.0, xc="lda,vwn", cutoff=25), weights="lowdin")
    found = chem.optimise(state, max_steps=1, hessian=True, fixed=[0], trust=0.02)  # it curves down across the bond
    assert found.energies[1] < found.energies[0]


def test_an_amine_that_turns_flat_converges():
    """Its three angles are independent at the start, and add up to 360 degrees at the end."""
    state = CDFT(mean_field(AMMONIA, "sto-3g", charge=1, spin=1, kind=scf.UHF), weights="lowdin")
    found = chem.optimise(state)
    nitrogen, *hydrogens = found.geometries[-1]
    assert found.converged
    assert not chem.optimise(state, check=0, max_steps=len(found.energies)).converged  # in the first coordinates
    assert abs(np.linalg.det(hydrogens - nitrogen)) < 1e-2
