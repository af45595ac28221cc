"""Whatever `chem` has, the laws draw."""

import pytest

import chem
from chem.method import terms
from chem.populations.weights import SCHEMES

from laws.chem.cases import ALWAYS, CONSTRAINTS, TERMS, WEIGHTS, Case


def test_every_term_is_drawn():
    assert {kind.__name__ for kind in terms.TERMS} == {name for name, _ in TERMS.values()} | set(ALWAYS)


@pytest.mark.parametrize("term", TERMS)
def test_a_drawn_term_changes_the_method(term):
    plain, changed = (Case("LiH", xc="pbe", terms=chosen).state().method() for chosen in ((), (term,)))
    differences = {kind.__name__ for kind in plain.differences(changed)}
    assert TERMS[term][0] in differences or (term == "own code" and not changed.recognised)


def test_every_weight_scheme_is_drawn():
    assert set(SCHEMES) == set(WEIGHTS)


def test_every_kind_of_constraint_is_drawn():
    public = {kind for kind in vars(chem).values() if isinstance(kind, type) and issubclass(kind, chem.Constraint)}
    drawn = (Case("LiH", "noncollinear", constraint=name).state().constraints for name in CONSTRAINTS)
    assert {type(each) for constraints in drawn for each in constraints} == public - {chem.Constraint}
