"""Scans of targets and geometries."""

import numpy as np
import pytest
from pyscf import dft

import chem
from chem import CDFT, Charge

from systems import WATER, lithium_hydride, mean_field, pair


def test_a_scan_of_targets_matches_cold_runs_in_fewer_builds():
    mf, charges = mean_field(WATER, kind=dft.RKS), np.linspace(-0.6, 0.0, 12)
    found = chem.scan(CDFT(mf), charges, constraints=lambda q: Charge([0], q))
    cold = CDFT(mf, Charge([0], charges[-1])).run()
    assert found.energies[-1] == pytest.approx(cold.e_tot, abs=1e-8)
    assert found.states[-1].coarse_builds < cold.coarse_builds
    with pytest.raises(ValueError, match="unreachable"):
        chem.scan(CDFT(mf, callback=pytest.fail), [0, 9], constraints=lambda q: Charge([0], q))


def test_a_scan_of_geometries():
    state = CDFT(mean_field(pair("He", 2.0), charge=1, spin=1, level=1), Charge([0], 0.9))
    found = chem.scan(state, [2.0, 2.2, 2.4], geometry=lambda r: pair("He", r))
    cold = CDFT(mean_field(pair("He", 2.4), charge=1, spin=1, level=1), Charge([0], 0.9)).run()
    assert found.energies[-1] == pytest.approx(cold.e_tot, abs=1e-8)


def test_a_scan_notices_where_the_symmetry_breaks():
    lengths = np.linspace(0.8, 2.8, 6)
    found = chem.scan(CDFT(mean_field(pair("H", 0.8), level=2)), lengths, geometry=lambda r: pair("H", r))
    cold = [CDFT(mean_field(pair("H", r), level=2)).run().e_tot for r in lengths]
    assert found.energies == pytest.approx(cold, abs=1e-8)


def test_a_geometry_that_is_moved_in_place():
    mol, lengths = lithium_hydride().mol, [1.4, 1.6, 1.8]
    found = chem.scan(CDFT(lithium_hydride()), lengths, geometry=lambda r: mol.set_geom_(f"Li 0 0 0; H 0 0 {r}"))
    assert found.energies == pytest.approx([lithium_hydride(r).kernel() for r in lengths], abs=1e-8)
