"""All solvers on the same problems."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import ortho_group

import splitopt as so

from instances import gapped_problem, hermitian, kkt_residuals, quadratic, random_problem, seeds

EXACT = ["auto", "secant", "dassp", "dassp-paper", "lagrangian", "wv", "wv-paper"]


def dual_maximum(problem, p):
    matrix, m = problem.objective(np.zeros((8, 8)))[1], len(problem.block)

    def negated(mu):
        return mu @ problem.block.lower - np.linalg.eigvalsh(matrix + problem.block.subgradient(mu))[:p].sum()

    return -minimize(negated, np.zeros(m), method="BFGS", options={"gtol": 1e-7}).fun


@pytest.mark.parametrize("solver", EXACT)
@settings(max_examples=4)
@given(seeds)
def test_every_solver_meets_the_dual_bound(solver, seed):
    problem = gapped_problem(seed)
    result = so.solve(problem, solver)
    assert max(kkt_residuals(problem, result)) <= 1e-8
    assert result.value == pytest.approx(dual_maximum(problem, 3), abs=1e-7)


@given(seeds, st.integers(0, 6), st.floats(-3, 10), st.booleans())
def test_auto_solves_random_problems_in_few_evaluations(seed, m, stiffness, complex):
    problem = random_problem(seed, 10, 3, m, stiffness, complex)
    result = so.solve(problem)
    assert max(kkt_residuals(problem, result)) <= 1e-8
    assert result.evaluations <= 60


@pytest.mark.parametrize("solver", ["secant", "dassp", "dassp-paper"])
@settings(max_examples=4)
@given(seeds)
def test_results_do_not_depend_on_either_basis(solver, seed):
    problem, rng = gapped_problem(seed, stiffness=1.0), np.random.default_rng(seed)
    x0 = problem.manifold.nearest(np.eye(8, 3) + 0.2 * rng.standard_normal((8, 3)))
    u, q = ortho_group.rvs(8, random_state=rng), ortho_group.rvs(3, random_state=rng)

    def turned(y):
        value, gradient = problem.objective(u.T @ y @ u)
        return value, u @ gradient @ u.T

    block = so.Affine([u @ problem.block.matrices[j] @ u.T for j in range(2)], problem.block.lower)
    plain, mixed = so.solve(problem, solver, x0=x0), so.solve(problem, solver, x0=x0 @ q)
    rotated = so.solve(so.Problem(turned, problem.manifold, so.Gram(), block), solver, x0=u @ x0)
    np.testing.assert_allclose(mixed.y, plain.y, atol=1e-7)
    np.testing.assert_allclose(rotated.y, u @ plain.y @ u.T, atol=1e-7)


@pytest.mark.parametrize("solver", ["auto", "dassp", "lagrangian"])
@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_scaling_the_objective_needs_no_tuning(solver, scale):
    plain = so.solve(random_problem(1, stiffness=3.0), solver)
    scaled = so.solve(random_problem(1, stiffness=3.0, scale=scale), solver, tol=1e-8 * scale, constraint_tol=1e-8)
    assert scaled.value == pytest.approx(scale * plain.value, rel=1e-7)
    assert scaled.evaluations <= 1.3 * plain.evaluations + 2


@pytest.mark.parametrize("solver", EXACT)
def test_a_product_shares_a_constraint_between_its_factors(solver):
    rng = np.random.default_rng(0)
    first, second = np.diag([-2.0, -1, 1, 2]), np.diag([-2.0, 1, 2]) + 0.1j * (np.eye(3, k=1) - np.eye(3, k=-1))
    w = hermitian(rng, 4), hermitian(rng, 3, complex=True)
    target = w[0][0, 0] + w[0][1, 1] + w[1][0, 0].real + 0.3
    manifold = so.Product(so.Stiefel(4, 2), so.Stiefel(3, 1, complex=True), so.Stiefel(2, 0))
    gradient = so.Parts([first, second, np.eye(2)])
    block = so.Affine([(*w, np.eye(2))], [target])
    result = so.solve(so.Problem(lambda y: (so.inner(gradient, y), gradient), manifold, so.Gram(), block), solver)
    (mu,) = result.multipliers
    lowest = np.linalg.eigvalsh(first + mu * w[0])[:2].sum() + np.linalg.eigvalsh(second + mu * w[1])[0]
    assert result.value == pytest.approx(lowest - mu * target, abs=1e-7)


@pytest.mark.parametrize("solver", [*EXACT, "qp-scf", "qp-pcal", "qp-pymanopt"])
@pytest.mark.parametrize("p", [0, 2, 4])
def test_no_constraints_and_trivial_sizes(solver, p):
    matrix = hermitian(np.random.default_rng(0), 4)
    problem = so.Problem(quadratic(matrix), so.Stiefel(4, p), so.Gram(), so.Affine(np.zeros((0, 4, 4)), []))
    assert so.solve(problem, solver).value == pytest.approx(np.linalg.eigvalsh(matrix)[:p].sum())


def test_one_solver_object_serves_many_threads():
    solver, problems = so.safeguarded_dassp(acceleration=so.Anderson()), [gapped_problem(seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(lambda problem: so.solve(problem, solver).value, problems))
    assert values == [so.solve(problem, solver).value for problem in problems]


def test_nearly_parallel_constraints_are_not_taken_for_a_contradiction():
    rng = np.random.default_rng(0)
    matrix, w, tilt = (hermitian(rng, 6) for _ in range(3))
    matrices, y = np.array([w, w + 1e-7 * tilt]), so.Gram()(so.Stiefel(6, 2).random_point(rng))
    problem = so.Problem(quadratic(matrix), so.Stiefel(6, 2), block=so.Affine(matrices, np.tensordot(matrices, y)))
    assert max(kkt_residuals(problem, so.solve(problem, tol=1e-6))) <= 1e-6
