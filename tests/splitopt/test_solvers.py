"""All solvers on the same problems."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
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


@pytest.mark.parametrize("seed", [0, 1])
def test_every_x_step_and_step_size_agree(seed):
    problem = gapped_problem(seed, stiffness=1.0)
    reference = so.solve(problem)
    x_steps = [so.Eigensolver(), so.IterativeEigensolver(), so.Nearest(), so.RiemannianGradient()]
    for x_step, size in product(x_steps, [so.Constant(0.04), so.Armijo(0.1), so.ABB(), so.InversePenalty()]):
        result = so.solve(problem, so.Splitting(x_step, so.ProjectedGradient(size), so.DampedAscent(), 10), tol=1e-7)
        assert result.value == pytest.approx(reference.value, abs=1e-6), (x_step, size)
        np.testing.assert_allclose(result.multipliers, reference.multipliers, atol=1e-5)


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


def test_a_zero_gap_is_no_obstacle():
    """Two uncoupled sites must share 0.3 of a column, so their levels meet."""
    matrix = np.diag([0.0, 1.0, 5.0, 6.0])
    problem = so.Problem(quadratic(matrix), so.Stiefel(4, 1), block=so.Affine([np.diag([0.0, 1, 0, 1])], [0.3]))
    result = so.solve(problem)
    assert (result.value, *result.multipliers) == pytest.approx((0.3, -1.0))
    assert abs(so.diagnose(problem, result).eigengap) < 1e-7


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
    assert max(kkt_residuals(exact, so.solve(misled))) <= 1e-8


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


def test_fallback_moves_on_from_a_solver_that_stalls():
    stuck = so.dassp(delta=0.1)
    assert not so.solve(gapped_problem(0), stuck, max_iter=500, warn=False).converged
    assert so.solve(gapped_problem(0), so.Fallback(stuck, so.Secant(), patience=10), max_iter=500).converged


def test_anderson_acceleration_saves_iterations():
    problem = random_problem(2, 20, 5, 4, stiffness=3.0)
    plain, fast = (so.solve(problem, so.safeguarded_dassp(acceleration=a)) for a in (None, so.Anderson()))
    assert fast.value == pytest.approx(plain.value)
    assert fast.iterations < 0.7 * plain.iterations


def test_the_paper_preset_is_algorithm_1():
    problem, points = random_problem(0, stiffness=1.0), []
    so.solve(problem, so.dassp(beta=15, tau=0.3, delta=0.01), max_iter=6, callback=points.append, warn=False)
    y, dual, last = problem.block.project(points[0].y), np.zeros((8, 8)), None
    for k, point in enumerate(points[1:]):
        x = np.linalg.eigh(y + 0.99 / 15 * dual)[1][:, -3:]
        g = problem.block.project_tangent(problem.objective(y)[1] + 0.99 * dual + 15 * (y - x @ x.T))
        eta = 1e-2
        if last:
            s, z = y - last[0], g - last[1]
            eta = np.vdot(s, s) / abs(np.vdot(s, z)) if k % 2 else abs(np.vdot(s, z)) / np.vdot(z, z)
        last, y = (y, g), y - np.clip(eta, 1e-6, 10) * g
        dual = 0.99 * dual + 0.3 * 15 * (y - x @ x.T)
        np.testing.assert_allclose(point.y, y, atol=1e-10)
        np.testing.assert_allclose(point.dual, dual, atol=1e-10)


def test_one_solver_object_serves_many_threads():
    solver, problems = so.safeguarded_dassp(acceleration=so.Anderson()), [gapped_problem(seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(lambda problem: so.solve(problem, solver).value, problems))
    assert values == [so.solve(problem, solver).value for problem in problems]


@pytest.mark.parametrize("step_size", [so.ABB(), so.Armijo(0.05), so.Constant(0.04)])
@pytest.mark.parametrize("seed", range(3))
def test_anderson_acceleration_does_no_harm_with_any_step_size(step_size, seed):
    problem, plain = random_problem(seed, m=1), so.dassp(step_size=step_size)
    slow, fast = (so.solve(problem, replace(plain, acceleration=a), max_iter=9000) for a in (None, so.Anderson()))
    assert fast.value == pytest.approx(slow.value)
    assert fast.iterations <= slow.iterations


def test_a_diverging_loop_ends_with_a_status():
    solver = so.Splitting(y_step=so.ProjectedGradient(so.Constant(10.0), gradient_at="x"))
    assert so.solve(random_problem(0), solver, warn=False).status is so.Status.NOT_FINITE


def test_a_plain_function_serves_as_a_dual_step():
    solver = so.Splitting(dual_step=lambda dual, beta, residual: dual + 0.2 * beta * residual)
    assert so.solve(gapped_problem(0), solver).value == so.solve(gapped_problem(0), "dassp-paper").value


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: so.Splitting(y_step=so.ABB()), r"y_step must be callable with \(subproblem, aligned, last\)"),
        (lambda: so.Splitting(x_step="eigh"), "x_step must be callable"),
        (lambda: so.Splitting(acceleration=so.Anderson), r"write Anderson\(\)"),
        (lambda: so.ProjectedGradient(so.ABB), r"write ABB\(\)"),
        (lambda: so.ProjectedGradient(0.01), "step_size must be callable"),
    ],
)
def test_a_part_in_the_wrong_place_is_refused_at_once(make, message):
    with pytest.raises(TypeError, match=message):
        make()


def test_auto_finds_the_few_feasible_points_of_tight_problems():
    """With more constraints than dimensions, most starts end on a local minimum of the violation."""
    for seed in range(25):
        problem = random_problem(seed, n=3, p=2, m=3)
        assert max(kkt_residuals(problem, so.solve(problem))) <= 1e-8


def test_multistart_reaches_both_halves_of_the_orthogonal_group():
    for target in (np.eye(3), np.diag([1.0, 1, -1])):
        problem = so.Problem(lambda y, t=target: (so.norm(y - t) ** 2, 2 * (y - t)), so.Stiefel(3, 3), so.Identity())
        assert so.multistart(problem).value == pytest.approx(0, abs=1e-12)


def test_a_proximal_map_may_work_in_place():
    target = np.random.default_rng(0).standard_normal((5, 3)) + 1
    block = so.Proximal(lambda v, step: np.maximum(v, 0, out=v))
    problem = so.Problem(lambda y: (-np.vdot(target, y), -target), so.Oblique(5, 3), so.Identity(), block)
    assert so.solve(problem).value == pytest.approx(-np.linalg.norm(np.maximum(target, 0), axis=1).sum())


def test_fallback_keeps_a_descending_solver_despite_a_low_estimate():
    class Creeping(so.Solver):
        def iterate(self, run):
            point = run.first()
            yield replace(point, value=-100.0, estimated=True)
            yield from (replace(point, value=-1e-3 * k) for k in range(30))

    result = so.solve(gapped_problem(0), so.Fallback(Creeping(), so.Secant(), patience=5))
    assert result.history[30].value == pytest.approx(-0.029)


def test_nearly_parallel_constraints_are_not_taken_for_a_contradiction():
    rng = np.random.default_rng(0)
    matrix, w, tilt = (hermitian(rng, 6) for _ in range(3))
    matrices, y = np.array([w, w + 1e-7 * tilt]), so.Gram()(so.Stiefel(6, 2).random_point(rng))
    problem = so.Problem(quadratic(matrix), so.Stiefel(6, 2), block=so.Affine(matrices, np.tensordot(matrices, y)))
    assert max(kkt_residuals(problem, so.solve(problem, tol=1e-6))) <= 1e-6
