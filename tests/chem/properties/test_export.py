"""Files for viewers."""

import warnings

import ase.io.cube
import numpy as np
import pytest
from pyscf import dft
from pyscf.data import nist
from pyscf.tools import molden

import chem
from chem import CDFT, Spin

from systems import WATER, crystal, mean_field


def test_files_for_viewers(tmp_path):
    state = CDFT(mean_field(WATER, charge=1, spin=1, kind=dft.UKS, level=1), Spin([0], 0.9), "becke").run()
    chem.write_molden(state, tmp_path / "orbitals.molden")
    chem.write_spin_cube(state, tmp_path / "spin.cube")
    chem.write_weight_cube(state, tmp_path / "weight.cube")
    np.testing.assert_allclose(molden.load(tmp_path / "orbitals.molden")[2], state.mo_coeff, atol=1e-8)
    (spin, atoms), (weight, _) = (ase.io.cube.read_cube_data(tmp_path / f"{name}.cube") for name in ("spin", "weight"))
    assert spin.mean() * atoms.get_volume() / nist.BOHR**3 == pytest.approx(1, abs=0.02)
    assert (spin * weight).sum() / spin.sum() == pytest.approx(0.9, abs=0.01)


def test_a_molden_file_says_that_it_drops_h_shells(tmp_path):
    state = CDFT(mean_field("He", [[0, (1.0, 1.0)], [5, (1.0, 1.0)]], level=0)).run()
    with pytest.warns(UserWarning, match="without their h"):
        chem.write_molden(state, tmp_path / "orbitals.molden")


@pytest.mark.parametrize("weights", ["hirshfeld", chem.Becke(normalise=False), "lowdin"], ids=str)
@pytest.mark.parametrize("kind", ["molecule", "spinors", "k-points"])
def test_an_atoms_charge_and_moment_are_those_that_a_constraint_holds(kind, weights):
    atoms = "He 0 0 0; H 0.2 0.1 1.1"
    constraints = [chem.Electrons([0], 1.9), Spin([1], 0.55)]
    if kind == "k-points":
        mf = crystal(atoms, 3.0, "KUKS", [3, 1, 1], "lda,vwn", 40, spin=3, basis="gth-dzv")
    else:
        mf = mean_field(atoms, spin=1, kind=dft.GKS if kind == "spinors" else dft.UKS, xc="lda,vwn", level=0)
    if kind == "spinors":
        constraints[1] = chem.Moment([1], (0.2, 0.3, 0.5))
    with warnings.catch_warnings(action="ignore"):  # the populations of any density will do
        state = CDFT(mf, constraints, weights, max_cycle=1).run()
    charges, moments = chem.atomic_populations(state)
    shown = moments[1] if kind == "spinors" else moments[1, 2:]
    assert [2 - charges[0], *shown] == pytest.approx(state.populations, abs=1e-9)
