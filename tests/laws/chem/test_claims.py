"""A claim holds when other code checks it."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from laws.budget import examples
from laws.chem.cases import MOLECULES, Case
from laws.chem.strategies import cases, solved, with_u


@examples(14)
@given(cases() | with_u(cases(terms=["ECP", "pseudopotential", "PySCF's U"])))
def test_pyscf_takes_the_state_and_finds_the_same_energy(tmp_path_factory, case):
    state = solved(case, chkfile=tmp_path_factory.getbasetemp() / "claim.chk")
    dm, mf = state.make_rdm1(), state.to_scf()
    plain = mf.undo_smearing() if "smearing" in case.terms else mf
    # PySCF has only the mesh, which is coarse here, and no spheres around the nuclei.
    assert plain.energy_tot(dm) == pytest.approx(state.e_tot, abs=2e-2 if case.is_cell else 1e-8)
    if case.orbitals != "noncollinear":  # PySCF reads no checkpoint of spinors
        assert np.asarray(mf.from_chk(str(state.chkfile))) == pytest.approx(np.asarray(dm), abs=1e-6)


@examples(8)
@given(cases())
def test_the_lowest_state_is_a_minimum(case):
    assert solved(case).stability()


@pytest.mark.parametrize("shape", MOLECULES)
@examples(1)
@given(st.data())
def test_promolecule_targets_are_met(shape, data):
    state = data.draw(cases([shape], ["unrestricted", "restricted"], ["promolecule"])).state().run()
    assert state.populations == pytest.approx([row.lower for row in state.rows()], abs=state.constraint_tol)


@examples(4)
@given(cases(orbitals=["restricted", "unrestricted"], functionals=["lda,vwn", "pbe"]))
def test_every_warning_is_a_note_and_every_number_is_finite(case):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        state = solved(case, max_cycle=None if case.strength > 0 else 2)
        gradient = state.nuc_grad_method().kernel() if state.converged else 0.0
    ours = [
        str(each.message)
        for each in caught
        if "site-packages" not in each.filename and each.category is not ResourceWarning
    ]
    assert set(ours) <= set(state.notes)
    assert all(np.isfinite(part).all() for part in (state.e_tot, state.multipliers, state.mo_coeff, gradient))


def test_a_meta_gga_converges_in_a_cell_with_one_orbital_of_a_spin():
    noise = {"noise": 0.01, "pattern": (-1, 0, 0, 0, 2, 0, 0, -1, 1, 0, 0, 2)}
    assert Case("H2+ + He crystal", xc="r2scan", terms=("smearing",), **noise).state(max_cycle=20).run().converged


def test_own_code_is_not_refused_where_a_smeared_start_leaves_a_spin_empty():
    case = Case("He2++", "noncollinear", "lda,vwn", "split", ("own code", "smearing"), polarised=True)
    assert case.state(initial_moments=case.initial_moments(axis=np.array([-2, 2, 1]) / 3)).run().converged


def test_own_code_between_u_and_a_fit_still_finds_its_parent():
    plain = Case("LiH", terms=("U", "fitting"))
    own = Case("LiH", terms=("U", "own code", "fitting"))
    assert own.state().kernel() == pytest.approx(plain.state().kernel(), abs=1e-9)


def test_a_false_saddle_at_the_boundary_of_the_attainable_range_is_no_failure():
    """There the multipliers are not unique, and with some of them the curvature is negative."""
    spinors, collinear = (
        Case("He2+", kind, "pbe0", weights="meta-lowdin", constraint="promolecule").state().run()
        for kind in ("noncollinear", "unrestricted")
    )
    assert spinors.e_tot == pytest.approx(collinear.e_tot, abs=1e-7)
