"""Multipliers, also where they are not unique."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import splitopt as so

from instances import gapped_problem, hermitian, quadratic


def test_a_vanishing_gradient_gives_the_middle_of_the_interval():
    """One column on each of two uncoupled sites: any μ from 1 to 5 fits."""
    matrix, site = block_diag(np.diag([0.0, 2.0]), np.diag([1.0, 3.0]) + 2 * np.eye(2)), np.diag([1.0, 1, 0, 0])
    problem = so.Problem(quadratic(matrix), so.Stiefel(4, 2), block=so.Affine([site], [1.0]))
    for seed in range(3):
        result = so.solve(problem, x0=problem.manifold.random_point(np.random.default_rng(seed)))
        assert result.multipliers == pytest.approx([(1 + 5) / 2], abs=1e-3)
        assert so.diagnose(problem, result).undetermined == (0,)


def test_constraints_that_are_redundant_on_the_manifold_get_least_norm_multipliers():
    matrix, site = hermitian(np.random.default_rng(2), 6), np.diag([1.0, 1, 1, 0, 0, 0])
    one = so.solve(so.Problem(quadratic(matrix), so.Stiefel(6, 2), block=so.Affine([site], [0.7])))
    both = so.solve(
        so.Problem(quadratic(matrix), so.Stiefel(6, 2), block=so.Affine([site, np.eye(6) - site], [0.7, 1.3]))
    )
    assert both.multipliers == pytest.approx(one.multipliers * [0.5, -0.5], abs=1e-7)


def test_multipliers_are_the_slope_of_the_value():
    problem = gapped_problem(5, stiffness=2.0)
    matrices, b = [problem.block.matrices[j] for j in range(2)], problem.block.lower
    up, down = (
        so.solve(so.Problem(problem.objective, problem.manifold, block=so.Affine(matrices, b + step)), tol=1e-11).value
        for step in np.array([[1e-4, 0], [-1e-4, 0]])
    )
    assert (up - down) / 2e-4 == pytest.approx(-so.solve(problem).multipliers[0], abs=1e-5)
