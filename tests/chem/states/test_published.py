"""Constrained states against published figures and another code."""

import pytest
from pyscf import dft

import splitopt as so
from benchmarks import molecules
from benchmarks.paper import shifts
from chem import CDFT, Charge, Electrons, Spin, Transfer

from systems import mean_field, pair


@pytest.mark.parametrize("name", ["HCN", "C2H4"])
def test_the_papers_shift_energies(name):
    atoms, source = shifts.MOLECULES[name]
    mf = mean_field(atoms(), "sto-3g", kind=dft.RKS)
    for amount, energy in zip(shifts.AMOUNTS, shifts.ENERGIES[name], strict=True):
        state = CDFT(mf, [Transfer(source, "0 C 2p", amount)], "meta-lowdin", tol=1e-8).run()
        assert state.e_tot == pytest.approx(energy, abs=1e-6)
        assert state.fock_builds + state.reference_builds <= 15


@pytest.mark.parametrize(
    ("solver", "energy", "violation"),
    [
        ("dassp-paper", -92.01030473, 0),
        ("wv", -92.01030473, 0),
        ("wv-paper", -92.01030473, 0),
        ("qp-scf", -92.03372001, 8.286e-2),
        (so.PenaltyPCAL(10), -92.01331705, 1.052e-2),
        (so.PenaltyPymanopt(1), -92.03372001, 8.286e-2),
    ],
)
@pytest.mark.filterwarnings("ignore::splitopt.ConvergenceWarning")
def test_the_papers_comparison_on_hcn(solver, energy, violation):
    mf = mean_field(molecules.hcn(), "sto-3g", kind=dft.RKS)
    state = CDFT(mf, [Transfer("N 2p", "C 2p", 0.5)], "meta-lowdin", solver).run()
    assert state.e_tot == pytest.approx(energy, abs=1e-6)
    assert state.result.feasibility == pytest.approx(violation, rel=0.01, abs=1e-8)
    assert state.converged == (not violation)
    assert solver != "wv" or state.fock_builds <= 15


@pytest.mark.parametrize(
    ("mf", "constraint", "weights", "energy", "multiplier"),
    [
        (
            lambda: mean_field(pair("N", 1.1), "6-31g*", kind=dft.RKS),
            Charge([0], 0.5, [1]),
            "lowdin",
            -109.385421,
            0.06286,
        ),
        (lambda: mean_field(pair("H", 2.0)), Spin([0], 1.9, [1]), "lowdin", -1.003649, -0.05785),
        (lambda: mean_field("Li 0 0 0; H 0 0 1.6", "def2-svp"), Electrons([0], 2.6), "becke", -8.014120, 0.22206),
        (lambda: mean_field(pair("He", 3.0), charge=1, spin=1), Charge([0], 1), "lowdin", -4.872885, 1.7701),
    ],
)
def test_states_computed_by_nwchem(mf, constraint, weights, energy, multiplier):
    state = CDFT(mf(), [constraint], weights).run()
    assert (state.e_tot, *state.multipliers) == (pytest.approx(energy, abs=3e-6), pytest.approx(multiplier, abs=1e-4))
