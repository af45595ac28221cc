"""Stopping, counting and callbacks."""

import numpy as np
import pytest

import splitopt as so

from instances import gapped_problem, kkt_residuals, random_problem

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


def test_an_unfinished_run_returns_its_lowest_point_and_not_a_higher_plateau():
    class Wanderer(so.Solver):
        def iterate(self, run):
            for angle in (0.01, 1.2, 0.6):
                yield run.measure(np.array([[np.cos(angle)], [np.sin(angle)]]), np.zeros(0))

    problem = so.Problem(lambda y: (y[0, 0], np.diag([1.0, 0])), so.Stiefel(2, 1))
    assert so.solve(problem, Wanderer(), warn=False).value == pytest.approx(np.cos(1.2) ** 2)


def test_a_large_objective_does_not_wait_for_a_tolerance_that_only_luck_would_meet():
    class Stuck(so.Solver):
        def iterate(self, run):
            while True:
                yield run.first()

    slope = np.array([-1e7, 1e-7])
    problem = so.Problem(lambda x: (slope @ x, slope), so.Sphere(2), so.Identity())
    result = so.solve(problem, Stuck(), x0=np.array([1.0, 0.0]))
    assert result.converged
    assert result.iterations < 100
