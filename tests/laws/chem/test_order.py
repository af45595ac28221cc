"""Constraints only raise the energy."""

import pytest
from hypothesis import given

import chem

from laws.budget import examples
from laws.chem.strategies import cases, solved
from laws.chem.test_spelling import tolerance


@examples(8)
@given(cases(constraints=["charge", "range", "transfer", "spin", "alpha", "moment", "promolecule"]))
def test_no_constrained_state_is_below_the_free_one(case):
    assert solved(case).e_free > case.free.e_free - tolerance(case)


@examples(6)
@given(cases(constraints=["none"]))
def test_the_free_state_s_own_population_gives_it_back(case):
    held = solved(case, constraints=[chem.Electrons(case.form.fragments[0].atoms, case.free_populations[0])])
    assert held.e_free == pytest.approx(case.free.e_free, abs=tolerance(case))
