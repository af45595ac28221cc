"""The second-order check."""

import numpy as np
import pytest

import splitopt as so

from instances import quadratic


def test_a_saddle_is_found_and_left():
    """At the even mixture of two sites the gap is open, but the attraction in f makes it a saddle."""
    problem = so.Problem(quadratic(np.array([[0.0, -1], [-1, 0]]), stiffness=-4.0), so.Stiefel(2, 1))
    x0 = np.ones((2, 1))
    saddle = so.solve(problem, so.Secant(second_order=False), x0=x0)
    check = so.stability(problem, saddle)
    assert (check.stable, check.curvature) == (False, pytest.approx(-4.0, abs=1e-3))
    escaped = so.solve(problem, so.Secant(second_order=True), x0=x0)
    assert (escaped.value, escaped.escapes) == (pytest.approx(-2.25), 1)
    assert so.solve(problem, x0=check.x).value == pytest.approx(-2.25)
    assert so.stability(problem, escaped).stable


def test_the_second_order_check_ignores_directions_that_break_a_constraint():
    objective = quadratic(np.array([[0.0, -1], [-1, 0]]), stiffness=-4.0)
    problem = so.Problem(objective, so.Stiefel(2, 1), block=so.Affine([np.diag([1.0, 0])], [0.5]))
    assert so.stability(problem, so.solve(problem)).stable
