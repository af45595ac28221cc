"""Holes and electrons in other orbitals."""

import numpy as np
import pytest
from pyscf import scf

import chem
import splitopt as so
from benchmarks import molecules, published
from chem import CDFT, Charge, Spin

from systems import mean_field


def test_a_degenerate_hole_is_noticed_and_can_be_turned():
    acetylene = [(s, np.array([0, 0, z])) for s, z in (("C", 0.6), ("C", -0.6), ("H", 1.66), ("H", -1.66))]
    mf = mean_field(molecules.stacked(acetylene, 4.0), charge=1, spin=1, xc="0.5*hf+0.5*pbe,pbe", level=2).density_fit()
    a, b = (CDFT(mf, Charge(range(4), sign, minus=range(4, 8))).run() for sign in (1, -1))
    assert "hole is nearly degenerate" in " ".join(a.notes)
    with pytest.warns(chem.CouplingWarning, match="nearly degenerate"):
        found = chem.coupling(a, b)
    assert found.members.shape == (2, 2)
    assert found.strongest > 4 * np.diag(found.members).min()
    facing, sideways = a.choose(hole="2px"), a.choose(hole="2py")
    assert facing.converged
    assert sideways.converged
    assert sorted([facing.e_tot, sideways.e_tot]) == pytest.approx(sorted(m.e_tot for m in a.members()), abs=1e-7)
    with pytest.warns(chem.CouplingWarning):
        assert chem.coupling(facing, b.choose(hole="2px")).value == pytest.approx(found.strongest, rel=1e-3)


def test_a_saddle_that_no_symmetry_protects_is_kept():
    atoms = [("O", (0, 0, 0)), ("H", (0, 0, 0.97)), ("He", (2.0, 0.3, 0.2)), ("He", (0.5, 2.6, -1.0))]
    state = CDFT(mean_field(atoms, spin=1, kind=scf.UHF), Charge([0, 1], 0.0), "lowdin").run()
    lowest, other = state.members()
    assert other.converged
    assert other.e_tot > lowest.e_tot + 1e-5
    assert not other.stability().stable


def stacked_hydrogen_fluoride(xc):
    atoms = [(symbol, (x, 0, z)) for x in (0, 3.3) for symbol, z in (("F", 0), ("H", 0.92))]
    return CDFT(mean_field(atoms, charge=1, spin=1, xc=xc), Charge([0, 1], 1, minus=[2, 3])).run()


def test_a_hole_stays_in_its_orbital_though_it_has_several_ways_down():
    """The energy is that of an SCF which keeps the mirror plane."""
    assert stacked_hydrogen_fluoride("pbe0").choose(hole="2px").e_tot == pytest.approx(-200.0375825, abs=1e-6)


def test_a_hole_that_slides_back_is_never_passed_off_as_the_one_chosen(monkeypatch):
    state = stacked_hydrogen_fluoride("pbe0")
    monkeypatch.setattr(so, "solve", lambda *_, **__: state.result)
    with pytest.raises(RuntimeError, match="no state stays"):
        state.choose(hole="2px")
    with pytest.warns(so.ConvergenceWarning, match="A degenerate partner is missing"):
        assert state.members() == [state]


def test_a_rival_is_named_only_once_it_is_confirmed():
    """The lowest excitation of planar CuF4(2-) is 112 mEh, by PySCF's TDA."""
    atoms = [("Cu", (0, 0, 0)), *(("F", 1.92 * corner) for corner in published.SQUARE)]
    mf = mean_field(atoms, {"Cu": "lanl2dz", "F": "6-31g"}, -2, 1, xc="b3lyp", level=2, ecp={"Cu": "lanl2dz"})
    assert "degenerate" not in " ".join(CDFT(mf, Spin([0], 0.7), "lowdin").run().notes)
