"""The lowest state is a minimum, also at a wide gap, and no result is infinite or undefined."""

import numpy as np
import pytest
from pyscf import dft, scf

from chem import CDFT, Charge
from chem.method.terms.hubbard import Hubbard

from systems import crystal, mean_field, pair


def closed_shell(mf):
    return CDFT(mf.to_rks() if hasattr(mf, "xc") else mf.to_rhf()).run().make_rdm1()


@pytest.mark.parametrize("xc", ["pbe", "r2scan"])
def test_compact_orbitals_make_a_saddle_at_a_gap_of_six_electronvolts(xc):
    mf = mean_field(pair("He", 1.2), charge=2, xc=xc, level=2)
    start = closed_shell(mf)
    saddle, lowest = (CDFT(mf, keep_state=keep).run(start) for keep in (True, False))
    assert saddle.solution.gap > 0.22
    assert lowest.e_tot < saddle.e_tot - 0.01
    assert lowest.stability()


@pytest.mark.parametrize(
    "build",
    [
        lambda: crystal(pair("H", 1.3), 4.0, "KUKSpU", [1, 1, 1], "lda,vwn", 25).set(
            U_idx=["0 H 1s", "1 H 1s"], U_val=[12.0] * 2
        ),
        lambda: crystal(pair("H", 1.4), 4.0, "KUHF", [1, 1, 1], cutoff=15),
    ],
    ids=["U", "exact exchange"],
)
def test_a_crystal_leaves_a_saddle_that_the_lda_does_not_have(build):
    start = CDFT(crystal(build().mol.atom, 4.0, "KUKS", [1, 1, 1], "lda,vwn", 25)).run()
    assert start.spin_square()[0] < 1e-6
    assert CDFT(build()).run(start.make_rdm1()).spin_square()[0] > 0.05


def test_the_bound_on_a_saddle_s_gap_knows_u_and_gives_up_on_unknown_code():
    class Own(scf.hf.RHF):
        def get_veff(self, *arguments, **options):
            return super().get_veff(*arguments, **options)

    mol = mean_field(pair("H", 1.0)).mol
    plain, with_u = dft.RKS(mol, xc="pbe"), dft.RKSpU(mol, xc="pbe", U_idx=["0 H 1s"], U_val=[27.211386])
    assert CDFT(with_u).method().saddle_gap == pytest.approx(CDFT(plain).method().saddle_gap + 1)
    assert CDFT(Own(mol)).method().saddle_gap == np.inf


def test_a_gradient_that_is_not_finite_is_an_error(monkeypatch):
    mf = dft.RKSpU(mean_field(pair("H", 1.0)).mol, xc="pbe", U_idx=["0 H 1s"], U_val=[2.0])
    monkeypatch.setattr(Hubbard, "gradient", lambda *_: np.nan)
    with pytest.raises(FloatingPointError, match="nuclear gradient"):
        CDFT(mf).nuc_grad_method().kernel()


def test_a_rough_surrogate_is_not_taken_for_the_edge_of_reach():
    """TPSS is rough at the middle of a bond that has one orbital, and the coarse grid has a point there."""
    atoms = "H -1e-6 1e-6 -1e-6; H 0 -1e-6 1.4"
    mf = mean_field(atoms, kind=dft.RKS, xc="tpss", level=2)
    fast, slow = (CDFT(mf, Charge([0], at_most=-0.05), "becke", fast=fast).kernel() for fast in (True, False))
    assert fast == pytest.approx(slow, abs=1e-8)
