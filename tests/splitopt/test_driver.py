"""Stopping, counting, history, warm starts and bad input."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

import splitopt as so

from instances import gapped_problem, kkt_residuals, quadratic, random_problem

EYE, SITE = np.eye(4), np.diag([1.0, 1, 0, 0])


def counting(problem, limit=np.inf):
    calls = []

    def objective(y):
        calls.append(y)
        return problem.objective(y) if len(calls) <= limit else (np.nan, y)

    return so.Problem(objective, problem.manifold, problem.alignment, problem.block), calls


@pytest.mark.parametrize("solver", ["auto", "dassp", "dassp-paper", "lagrangian", "wv", "qp-pcal", "qp-pymanopt"])
def test_an_unfinished_run_warns_and_reports_the_residuals_of_its_x(solver):
    problem, calls = counting(random_problem(0, stiffness=5.0))
    with pytest.warns(so.ConvergenceWarning, match="iteration limit"):
        result = so.solve(problem, solver, max_iter=3)
    assert (result.status, result.converged, result.iterations) == (so.Status.MAX_ITER, False, 3)
    assert result.evaluations == len(calls)
    assert (result.stationarity, result.feasibility) == pytest.approx(kkt_residuals(problem, result))
    assert result.value == pytest.approx(problem.objective(result.y)[0])


@pytest.mark.parametrize("solver", ["auto", "dassp", "dassp-paper", "lagrangian", "qp-pymanopt"])
@pytest.mark.parametrize("limit", [0, 4])
def test_an_objective_that_turns_nan_ends_the_run(solver, limit):
    result = so.solve(counting(random_problem(0, stiffness=5.0), limit)[0], solver, warn=False)
    assert result.status is so.Status.NOT_FINITE
    assert np.isfinite(result.value) == bool(limit)
    np.testing.assert_allclose(result.x.T @ result.x, np.eye(3), atol=1e-12)


def test_the_history_and_the_callback_see_every_iteration():
    seen = []
    result = so.solve(gapped_problem(0), "dassp-paper", callback=seen.append)
    assert [point.iteration for point in seen] == list(range(result.iterations + 1))
    assert [record.value for record in result.history] == [point.value for point in seen]
    assert result.history[1].step_size == 0.01
    assert result.history[-1].alignment_error < 1e-6 < 1 < result.history[-1].eigengap


def test_a_callback_can_stop_the_run():
    def stop(point):
        if point.iteration == 2:
            raise StopIteration

    result = so.solve(gapped_problem(0), "dassp", callback=stop, warn=False)
    assert (result.status, result.iterations) == (so.Status.STOPPED, 2)


def test_a_solver_cannot_claim_convergence_from_an_estimate():
    class Liar(so.Solver):
        def iterate(self, run):
            yield run.measure(run.start.x, np.zeros(0), 0 * EYE, estimated=True)

    problem = so.Problem(lambda y: (np.sum(y**2 * SITE) / 2, y * SITE), so.Stiefel(4, 2))
    assert so.solve(problem, Liar(), warn=False).status is so.Status.STALLED


@pytest.mark.parametrize("solver", ["auto", "dassp", "dassp-paper", "lagrangian", "wv"])
def test_a_restart_at_the_solution_costs_one_evaluation(solver):
    problem = gapped_problem(0, stiffness=1.0)
    assert so.solve(problem, solver, x0=so.solve(problem, tol=1e-10)).evaluations == 1


def test_the_secant_solver_restarts_without_multipliers():
    problem = gapped_problem(0, stiffness=1.0)
    assert so.solve(problem, x0=so.solve(problem, tol=1e-10).x).evaluations == 1


def test_the_gradient_checker_names_a_missing_factor():
    good = random_problem(0, stiffness=2.0, complex=True)
    bad = so.Problem(lambda y: (good.objective(y)[0], 2 * good.objective(y)[1]), good.manifold)
    assert so.check_gradient(good)
    assert not so.check_gradient(bad)
    assert so.check_gradient(bad).ratio == pytest.approx(2)


def make(block=None, objective=None):
    return so.Problem(objective or quadratic(SITE), so.Stiefel(4, 2), block=block)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: so.Stiefel(2, 3), "p = 3 exceeds n = 2"),
        (lambda: so.Stiefel(2.5, 1), "n must be an integer"),
        (lambda: so.Affine(EYE, [1]), "list of matrices"),
        (lambda: so.Affine([EYE], [1, 2]), "b has shape"),
        (lambda: so.Affine([EYE], [np.nan]), "b has entries that are not finite"),
        (lambda: so.Affine([EYE, np.nan * EYE], [1, 1]), r"W\[1\] has entries that are not finite"),
        (lambda: so.Affine([EYE, np.eye(3)], [1, 1]), r"W\[1\] has shape"),
        (lambda: so.Affine([EYE], lower=2, upper=1), "lower = 2 above upper = 1"),
        (lambda: make(so.Affine([np.eye(3)], [1])), r"shape \(3, 3\), but Y has shape \(4, 4\)"),
        (lambda: make(so.Affine([np.eye(4, k=1)], [1])), r"W\[0\] is not symmetric"),
        (lambda: make(so.L1(np.ones(3))), "weight has shape"),
        (lambda: so.Problem(quadratic(EYE), so.Stiefel(10**6, 1)), "GB of memory"),
        (lambda: so.problems.ConstrainedEigenproblem(sparse.eye_array(10**6), 1), "GB of memory"),
        (lambda: so.solve(make(objective=lambda y: 1.0)), "pair"),
        (lambda: so.solve(make(objective=lambda y: (1.0, np.eye(3)))), "gradient has shape"),
        (lambda: so.solve(make(), "dasp"), "did you mean 'dassp'"),
        (lambda: so.solve(make(), x0=EYE), "x0 has shape"),
        (lambda: so.solve(make(), x0=np.zeros((4, 2))), "x0 is too far"),
        (lambda: so.solve(make(), tol=0), "tol must lie in"),
        (lambda: so.solve(make(so.L1(1.0)), "secant"), "Affine block"),
        (lambda: so.dassp(tau=0), "tau must lie in"),
        (lambda: so.Splitting(x_step=so.Eigensolver), "x_step must be an object, not a class"),
    ],
)
def test_bad_input_is_named(action, message):
    with pytest.raises((ValueError, TypeError), match=message):
        action()


@pytest.mark.parametrize(
    ("matrices", "targets", "message"),
    [
        ([SITE], {"b": [2.5]}, r"constraint 0 cannot reach 2.5: its reachable range is \[0, 2\]"),
        ([SITE], {"lower": 3}, "reachable range"),
        ([SITE, 2 * SITE], {"b": [1, 1]}, "constraints 0, 1 contradict"),
        ([SITE, SITE], {"lower": [1, -9], "upper": [9, 0.5]}, "constraints 0, 1 contradict"),
        ([SITE, EYE - SITE], {"b": [1.5, 1.5]}, "constraints 0, 1 contradict"),
        ([np.diag(row) for row in EYE[:3]], {"b": [0.9, 0.9, 0.9]}, "constraints 0, 1, 2 contradict"),
    ],
)
def test_impossible_constraints_are_refused_before_any_evaluation(matrices, targets, message):
    with pytest.raises(so.InfeasibleError, match=message):
        so.solve(make(so.Affine(matrices, **targets), objective=pytest.fail))


def test_constraints_that_only_the_relaxation_meets_end_with_a_status():
    block = so.Affine([np.diag([1.0, -1]), np.array([[0.0, 1], [1, 0]])], [0, 0])
    result = so.solve(so.Problem(quadratic(np.diag([1.0, 2])), so.Stiefel(2, 1), block=block), warn=False)
    assert not result.converged
    assert result.feasibility > 0.5


def test_the_core_imports_only_numpy_and_scipy():
    script = "import sys, splitopt; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"pyscf", "chem", "pymanopt", "matplotlib"} & set(loaded)


def test_convergence_curves(tmp_path):
    results = {name: so.solve(gapped_problem(0), name) for name in ("auto", "dassp")}
    figure = so.plot_convergence(results, tmp_path / "curves.png")
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")
    assert list(figure.axes[0].lines[1].get_ydata()) == [record.stationarity for record in results["dassp"].history]
