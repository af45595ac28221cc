"""Each of these fails without one of the mechanisms that `benchmarks/ablation.py` switches off."""

import numpy as np
import pytest

import splitopt as so
from splitopt.solvers.secant import newton
from splitopt.solvers.secant.model import Accuracy

from instances import hermitian, quadratic

LEVELS = np.diag([0.0, 1])
SWAP = np.array([[0.0, 1], [1, 0]])


def stiff(strength, size, count):
    """A linear function, plus the squares of `count` others."""
    rng = np.random.default_rng(0)
    linear = hermitian(rng, size)
    probes = np.array([hermitian(rng, size) for _ in range(count)]) / size

    def objective(y):
        loads = np.tensordot(probes, y, 2)
        return np.vdot(linear, y) + strength * loads @ loads / 2, linear + strength * np.tensordot(loads, probes, 1)

    return objective


def test_a_small_problem_remembers_all_its_stiff_directions():
    assert so.solve(so.Problem(stiff(300, 14, 40), so.Stiefel(14, 7))).evaluations < 130  # over 200 with 20 secants


def test_the_correction_learns_the_curvature_that_the_surrogate_lacks():
    problem = so.Problem(stiff(300, 10, 2), so.Stiefel(10, 3), approximation=stiff(200, 10, 2))
    assert so.solve(problem, "secant").evaluations <= 12


def test_an_error_that_is_declared_smooth_is_corrected_in_full():
    objective = stiff(5, 10, 2)
    error = 0.6 * hermitian(np.random.default_rng(99), 10)

    class Lacking(so.Surrogate):
        def __call__(self, y):
            value, gradient = objective(y)
            return value - np.vdot(error, y), gradient - error

        def smooth_error(self, y):
            return error

    assert so.solve(so.Problem(objective, so.Stiefel(10, 3), approximation=Lacking()), "secant").evaluations <= 10


def test_a_round_ends_near_its_radius_where_the_surrogate_s_error_dwarfs_the_slope():
    objective = quadratic(1e-3 * (LEVELS - 0.2 * SWAP))
    problem = so.Problem(objective, so.Stiefel(2, 1), approximation=quadratic(-0.01 * LEVELS + SWAP))
    points = []
    assert so.solve(problem, "secant", x0=np.eye(2, 1), callback=points.append).converged
    start, first = [point.y for point in points if not point.estimated][:2]
    assert so.norm(first - start) < 0.6  # the surrogate's own minimum is at 1.4


def test_a_saddle_that_only_the_surrogate_has_is_not_left():
    def concave(y):
        return so.inner(LEVELS, y) - so.inner(SWAP, y) ** 2, LEVELS - 2 * so.inner(SWAP, y) * SWAP

    problem = so.Problem(quadratic(LEVELS), so.Stiefel(2, 1), approximation=concave)
    result = so.solve(problem, so.Secant(second_order=True), x0=np.eye(2, 1))
    assert (result.value, result.escapes) == (0, 0)


def test_the_inner_penalty_rises_while_the_violation_refuses_to_fall():
    def after(last, violation):
        return newton._next_stage(last, np.zeros(1), np.array([violation]), 0.1, np.ones(1), 1.0, Accuracy(1e-8, 1e-8))

    first = after(newton._Stage(np.zeros(1), np.zeros(1)), 1e-3)
    assert after(first, 1e-4).sigma == pytest.approx(first.sigma)
    assert after(first, 1e-3).sigma > 2 * first.sigma
