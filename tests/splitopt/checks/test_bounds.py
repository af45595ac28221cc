"""Dual bounds and certificates."""

import numpy as np
import pytest

import splitopt as so

from instances import random_problem


@pytest.mark.parametrize("seed", range(10))  # a few seeds in a thousand have a duality gap
def test_a_constrained_eigenproblem_is_certified(seed):
    problem = random_problem(seed, 20, 4, 2, complex=True)  # a real one can have a duality gap
    result = so.solve(problem)
    assert so.certify(problem, result).optimal
    assert so.dual_bound(problem, np.zeros(2)) <= result.value


def test_the_dual_bound_needs_no_result_but_a_linear_objective():
    assert so.dual_bound(random_problem(0)) == pytest.approx(so.solve(random_problem(0)).value, abs=1e-7)
    with pytest.raises(ValueError, match="linear"):
        so.dual_bound(random_problem(0, stiffness=1.0))


def test_a_certificate_is_only_for_the_problem_that_was_solved():
    with pytest.raises(ValueError, match="not one of this problem"):
        so.certify(random_problem(0), so.solve(random_problem(1)))
