"""The relaxation of a cell, and the ASE calculator in a changing one."""

import ase
import ase.io
import numpy as np
import pytest
from ase import units

from chem import CDFT, Charge
from chem.ase import CDFTCalculator

from systems import FCC, crystal


def hydrogen(lattice, fractions=((0, 0, 0), (0.05, 0.05, 0.22)), **options):
    atoms = [("H", position) for position in np.array(fractions) @ lattice]
    return CDFT(crystal(atoms, lattice, "KRKS", [2, 1, 1], "lda,vwn", 30, **options), Charge([0], 0.1))


def attached(state):
    mol = state.mol
    atoms = ase.Atoms(mol.elements, mol.atom_coords() * units.Bohr, cell=mol.lattice_vectors() * units.Bohr, pbc=True)
    atoms.calc = CDFTCalculator(state)
    return atoms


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


def test_a_crystal_that_turns_far_keeps_its_state():
    """Its p orbitals do not turn with it, so it has to be followed in short steps."""
    atoms = attached(CDFT(crystal("Si 0 0 0; Si 1.4 1.4 1.4", 5.6 * FCC, "KRKS", [2, 2, 2], "lda,vwn", 12)))
    energy = atoms.get_potential_energy()
    atoms.rotate(70, (1, 2, 3), rotate_cell=True)
    assert atoms.get_potential_energy() == pytest.approx(energy, abs=1e-7)
    assert atoms.calc.state.fock_builds > 8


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
