"""The weight schemes."""

import pytest
from pyscf import dft

import chem
from chem import CDFT, Electrons

from systems import mean_field

SCHEMES = ["hirshfeld", "becke", "lowdin", "meta-lowdin", "mulliken"]


@pytest.mark.parametrize("weights", SCHEMES)
def test_equivalent_constraints_give_one_energy(weights):
    mf = mean_field("He 0 0 0; H 0 0 0.8", "cc-pvdz", charge=1, kind=dft.RKS)
    difference, count = (CDFT(mf, [c], weights).run() for c in (Electrons([0], 0, minus=[1]), Electrons([0], 1)))
    assert difference.e_tot == pytest.approx(count.e_tot, abs=1e-7)
    assert 2 * difference.multipliers == pytest.approx(count.multipliers, abs=1e-4)


def test_hirshfeld_weights_see_free_atoms_as_neutral():
    """For distant closed shells the promolecule is the density, whatever the sizes."""
    charges, _ = chem.atomic_populations(CDFT(mean_field("Be 0 0 0; He 0 0 4", "def2-svp", kind=dft.RKS)).run())
    assert charges == pytest.approx([0, 0], abs=2e-3)


def test_becke_radii_move_the_boundary():
    def charge(**options):
        return chem.atomic_populations(
            CDFT(mean_field("He 0 0 0; H 0 0 0.8", charge=1), weights=chem.Becke(**options)).run()
        )[0][0]

    assert charge(radii={"He": 0.35}) > charge(radii={"He": 0.7}) + 0.1
