"""The secant solver."""

import numpy as np
import pytest

import splitopt as so

from instances import hermitian, kkt_residuals, quadratic, random_problem


def test_a_zero_gap_is_no_obstacle():
    """Two uncoupled sites must share 0.3 of a column, so their levels meet."""
    matrix = np.diag([0.0, 1.0, 5.0, 6.0])
    problem = so.Problem(quadratic(matrix), so.Stiefel(4, 1), block=so.Affine([np.diag([0.0, 1, 0, 1])], [0.3]))
    result = so.solve(problem)
    assert (result.value, *result.multipliers) == pytest.approx((0.3, -1.0))
    assert abs(so.diagnose(problem, result).eigengap) < 1e-7


def test_an_approximation_saves_evaluations_and_leaves_the_answer():
    exact = random_problem(0, 20, 5, 3, stiffness=8.0)
    matrix = exact.objective(np.zeros((20, 20)))[1] + 1e-3 * hermitian(np.random.default_rng(1), 20)
    helped = so.Problem(exact.objective, exact.manifold, block=exact.block, approximation=quadratic(matrix, 8.02))
    plain, result = so.solve(exact), so.solve(helped)
    assert max(kkt_residuals(exact, result)) <= 1e-8
    assert result.value == pytest.approx(plain.value, abs=1e-8)
    assert result.evaluations <= 6 < plain.evaluations <= result.approximate_evaluations


def test_a_useless_approximation_is_given_up():
    exact = random_problem(0, stiffness=8.0)
    misled = so.Problem(exact.objective, exact.manifold, block=exact.block, approximation=quadratic(np.eye(8), -4.0))
    assert max(kkt_residuals(exact, so.solve(misled, "secant", max_iter=300))) <= 1e-8


def test_experience_shortens_the_next_run_of_a_series():
    rng = np.random.default_rng(0)
    c, drift, error, *squares = (a + a.T for a in rng.standard_normal((6, 12, 12)))

    def problem(time):
        def exact(y):
            loads, linear = np.tensordot(squares, y, 2), c + time * drift
            return np.vdot(linear, y) + loads @ loads / 8, linear + np.tensordot(loads, squares, 1) / 4

        def cheap(y):
            value, gradient = exact(y)
            return value + 1e-3 * np.vdot(error, y), gradient + 1e-3 * error

        return so.Problem(exact, so.Stiefel(12, 3), approximation=cheap)

    experience = so.Experience()
    first = so.solve(problem(0), tol=1e-5, experience=experience)
    plain, taught = (so.solve(problem(0.02), tol=1e-5, x0=first, experience=given) for given in (None, experience))
    assert taught.value == pytest.approx(plain.value, abs=1e-8)
    assert taught.evaluations < plain.evaluations
    assert taught.approximate_evaluations < plain.approximate_evaluations
    other = so.Problem(lambda y: (np.vdot(c[:5, :5], y), c[:5, :5]), so.Stiefel(5, 2))
    assert so.solve(other, x0=np.eye(5, 2), experience=experience).converged  # another size: it is ignored
