"""The gradient checker."""

import pytest

import splitopt as so

from instances import random_problem


def test_the_gradient_checker_names_a_missing_factor():
    good = random_problem(0, stiffness=2.0, complex=True)
    bad = so.Problem(lambda y: (good.objective(y)[0], 2 * good.objective(y)[1]), good.manifold)
    assert so.check_gradient(good)
    assert not so.check_gradient(bad)
    assert so.check_gradient(bad).ratio == pytest.approx(2)
