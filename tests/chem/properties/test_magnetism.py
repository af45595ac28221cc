"""Heisenberg couplings."""

import numpy as np
import pytest
from pyscf import scf

import chem
from chem import CDFT

from systems import crystal, mean_field, pair


def test_exchange_has_the_sign_and_size_of_the_singlet_triplet_gap():
    from pyscf import fci

    triplet = CDFT(mean_field(pair("H", 2.2), spin=2, kind=scf.UHF)).run()
    found = chem.exchange(triplet, CDFT(mean_field(pair("H", 2.2), kind=scf.UHF)).run())
    singlet, exact_triplet = fci.FCI(mean_field(pair("H", 2.2), kind=scf.RHF).run()).kernel(nroots=2)[0]
    assert 2 * found.yamaguchi == pytest.approx(singlet - exact_triplet, rel=0.15)
    assert found.value == pytest.approx(found.yamaguchi, rel=0.1)


def test_a_chain_and_its_supercell_have_about_the_dimer_s_exchange_per_bond():
    def exchange(count, length, kpoints):
        atoms, lattice = [("H", (0, 0, 3.2 * k)) for k in range(count)], np.diag([5, 5, length])
        states = []
        for order in ([1] * count, [1, -1] * (count // 2)):
            options = {"mesh": [21, 21, round(length / 0.2)], "spin": sum(order) * kpoints}
            mf = crystal(atoms, lattice, "KUKS", [1, 1, kpoints], "lda,vwn", None, **options)
            states.append(CDFT(mf, weights="lowdin", initial_moments=order).run())
        return chem.exchange(*states)

    dimer, chain, supercell = exchange(2, 10.0, 1), exchange(2, 6.4, 2), exchange(4, 12.8, 1)
    assert dimer.per_bond == pytest.approx(dimer.value)
    assert chain.per_bond == pytest.approx(dimer.value, rel=0.15)
    assert supercell.per_bond == pytest.approx(chain.per_bond, rel=0.01)
    assert "in each cell 2 of 3.200 Å, 8 of 5.936 Å" in chain.notes[0]


def test_the_fit_recovers_planted_couplings():
    moments = np.random.default_rng(0).standard_normal((8, 3, 3))
    energies = -3 + sum(
        -2 * j * (moments[:, a] * moments[:, b]).sum(axis=1) / 4 for a, b, j in [(0, 1, 0.1), (1, 2, 0.1), (0, 2, -0.3)]
    )
    fit = chem.fit_heisenberg(moments, energies, pairs=[[(0, 1), (1, 2)], (0, 2)])
    assert fit.couplings == pytest.approx({(0, 1): 0.1, (1, 2): 0.1, (0, 2): -0.3})
    assert (fit.offset, fit.residual) == pytest.approx((-3, 0))
    with pytest.raises(ValueError, match="determine only 1 of 3"):
        chem.fit_heisenberg(moments[:2], energies[:2])
