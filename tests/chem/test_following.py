"""A moved state is checked against where it came from."""

from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms
from pyscf import scf
from pyscf.data import nist
from scipy.spatial.transform import Rotation

import chem
import splitopt as so
from chem import CDFT, Charge, cdft, following
from chem.ase import CDFTCalculator
from chem.method.molecules import moved
from chem.states.solving import solve
from chem.systems.molecule import system, turning

from systems import WATER, crystal, mean_field

STEP = np.array([[0, 0, 0], [0.005, 0, 0], [0, 0, 0]])


def hcn(bend=1e-5):
    return CDFT(mean_field(f"H 0 {bend} -1.07; C 0 0 0; N 0 0 1.15", "sto-3g", kind=scf.RHF)).run()


def cold(mol):
    return CDFT(scf.RHF(mol)).kernel()


def sabotage(monkeypatch, also_rigidly):
    """Nitrogen's functions get half a turn about the bond, which makes both π orbitals antibonding."""

    def rotations(now, earlier, rigidly):
        found = turning.atomic_rotations(now, earlier, rigidly)
        moves = np.abs(now - earlier).max() > 1e-3
        return [*found[:2], np.diag([-1.0, -1.0, 1.0])] if moves and (also_rigidly or not rigidly) else found

    monkeypatch.setattr(system, "atomic_rotations", rotations)


@pytest.mark.parametrize("bend", [0, 1e-8, 1e-5, 1e-3, 0.03])
def test_a_nearly_linear_molecule_needs_no_second_try(bend):
    state = hcn(bend)
    scanner, there = state.as_scanner(), moved(state.mol, state.mol.atom_coords() + STEP)
    assert scanner(there) == pytest.approx(cold(there), abs=1e-9)
    assert scanner.fock_builds <= state.fock_builds


def by_scanner(state, there):
    return state.as_scanner()(there)


def by_gradient_scanner(state, there):
    return state.nuc_grad_method().as_scanner()(there)[0]


def by_scan(state, there):
    return chem.scan(state, [0.0], geometry=lambda _: there).energies[0]


def by_kept_scan(state, there):
    return by_scan(state.set(keep_state=True), there)


def by_ase(state, there):
    from ase.units import Bohr, Hartree

    atoms = Atoms("HCN", there.atom_coords() * Bohr, calculator=CDFTCalculator(state))
    atoms.get_forces()
    return atoms.get_potential_energy() / Hartree


@pytest.mark.parametrize("route", [by_scanner, by_gradient_scanner, by_scan, by_kept_scan, by_ase])
def test_orbitals_that_are_carried_wrongly_are_noticed_and_carried_again(route, monkeypatch):
    state = hcn(0.0)
    there = moved(state.mol, state.mol.atom_coords() + STEP)
    sabotage(monkeypatch, also_rigidly=False)
    assert route(state, there) == pytest.approx(cold(there), abs=1e-8)


def test_a_state_that_jumps_however_it_is_carried_is_lost(monkeypatch):
    state = hcn(0.0)
    scanner, there = state.as_scanner(), moved(state.mol, state.mol.atom_coords() + STEP)
    sabotage(monkeypatch, also_rigidly=True)
    with pytest.warns(so.ConvergenceWarning):
        scanner(there)
    assert (scanner.converged, scanner.result.status) == (False, so.Status.LOST)
    assert "more than the gradients allow" in scanner.notes[0]
    with pytest.warns(so.ConvergenceWarning):
        assert not scanner.run().converged
    monkeypatch.undo()
    assert scanner.kernel() == pytest.approx(cold(there), abs=1e-8)


def test_a_steep_move_and_a_turn_on_a_coarse_grid_are_no_jumps():
    mf = mean_field(WATER, level=0)
    scanner = CDFT(mf, Charge([0], -0.3)).run().as_scanner()
    there = moved(mf.mol, 0.7 * mf.mol.atom_coords() @ Rotation.from_rotvec([0.3, 0.5, 0.2]).as_matrix())
    assert scanner(there) == pytest.approx(
        CDFT(mean_field(there.atom, level=0), scanner.constraints).kernel(), abs=1e-8
    )


def test_a_change_of_method_between_two_moves_is_no_jump():
    scanner = CDFT(mean_field(WATER, level=1)).run().as_scanner()
    scanner.mf.xc = "lda,vwn"
    there = moved(scanner.mol, scanner.mol.atom_coords() + STEP)
    assert scanner(there) == pytest.approx(CDFT(mean_field(there.atom, xc="lda,vwn", level=1)).kernel(), abs=1e-8)


def test_the_check_reuses_the_gradients_that_are_wanted(monkeypatch):
    calls, original = [], system.MolecularSystem.nuclear_gradient
    monkeypatch.setattr(system.MolecularSystem, "nuclear_gradient", lambda *a: calls.append(1) or original(*a))
    found = chem.optimise(CDFT(mean_field(WATER, "sto-3g", kind=scf.RHF)), max_steps=3)
    assert len(calls) == len(found.energies)


def test_a_strain_that_ends_on_another_surface_is_noticed_and_walked(monkeypatch):
    """The energy of the first try is spoilt. The one atom is at the origin, and the cell shrinks as it turns."""
    scanner = CDFT(crystal("He 0 0 0", 3.0, xc="lda,vwn", cutoff=35)).run().as_scanner()
    there = crystal(
        "He 0 0 0", 2.9 * Rotation.from_rotvec([0, 0, 0.1]).as_matrix(), xc="lda,vwn", mesh=scanner.mol.mesh
    )
    sides = []

    def spoilt(*arguments):
        found = solve(*arguments)
        return replace(found, e_free=found.e_free + 0.1)

    def watched(problem, *arguments):
        sides.append(np.linalg.norm(problem.system.mol.lattice_vectors()[0]) * nist.BOHR)
        return solve(problem, *arguments)

    monkeypatch.setattr(cdft, "solve", spoilt)
    monkeypatch.setattr(following, "solve", watched)
    scanner(there.mol)
    monkeypatch.undo()
    assert scanner.e_free == pytest.approx(CDFT(there).kernel(), abs=1e-8)
    assert sides == pytest.approx(np.geomspace(3.0, 2.9, 4))


def test_the_stress_explains_a_steep_compression(monkeypatch):
    scanner = CDFT(crystal("He 0 0 0", 1.6, xc="lda,vwn")).run().nuc_grad_method().as_scanner()
    before = scanner.base.e_free
    monkeypatch.setattr(following, "solve", pytest.fail)
    energy, _ = scanner(crystal("He 0 0 0", 1.55, xc="lda,vwn", mesh=scanner.mol.mesh).mol)
    assert abs(energy - before) > 0.005


@pytest.mark.filterwarnings("ignore:.*egg-box")
@pytest.mark.parametrize("periodic", [False, True])
def test_a_refused_geometry_leaves_a_scanner_where_it_was(periodic):
    atoms = "H 0 0 0; H 0.6 0.4 0.3"
    scanner = CDFT(
        crystal(atoms, 3.0, "RKS", cutoff=30) if periodic else mean_field(atoms), Charge([0], 0.1)
    ).as_scanner()
    places = scanner.mol.atom_coords(unit="angstrom")
    energy = scanner(places)
    for bad, message in ((0 * places, "atoms 0 and 1 overlap"), (np.nan * places, "finite")):
        with pytest.raises(ValueError, match=message):
            scanner(bad)
        assert scanner(places) == pytest.approx(energy, abs=1e-8)


def test_a_refused_cell_leaves_no_mesh_behind():
    mf = crystal("H 0 0 0; H 0.6 0.4 0.3", 3.0, "RKS", cutoff=30)
    atoms = Atoms("H2", mf.mol.atom_coords(unit="angstrom"), cell=3 * np.eye(3), pbc=True)
    atoms.calc = CDFTCalculator(CDFT(mf))
    energy = atoms.get_potential_energy()
    atoms.set_cell(120 * np.eye(3))
    with pytest.raises(ValueError, match="max_memory"):
        atoms.get_potential_energy()
    atoms.set_cell(3 * np.eye(3))
    assert atoms.get_potential_energy() == pytest.approx(energy, abs=1e-7)
