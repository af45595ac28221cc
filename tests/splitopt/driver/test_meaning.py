"""What "converged" means: in any units, on the manifold, and not at an unexamined start."""

import logging
import time
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import rosen, rosen_der

import splitopt as so

from instances import gapped_problem, hermitian, kkt_residuals, random_problem

UNITS = [1e-12, 1e-4, 1e6, 1e12]


def linear(a, manifold):
    return so.Problem(lambda x: (so.inner(a, x), a), manifold, so.Identity())


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("solver", ["auto", "secant", "stationary", "lagrangian", "dassp", "wv"])
def test_the_units_of_the_objective_and_of_one_constraint_do_not_matter(solver, units):
    plain = gapped_problem(0, stiffness=1.0)
    rows, factors = [plain.block.matrices[j] for j in range(2)], np.array([1 / units, 1.0])
    block = so.Affine([factor * row for factor, row in zip(factors, rows, strict=True)], factors * plain.block.lower)
    problem = so.Problem(lambda y: tuple(units * part for part in plain.objective(y)), plain.manifold, block=block)
    result, right = so.solve(problem, solver, x0=np.eye(8, 3)), so.solve(plain, tol=1e-11)
    assert result.value / units == pytest.approx(right.value, abs=1e-7)
    np.testing.assert_allclose(result.multipliers * factors / units, right.multipliers, atol=1e-6)
    assert result.violation == result.feasibility == np.abs(block.measure(result.y) - block.lower).max()
    again = so.solve(problem, solver, x0=result)
    assert again.converged
    assert again.evaluations <= 1 + trials(units)


@pytest.mark.parametrize("scale", [1.0, 30.0, 1000.0])
def test_an_ordinary_problem_is_held_to_the_absolute_tolerance(scale):
    problem = random_problem(0, stiffness=1.0, scale=scale)
    assert max(kkt_residuals(problem, so.solve(problem, "lagrangian"))) <= 1e-8


@pytest.mark.parametrize(("units", "row"), [(1e-12, 1e12), (1e12, 1e-12)])
def test_a_large_sparse_eigenproblem_in_any_units(units, row):
    chain = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(20, 20))
    matrix, ramp = sparse.kronsum(chain, 1.3 * chain), sparse.diags_array(np.linspace(0, 1, 400))
    plain, scaled = (
        so.solve(so.problems.ConstrainedEigenproblem(u * matrix, 2, [r * ramp], [r * 0.8]))
        for u, r in ((1.0, 1.0), (units, row))
    )
    assert scaled.solver == "davidson"
    assert scaled.value / units == pytest.approx(plain.value, abs=1e-7)
    assert scaled.multipliers * row / units == pytest.approx(plain.multipliers, abs=1e-6)


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("kind", ["linear", "map"])
def test_each_row_of_a_term_may_have_its_own_units(kind, units):
    rng = np.random.default_rng(0)
    rows, target, factors = rng.standard_normal((3, 7)), rng.standard_normal(7), np.array([units, 1.0, 1.0])
    scaled = factors[:, None] * rows
    alignment = so.Linear(scaled) if kind == "linear" else so.Map(lambda x: scaled @ x, lambda x, g: g @ scaled)
    terms = [so.Term(alignment, so.Box(factors, factors))]
    problem = so.Problem(
        lambda x: (so.norm(x - target) ** 2, 2 * (x - target)), so.Euclidean(7), so.Identity(), terms=terms
    )
    result = so.solve(problem)
    np.testing.assert_allclose(result.x, target + np.linalg.pinv(rows) @ (1 - rows @ target), atol=1e-7)
    assert result.violation == pytest.approx(np.abs(scaled @ result.x - factors).max(), abs=1e-15 * max(units, 1))


@pytest.mark.parametrize("units", [1e-12, 1.0, 1e12])
def test_an_exact_fit_converges_from_afar_and_from_itself(units):
    rng = np.random.default_rng(0)
    matrix, right = rng.standard_normal((9, 5)), rng.standard_normal(5)
    target = matrix @ right

    def misfit(x):
        return units * so.norm(matrix @ x - target) ** 2, 2 * units * matrix.T @ (matrix @ x - target)

    problem = so.Problem(misfit, so.Euclidean(5), so.Identity())
    result = so.solve(problem)
    np.testing.assert_allclose(result.x, right, atol=1e-8)
    again = so.solve(problem, x0=result)
    assert again.converged
    assert again.evaluations <= 2 + 2 * trials(units)  # at the limit of rounding, where the count is luck


def test_a_steep_start_does_not_loosen_the_tolerance():
    problem = so.Problem(lambda x: (np.cosh(x).sum(), np.sinh(x)), so.Euclidean(3), so.Identity())
    assert so.norm(so.solve(problem, x0=[40.0, 1, -2]).x) < 1e-8


def test_an_unreachable_target_is_named_in_its_own_units():
    block = so.Affine([1e-12 * np.diag([1.0, 1, 0, 0])], [3e-12])
    with pytest.raises(so.InfeasibleError, match="cannot reach 3e-12") as caught:
        so.solve(so.Problem(pytest.fail, so.Stiefel(4, 2), block=block))
    assert np.array(caught.value.reachable) * 1e12 == pytest.approx((0, 2))
    with pytest.raises(so.InfeasibleError, match="contradict"):
        so.Affine([1e-12 * np.eye(2), 1e9 * np.eye(2)], [1e-12, 2e9])


def test_a_given_tolerance_is_absolute_and_warns_where_it_means_nothing():
    with pytest.warns(so.ConvergenceWarning, match="tol = 1e-08 is too loose"):
        assert so.solve(random_problem(0, m=0, scale=1e-12), "lagrangian", tol=1e-8, x0=np.eye(8, 3)).iterations == 0
    tiny = so.Affine([1e-12 * np.diag(np.arange(8.0))], [1e-11])
    with pytest.warns(so.ConvergenceWarning, match="constraint_tol = 1e-08 is too loose.*constraint 0"):
        so.solve(so.Problem(random_problem(0).objective, so.Stiefel(8, 3), block=tiny), "lagrangian", tol=1e-8)


@pytest.mark.parametrize("seed", [0, 1, np.random.default_rng(0)])
def test_the_random_start_is_not_the_users_data(seed):
    a = np.random.default_rng(seed if isinstance(seed, int) else 0).standard_normal(20)
    result = so.solve(linear(a, so.Sphere(20)), seed=seed)
    assert abs(result.history[0].value) < 0.9 * so.norm(a)
    assert result.value == pytest.approx(-so.norm(a))


def test_a_random_start_that_is_stationary_is_examined():
    start = so.solve(linear(np.ones(20), so.Sphere(20)), max_iter=0, warn=False).x
    assert so.solve(linear(start, so.Sphere(20))).value == pytest.approx(-1)
    assert so.solve(linear(np.zeros(20), so.Sphere(20))).converged


@pytest.mark.parametrize("manifold", [so.Rotations(3), so.Stiefel(3, 3), so.Stiefel(3, 3, complex=True)])
def test_a_constant_alignment_is_refused(manifold):
    with pytest.raises(ValueError, match=r"Gram\(\) is constant .* Identity\(\)"):
        so.solve(so.Problem(pytest.fail, manifold))


def test_a_point_off_the_manifold_has_not_converged():
    target = 1.5 * np.eye(5, 2)
    problem = so.Problem(lambda y: (so.norm(y - target) ** 2 / 2, y - target), so.Stiefel(5, 2), so.Identity())
    result = so.solve(problem, so.Splitting(lambda sub, x, y: (sub.target(y), np.nan), penalty=3.0), warn=False)
    assert result.status is so.Status.OFF_MANIFOLD
    assert result.feasibility == pytest.approx(0.5)


def barrier_on_a_projector():
    """Its first steps leave the domain, which is Y₀₀ > 0.6."""
    matrix, site = np.diag([2.0, 1, 0, -1]) + 0.2 * hermitian(np.random.default_rng(0), 4), np.diag([1.0, 0, 0, 0])

    def objective(y):
        slack = y[0, 0] - 0.6
        return (np.vdot(matrix, y) - 0.3 * np.log(slack), matrix - 0.3 * site / slack) if slack > 0 else (np.nan, y)

    return so.Problem(objective, so.Stiefel(4, 1))


@pytest.mark.parametrize(
    "solver",
    ["auto", "secant", "lagrangian", "dassp", so.dassp(60), "qp-pcal", "qp-pymanopt"],
)
def test_solvers_step_back_from_outside_the_domain(solver):
    problem = barrier_on_a_projector()
    result = so.solve(problem, solver, x0=np.array([[1.0, 0.1, 0.1, 0.1]]).T, tol=1e-7)
    assert kkt_residuals(problem, result)[0] < 1e-7


@pytest.mark.parametrize("solver", ["stationary", "dassp-paper", "wv", "wv-paper", "qp-scf"])
def test_solvers_with_no_line_search_stay_inside_the_domain(solver):
    result = so.solve(barrier_on_a_projector(), solver, x0=np.array([[1.0, 0.1, 0.1, 0.1]]).T, max_iter=15, warn=False)
    assert result.status is not so.Status.NOT_FINITE
    assert np.isfinite(result.value)


def test_a_random_start_is_drawn_inside_the_domain():
    problem = barrier_on_a_projector()
    for seed in range(4):  # nine draws in ten are outside
        assert kkt_residuals(problem, so.solve(problem, seed=seed))[0] < 1e-8


def test_a_run_says_which_solver_did_what(caplog):
    chain = so.Fallback(
        so.dassp(delta=0.1), replace(so.method_of_multipliers(inner="newton"), name="mine"), patience=10
    )
    with caplog.at_level(logging.INFO, "splitopt"):
        result = so.solve(gapped_problem(0), chain)
    stages = list(dict.fromkeys((record.solver, record.phase) for record in result.history))
    assert stages[:4] == [("dassp-paper", "start"), ("dassp-paper", "splitting"), ("mine", "start"), ("mine", "newton")]
    assert result.solver == "mine"
    assert "dassp-paper was left" in caplog.text
    assert "10 iterations lowered neither the residuals nor the value; mine goes on" in caplog.text
    assert so.solve(gapped_problem(0)).solver == "secant"
    labels = [text.get_text() for text in so.plot_convergence(result).axes[0].texts]
    assert {"dassp-paper: splitting", "mine: newton"} <= set(labels)


@pytest.mark.parametrize("run", [so.solve, so.multistart])
def test_a_run_ends_when_its_time_is_up(run, monkeypatch):
    ticks = []
    monkeypatch.setattr(time, "monotonic", lambda: float(len(ticks)))
    with pytest.warns(so.ConvergenceWarning, match="time limit"):
        result = run(random_problem(0, stiffness=5.0), "dassp", max_time=2.5, callback=ticks.append)
    assert (result.status, result.iterations, len(ticks)) == (so.Status.MAX_TIME, 2, 3)


def trials(units):
    """The evaluations in which a large objective shows that it can get no further."""
    return 15 * (units > 1e4)


def euclidean(objective, size):
    return so.Problem(objective, so.Euclidean(size), so.Identity())


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("centre", [3e3, 1e5, 1e7])
def test_a_minimum_far_from_the_origin(centre):
    valley = euclidean(lambda x: (rosen(x - centre), rosen_der(x - centre)), 2)
    bowl = euclidean(lambda x: (np.cosh(x - centre).sum(), np.sinh(x - centre)), 2)
    start = centre + np.array([-1.2, 1.0])
    assert [so.solve(problem, x0=start).value for problem in (valley, bowl)] == pytest.approx([0, 2], abs=1e-12)
    assert not so.solve(valley, x0=start, max_iter=8, warn=False).converged


def test_a_stiff_or_a_constant_part_does_not_hide_the_rest():
    stiff = euclidean(lambda x: (1e14 * (x[0] - 1) ** 2 + rosen(x[1:]), np.r_[2e14 * (x[0] - 1), rosen_der(x[1:])]), 3)
    assert so.solve(stiff, x0=np.array([0, -1.2, 1])).value < 1e-12
    levels = 1e12 + np.arange(10.0)
    offset = so.Problem(lambda x: (x @ (levels * x), 2 * levels * x), so.Sphere(10), so.Identity())
    assert abs(so.solve(offset).x[0]) == pytest.approx(1, abs=1e-5)


def test_an_objective_with_no_minimum_does_not_converge():
    with np.errstate(all="ignore"):
        assert not so.solve(euclidean(lambda x: (x.sum(), 1 + 0 * x), 3), max_iter=1500, warn=False).converged
