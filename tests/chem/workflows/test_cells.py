"""The relaxation of a cell, and the ASE calculator in a changing one."""

import ase
import ase.io
import numpy as np
import pytest
from ase import units
from ase.calculators.calculator import PropertyNotImplementedError

import chem
import splitopt as so
from chem import CDFT, Charge
from chem.ase import CDFTCalculator
from chem.workflows import cells

from systems import crystal, lithium_hydride

SHEAR = np.array([[0.02, 0.03, 0], [0.03, -0.02, 0.01], [0, 0.01, 0.04]])


def aluminium(lattice):
    return CDFT(crystal("Al 0 0 0", lattice, "KRKS", [2, 2, 2], "lda,vwn", 16).smearing(sigma=0.05))


def hydrogen(lattice, **options):
    atoms = [("H", position) for position in np.array([[0, 0, 0], [0.05, 0.05, 0.22]]) @ lattice]
    return CDFT(crystal(atoms, lattice, xc="lda,vwn", cutoff=30, **options), Charge([0], 0.1), "lowdin")


def attached(state):
    mol = state.mol
    atoms = ase.Atoms(mol.elements, mol.atom_coords() * units.Bohr, cell=mol.lattice_vectors() * units.Bohr, pbc=True)
    atoms.calc = CDFTCalculator(state)
    return atoms


def test_a_sheared_crystal_finds_the_minimum_of_its_enthalpy(tmp_path):
    def enthalpy(lattice):
        return aluminium(lattice).run().e_free + 5 * units.GPa * np.linalg.det(lattice) / units.Hartree

    body_centred = 3.38 * (0.5 - np.eye(3))  # with so few k-points, that is its stable form
    start = aluminium(body_centred @ (np.eye(3) + SHEAR / 2))
    found = chem.optimise(start, cell=True, pressure=5, trajectory=tmp_path / "path.xyz")
    assert found.converged
    assert len(found.energies) < 16
    assert not start.is_solved

    lattice = found.lattices[-1]
    assert found.state.mol.mesh.tolist() == aluminium(lattice).mol.mesh.tolist() != start.mol.mesh.tolist()
    lower, middle, upper = (enthalpy(lattice @ (np.eye(3) + size * SHEAR)) for size in (-0.1, 0, 0.1))
    assert found.enthalpies[-1] == pytest.approx(middle, abs=1e-8)
    assert abs(upper - lower) < 0.2 * (upper + lower - 2 * middle)  # the minimum is within a strain of 7e-4

    frames = ase.io.read(tmp_path / "path.xyz", ":")
    np.testing.assert_allclose([frame.cell.array for frame in frames], found.lattices, atol=1e-9)


def test_a_cell_under_too_much_tension_stops(monkeypatch):
    monkeypatch.setattr(cells, "MOST_GROWTH", 1.05)
    found = chem.optimise(hydrogen(3 * np.eye(3)), cell=True, pressure=-50)
    assert not found.converged
    assert "pulled apart" in found.message


def test_a_state_that_fails_ends_the_relaxation_and_keeps_its_steps():
    with pytest.warns(so.ConvergenceWarning):
        found = chem.optimise(hydrogen(3 * np.eye(3)), cell=True, callback=lambda state: state.set(max_cycle=0))
    assert (found.converged, found.message) == (False, "the electronic state did not converge at step 1")
    assert len(found.lattices) == len(found.enthalpies) == 1


def test_a_charged_cell_gets_a_warning():
    state = CDFT(crystal("H 0 0 0; H 0 0 1", 3.0, "UKS", xc="lda,vwn", cutoff=30, charge=1, spin=1))
    with pytest.warns(UserWarning, match="uniform background"):
        chem.optimise(state, cell=True, max_steps=0)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"pressure": 1}, ValueError, "give cell=True"),
        ({"cell": np.eye(3)}, TypeError, "True or False"),
        ({"cell": True, "pressure": "1 GPa"}, TypeError, "pressure must be a number"),
        ({"cell": True, "pressure": 101325}, ValueError, "in GPa"),
        ({"cell": True, "hold": [(0, 1)]}, ValueError, "hold and anchor"),
        ({"cell": True, "fixed": [2]}, ValueError, "from 0 to 1"),
        ({"cell": True, "coordsys": "cart"}, TypeError, "not coordsys"),
        ({"cell": True, "convergence_smax": 0}, ValueError, "must be positive"),
    ],
)
def test_bad_arguments(options, error, words):
    with pytest.raises(error, match=words):
        chem.optimise(hydrogen(3 * np.eye(3)), **options)


@pytest.mark.parametrize("workflow", [chem.marcus, chem.crossing])
def test_two_states_share_one_cell(workflow):
    state = CDFT(crystal("H 0 0 0; H 0 0 1", 3.0, xc="lda,vwn", cutoff=30))
    with pytest.raises(ValueError, match="in one cell"):
        workflow(state, state, cell=True)


def test_a_molecule_has_no_cell_and_no_stress():
    state = CDFT(lithium_hydride())
    with pytest.raises(ValueError, match="a molecule has no cell"):
        chem.optimise(state, cell=True)
    atoms = ase.Atoms("LiH", [(0, 0, 0), (0, 0, 1.6)], cell=[9, 9, 9], calculator=CDFTCalculator(state))
    with pytest.raises(PropertyNotImplementedError):
        atoms.get_stress()


def test_the_calculators_stress_is_the_derivative_of_its_energy():
    """A new run in the larger of the two cells would have more points."""
    border = 2 * np.pi * 7 / np.sqrt(2 * 30) * units.Bohr
    atoms = attached(hydrogen(np.diag([border - 1e-6, 3.1, 3.2])))
    stress, lattice, volume = atoms.get_stress(voigt=False), atoms.cell.array.copy(), atoms.get_volume()
    energies = []
    for sign in (1, -1):
        atoms.set_cell(lattice @ (np.eye(3) + sign * 0.01 * SHEAR), scale_atoms=True)
        energies.append(atoms.get_potential_energy())
    assert (energies[0] - energies[1]) / 0.02 == pytest.approx(volume * np.vdot(stress, SHEAR), abs=2e-6)


def test_the_mesh_follows_a_long_stretch_and_can_be_renewed():
    atoms = attached(hydrogen(3 * np.eye(3)))
    meshes = []
    for length in (3.3, 3.6, 3.0):
        atoms.set_cell([length, 3, 3], scale_atoms=True)
        atoms.get_potential_energy()
        meshes.append(atoms.calc.state.mol.mesh.tolist())
    assert meshes == [[15, 15, 15], [19, 15, 15], [19, 15, 15]]
    assert not atoms.calc.renew_mesh(coarser=False)
    assert atoms.calc.renew_mesh()
    assert atoms.get_potential_energy() / units.Hartree == pytest.approx(hydrogen(3 * np.eye(3)).kernel(), abs=1e-8)
    assert not atoms.calc.renew_mesh()


def test_a_mesh_given_as_counts_stays_with_a_warning():
    atoms = attached(hydrogen(3 * np.eye(3), mesh=[16, 16, 16]))
    atoms.set_cell([3.6, 3, 3], scale_atoms=True)
    with pytest.warns(RuntimeWarning, match="give ke_cutoff instead"):
        atoms.get_potential_energy()
    assert not atoms.calc.renew_mesh()
    assert atoms.calc.state.mol.mesh.tolist() == [16, 16, 16]


@pytest.mark.parametrize(("change", "words"), [({"pbc": [1, 1, 0]}, "pbc=True"), ({"cell": [3, 3, 0]}, "singular")])
def test_atoms_that_are_no_crystal_are_refused(change, words):
    atoms = attached(hydrogen(3 * np.eye(3)))
    for name, value in change.items():
        setattr(atoms, name, value)
    with pytest.raises(ValueError, match=words):
        atoms.get_potential_energy()


def test_a_crushed_cell_takes_short_steps_and_is_stopped(monkeypatch):
    monkeypatch.setattr(cells, "MOST_GROWTH", 1.1)
    found = chem.optimise(hydrogen(3 * np.eye(3)), cell=True, pressure=200)
    lengths = np.linalg.norm(found.lattices, axis=2)
    assert np.abs(np.diff(np.log(lengths), axis=0)).max() == pytest.approx(cells.LONGEST_STRAIN, rel=0.01)
    assert "collapsed" in found.message
