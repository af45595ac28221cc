"""Molecules that change under their object."""

import numpy as np
import pytest
from pyscf import dft, scf

from chem import CDFT, Charge
from chem.method.staleness import has_stale_parts

from systems import WATER, mean_field

OBJECTS = {
    "integrals": lambda atoms: mean_field(atoms, kind=scf.RHF),
    "grid": lambda atoms: mean_field(atoms, level=1),
    "fitting": lambda atoms: mean_field(atoms, xc="camb3lyp", level=0).density_fit(),
    "fitted Coulomb": lambda atoms: mean_field(atoms, level=0).density_fit(),
    "solvent": lambda atoms: mean_field(atoms, kind=scf.RHF).PCM(),
}
CHANGES = {
    "nudged": [WATER[0], ("H", (0.76001, 0.59, 0)), WATER[2]],
    "shifted": [(symbol, np.add(position, 0.3)) for symbol, position in WATER],
    "turned": [(symbol, np.roll(position, 1)) for symbol, position in WATER],
}


@pytest.mark.parametrize("orbitals", [True, False])
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", OBJECTS)
def test_a_molecule_moved_in_place_gets_new_integrals(name, change, orbitals):
    mf = OBJECTS[name](WATER)
    mf.run(max_cycle=1) if orbitals else mf.get_veff(mf.mol, mf.get_init_guess())
    assert not has_stale_parts(mf)
    mf.mol.set_geom_(CHANGES[change])
    found, expected = (CDFT(each, Charge([0], -0.3)).kernel() for each in (mf, OBJECTS[name](CHANGES[change])))
    assert found == pytest.approx(expected, abs=1e-9)


def test_another_basis_of_the_same_size():
    mf = mean_field(WATER, "3-21g", kind=scf.RHF).run()
    mf.mol.build(basis="6-31g")
    assert CDFT(mf).kernel() == pytest.approx(mean_field(WATER, kind=scf.RHF).kernel(), abs=1e-8)


def test_a_grid_of_the_users_own_is_kept():
    mf, points = mean_field(WATER, kind=dft.RKS), dft.Grids(mean_field(WATER).mol).set(level=0).build()
    mf.grids.coords, mf.grids.weights = points.coords, points.weights
    assert CDFT(mf).kernel() == pytest.approx(mean_field(WATER, kind=dft.RKS, level=0).kernel(), abs=1e-8)


def test_a_solvent_changed_after_its_first_use():
    mf, fresh = (mean_field(WATER, kind=scf.RHF).PCM() for _ in range(2))
    mf.run().with_solvent.eps = fresh.with_solvent.eps = 2.0
    assert CDFT(mf).kernel() == pytest.approx(fresh.kernel(), abs=1e-8)
