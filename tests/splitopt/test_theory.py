"""The lemmas and the theorem of the paper, on random instances."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import splitopt as so
from splitopt import theory

from instances import gapped_problem, kkt_residuals, random_problem, seeds

LIPSCHITZ, GAMMA, N = 2.0, 0.1, 8
deltas = st.floats(0.2, 0.9)


def iterates(problem, solver, steps):
    found = []
    so.solve(problem, solver, max_iter=steps, callback=found.append, warn=False)
    return found


def safe_run(seed, delta, steps=40):
    problem = gapped_problem(seed, N, stiffness=LIPSCHITZ)
    parameters = theory.safe_parameters(LIPSCHITZ, GAMMA, N, delta)
    points = iterates(problem, parameters.solver(), steps)
    return problem, parameters, points


@given(seeds)
def test_the_x_step_beats_every_other_point(seed):
    problem, rng = random_problem(seed, stiffness=1.0), np.random.default_rng(seed)
    before, after = iterates(problem, "dassp-paper", 4)[-2:]

    def value(x):
        return theory.augmented_lagrangian(problem, x, before.y, before.dual, 20.0)

    rivals = [problem.manifold.nearest(after.x + size * rng.standard_normal((8, 3))) for size in (1e-3, 0.1, 1, 10) * 3]
    assert value(after.x) < min(map(value, rivals))


def test_a_step_size_outside_the_assumptions_trips_the_descent_check():
    problem, parameters, _ = safe_run(0, 0.5)
    reckless = replace(parameters, eta=3 / (parameters.beta + LIPSCHITZ))
    assert theory.descent_margins(problem, iterates(problem, reckless.solver(), 10), reckless).min() < -1


@settings(max_examples=6)
@given(seeds, deltas)
def test_the_limit_obeys_the_theorems_bound(seed, delta):
    problem, parameters, points = safe_run(seed, delta, 400)
    limit = points[-1]
    assert so.norm(limit.y - points[-2].y) < 1e-8
    assert 1e-6 < kkt_residuals(problem, limit)[1] <= theory.violation_bound(problem, limit, parameters)


def test_the_violation_is_proportional_to_delta():
    problem = gapped_problem(3)
    small, large = (iterates(problem, so.dassp(delta=delta), 500)[-1].feasibility for delta in (1e-6, 1e-4))
    assert large / small == pytest.approx(100, rel=0.05)
