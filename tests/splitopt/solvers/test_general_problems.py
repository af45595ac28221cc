"""Problems with other manifolds, alignments and blocks than the paper's."""

import tracemalloc

import numpy as np
import pymanopt.manifolds
import pytest
from hypothesis import given, settings
from scipy import sparse
from scipy.optimize import minimize

import splitopt as so
from splitopt import problems

from instances import hermitian, seeds


@pytest.mark.parametrize("solver", ["auto", "dassp", "lagrangian"])
@settings(max_examples=6)
@given(seeds)
def test_inequalities_agree_with_slsqp(solver, seed):
    rng, n = np.random.default_rng(seed), 6
    matrix, matrices = hermitian(rng, n), np.array([hermitian(rng, n) for _ in range(3)])
    inside = np.tensordot(matrices, so.Gram()(so.Stiefel(n, 2).random_point(rng)))
    lower, upper = inside - [0.1, np.inf, 50], inside + np.array([0.1, 0.2, 50])
    problem = problems.ConstrainedEigenproblem(matrix, 2, matrices, lower=lower, upper=upper)
    result = so.solve(problem, solver)

    def values(flat):
        return np.tensordot(matrices, so.Gram()(flat.reshape(n, 2)))

    peer = minimize(
        lambda flat: np.vdot(matrix, so.Gram()(flat.reshape(n, 2))),
        result.x.ravel() + 0.1 * rng.standard_normal(2 * n),
        method="SLSQP",
        constraints=[
            {"type": "eq", "fun": lambda flat: (so.Gram()(flat.reshape(n, 2).T) - np.eye(2))[np.triu_indices(2)]},
            {"type": "ineq", "fun": lambda flat: np.append(upper - values(flat), (values(flat) - lower)[::2])},
        ],
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert result.value == pytest.approx(peer.fun, abs=1e-6)
    reached = values(result.x)
    assert result.multipliers[2] == 0
    assert np.array_equal(np.sign(result.multipliers), (reached > upper - 1e-7) * 1.0 - (reached < lower + 1e-7))


@pytest.mark.parametrize("solver", ["auto", "dassp"])
def test_non_negativity_on_a_pymanopt_sphere(solver):
    target = np.array([3.0, -1, 4, -2])
    sphere = so.from_pymanopt(pymanopt.manifolds.Sphere(4))
    result = so.solve(so.Problem(lambda y: (-target @ y, -target), sphere, so.Identity(), so.Nonnegative()), solver)
    assert result.x == pytest.approx([0.6, 0, 0.8, 0], abs=1e-7)


@pytest.mark.parametrize("solver", ["auto", "dassp"])
def test_a_users_alignment(solver):
    """Squares of a unit vector fill the simplex."""

    class Squares(so.Alignment):
        def __call__(self, x):
            return x**2

        def pullback(self, x, gradient):
            return 2 * x * gradient

    cost = np.array([[1.0], [2.0], [3.0]])
    problem = so.Problem(lambda y: (np.vdot(cost, y), cost), so.Stiefel(3, 1), Squares(), so.Box(upper=0.6))
    assert so.solve(problem, solver).y.ravel() == pytest.approx([0.6, 0.4, 0], abs=1e-7)


@pytest.mark.parametrize("solver", ["auto", "dassp"])
def test_identity_on_stiefel_forms_nothing_of_size_n_by_n(solver):
    n, p = 20_000, 3
    operator = sparse.diags_array(np.where(np.arange(n) < p, 0.0, 1.0))
    block = so.Affine([sparse.coo_array(([1.0], ([p], [0])), (n, p))], [0.6])
    problem = so.Problem(
        lambda y: (np.vdot(y, operator @ y), 2 * (operator @ y)), so.Stiefel(n, p), so.Identity(), block
    )
    tracemalloc.start()
    result = so.solve(problem, solver, tol=1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.value == pytest.approx(0.36, abs=1e-5)
    assert peak < 90 * n * p * 8


def test_auto_leaves_local_minima_of_the_violation():
    matrix, *matrices = (a + a.T for a in np.random.default_rng(5).standard_normal((6, 6, 6)))
    x = np.linalg.qr(np.random.default_rng(104).standard_normal((6, 1)))[0]
    assert so.solve(
        problems.ConstrainedEigenproblem(matrix, 1, matrices, [np.vdot(x, w @ x) for w in matrices])
    ).converged
    levels = np.arange(8.0)[:, None]
    boxed = so.Problem(
        lambda y: (np.vdot(y, levels * y), 2 * levels * y), so.Stiefel(8, 2), so.Identity(), so.Box(-0.8, 0.8)
    )
    assert so.solve(boxed, x0=np.eye(8, 2)).value == pytest.approx(1.0)


def test_a_start_off_a_linear_manifold_and_an_objective_that_works_in_place():
    target = np.triu(np.ones((3, 3)))

    def distance(y):
        y -= target
        return np.vdot(y, y), 2 * y

    problem = so.Problem(distance, so.from_pymanopt(pymanopt.manifolds.Symmetric(3)), so.Identity())
    for start in (target, 0 * target):
        np.testing.assert_allclose(so.solve(problem, x0=start).x, (target + target.T) / 2, atol=1e-8)


def test_a_linear_constraint_on_a_sphere():
    sphere, block = so.from_pymanopt(pymanopt.manifolds.Sphere(3)), so.Affine([np.eye(3)[0]], [0.6])
    result = so.solve(so.Problem(lambda y: (y[1], np.eye(3)[1]), sphere, so.Identity(), block))
    assert result.x == pytest.approx([0.6, -0.8, 0], abs=1e-7)
