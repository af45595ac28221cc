"""The splitting loop and its parts."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import splitopt as so

from instances import gapped_problem, random_problem


@pytest.mark.parametrize("seed", [0, 1])
def test_every_x_step_and_step_size_agree(seed):
    problem = gapped_problem(seed, stiffness=1.0)
    reference = so.solve(problem)
    x_steps = [so.Eigensolver(), so.IterativeEigensolver(), so.Nearest(), so.RiemannianGradient()]
    for x_step, size in product(x_steps, [so.Constant(0.04), so.Armijo(0.1), so.ABB(), so.InversePenalty()]):
        result = so.solve(problem, so.Splitting(x_step, so.ProjectedGradient(size), so.DampedAscent(), 10), tol=1e-7)
        assert result.value == pytest.approx(reference.value, abs=1e-6), (x_step, size)
        np.testing.assert_allclose(result.multipliers, reference.multipliers, atol=1e-5)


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


def test_a_proximal_map_may_work_in_place():
    target = np.random.default_rng(0).standard_normal((5, 3)) + 1
    block = so.Proximal(lambda v, step: np.maximum(v, 0, out=v))
    problem = so.Problem(lambda y: (-np.vdot(target, y), -target), so.Oblique(5, 3), so.Identity(), block)
    assert so.solve(problem).value == pytest.approx(-np.linalg.norm(np.maximum(target, 0), axis=1).sum())
