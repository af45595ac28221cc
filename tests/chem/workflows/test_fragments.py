"""Promolecule targets."""

import numpy as np
import pytest
from pyscf import dft, fci, scf

import chem
from chem import CDFT, Fragment

from systems import crystal, mean_field, pair


def test_promolecule_targets():
    mf = mean_field(pair("He", 1.5), "def2-svp", charge=1, spin=1)
    mf.nelec = (2, 1)
    electrons, spin = chem.promolecule(mf, [Fragment([0], 1, 1), Fragment([1])], "becke")
    assert 1.005 < electrons.n < 1.1
    assert 0.95 < spin.s < 1
    mulliken = chem.promolecule(mf, [Fragment([0], 1, 1), Fragment([1])], "mulliken")
    assert (mulliken[0].n, mulliken[1].s) == pytest.approx((1, 1))
    assert CDFT(mf, [electrons, spin], "becke").run().converged
    with pytest.raises(ValueError, match="charges add up to 0"):
        chem.promolecule(mf, [Fragment([0], 0, 2), Fragment([1])])


def test_electron_counts_set_on_the_object_are_those_of_the_fragments():
    by_hand = mean_field(pair("H", 3.0), level=1).set(nelec=(2, 0))
    atoms = [Fragment([0], spin=1), Fragment([1], spin=1)]
    found, expected = (chem.promolecule(mf, atoms) for mf in (by_hand, mean_field(pair("H", 3.0), spin=2, level=1)))
    assert found[1].s == pytest.approx(expected[1].s)


@pytest.mark.parametrize(("kind", "xc"), [(dft.UKS, "pbe"), (dft.ROKS, "pbe0")])
def test_a_degenerate_hole_points_at_the_other_fragment(kind, xc):
    def spin_on_helium(axis):
        atoms = [("He", np.zeros(3)), ("F", 2.2 * np.array(axis) / np.linalg.norm(axis))]
        mf = mean_field(atoms, spin=1, kind=kind, xc=xc, level=2)
        return chem.promolecule(mf, [Fragment([0]), Fragment([1], spin=1)])[1].s

    along, across, askew = map(spin_on_helium, ([0, 0, 1], [1, 0, 0], [3, 5, 7]))
    assert along > 5e-3  # a hole across the axis leaves a tenth of that
    assert [across, askew] == pytest.approx([along] * 2, abs=1e-5)


@pytest.mark.parametrize("kind", [scf.UHF, scf.ROHF])
def test_targets_are_within_reach_where_one_spin_fills_the_basis(kind):
    mf = mean_field("Ne 0 0 0; He 0 0 2.4", "sto-3g", 1, 1, kind)
    state = CDFT(mf, chem.promolecule(mf, [Fragment([0], 1, 1), Fragment([1])])).run()
    assert state.e_tot == pytest.approx(CDFT(mf).kernel(), abs=1e-3)  # undistorted


@pytest.mark.parametrize("cation", [0, 1])
def test_targets_that_put_a_node_in_a_diffuse_tail_converge(cation):
    mf = mean_field(pair("He", 3.0), "aug-cc-pvdz", 1, 1, xc="0.5*hf + 0.5*pbe, pbe")
    state = CDFT(mf, chem.promolecule(mf, [Fragment([cation], 1, 1), Fragment([1 - cation])])).run()
    assert state.e_tot == pytest.approx(CDFT(mf, state.constraints, fast=False).kernel(), abs=1e-8)
    assert state.fock_builds < 20


def test_a_coupling_of_roks_states_with_promolecule_targets_warns_and_names_the_remedy():
    mol = mean_field("H 0 0 .42; H 0 0 -.42; H 5 0 .42; H 5 0 -.42", charge=1, spin=1).mol
    low, high = fci.FCI(scf.ROHF(mol).run()).kernel(nroots=2)[0]
    mf, halves = dft.ROKS(mol, xc="0.5*hf + 0.5*pbe, pbe"), [[0, 1], [2, 3]]
    a, b = (CDFT(mf, chem.promolecule(mf, [Fragment(halves[k], 1, 1), Fragment(halves[1 - k])])).run() for k in (0, 1))
    with pytest.warns(chem.CouplingWarning, match="transition-density"):
        chem.coupling(a, b)
    assert chem.coupling(a, b, "transition-density").value == pytest.approx((high - low) / 2, rel=0.05)


@pytest.mark.parametrize("smeared", [False, True])
@pytest.mark.parametrize("periodic", [False, True])
def test_fragments_of_spinors_have_their_stated_spins(periodic, smeared):
    def spin(kind):
        atoms = pair("H", 1.0)
        mf = (
            crystal(atoms, 3.0, kind, xc="lda,vwn", cutoff=40)
            if periodic
            else mean_field(atoms, kind=getattr(dft, kind), xc="lda,vwn")
        )
        fragments = [Fragment([0], spin=-1), Fragment([1], spin=1)]
        return chem.promolecule(mf.smearing(0.01) if smeared else mf, fragments, "lowdin")[1].s

    assert spin("GKS") == pytest.approx(spin("UKS"), abs=1e-4)
