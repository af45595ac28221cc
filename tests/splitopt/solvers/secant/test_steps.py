"""The trust-region subproblem, one step of a stepper, and the rule for stalling."""

from dataclasses import replace

import numpy as np
import pytest

import splitopt as so
from splitopt.driver.progress import Progress
from splitopt.driver.run import Start
from splitopt.projectors.frame import Frame
from splitopt.solvers.secant.approach import Approach
from splitopt.solvers.secant.descent import Descent
from splitopt.solvers.secant.secants import Secants
from splitopt.solvers.secant.trust_region import solve_trust_region

from instances import hermitian, quadratic


@pytest.mark.parametrize("radius", [1e-2, 1.0, 1e2])
@pytest.mark.parametrize("shift", [0.0, 8.0])
def test_the_step_meets_the_conditions_of_more_and_sorensen(shift, radius):
    """(H + λ)s = −g with H + λ ⪰ 0, λ ≥ 0, and λ = 0 unless ‖s‖ is the radius. That proves a global minimum."""
    rng = np.random.default_rng(0)
    hessian, gradient = hermitian(rng, 7) + shift * np.eye(7), rng.standard_normal(7)
    step = solve_trust_region(gradient, hessian, radius, floor=1.0)
    s = step.vector
    multiplier = -s @ (hessian @ s + gradient) / (s @ s)
    assert hessian @ s + multiplier * s == pytest.approx(-gradient, abs=1e-9 * max(radius, 1))
    assert multiplier > max(-np.linalg.eigvalsh(hessian)[0], 0) - 1e-9
    assert (multiplier if step.interior else so.norm(s) / radius - 1) == pytest.approx(0, abs=1e-3)
    assert so.norm(s) < 1.001 * radius


def test_in_the_hard_case_the_step_goes_along_the_curvature_that_the_gradient_misses():
    hessian, gradient = np.diag([-1.0, 3.0]), np.array([0.0, 2.0])
    step = solve_trust_region(gradient, hessian, 1.0, floor=1.0).vector
    assert np.abs(step) == pytest.approx([0.75**0.5, 0.5])
    assert solve_trust_region(gradient, hessian, 1.0, floor=1.0, explore=False).vector == pytest.approx([0, -2 / 3])


def begun(stepper, stiffness):
    rng = np.random.default_rng(0)
    problem = so.Problem(quadratic(hermitian(rng, 8), stiffness), so.Stiefel(8, 3))
    x = problem.manifold.random_point(rng)
    run = so.Run(problem, Start(x), problem.objective, 1e-8, 1e-8, rng)
    return run, stepper.begin(run, run.measure(x, np.zeros(0)), Secants(20, Frame.tangent_part))


@pytest.mark.parametrize("stepper", [Descent(), Approach()])
def test_a_step_returns_its_outcome_and_changes_nothing(stepper):
    run, state = begun(stepper, 1.0)
    first, again = (stepper.step(run, state, 0.0, 0.05) for _ in range(2))
    assert np.array_equal(first.trial.y, again.trial.y)
    assert first.accepted
    assert first.state.centre is first.trial
    assert (len(state.secants.points), len(first.state.secants.points)) == (1, 2)


def test_a_step_that_is_cut_short_still_uses_its_radius():
    run, state = begun(Descent(), 0.0)
    outcome = Descent().step(run, state, 0.0, 0.05)
    assert 0.03 < so.norm(outcome.trial.y - state.centre.y) <= 0.05
    assert outcome.ratio == pytest.approx(1, abs=0.05)
    assert outcome.state.radius > 0.05


def test_a_step_uphill_is_rejected_but_learnt_from():
    run, state = begun(Descent(), 0.0)
    linear, centre = run.evaluate, state.centre.y

    def walled(y):
        value, gradient = linear(y)
        return value + 50 * so.inner(y - centre, y - centre), gradient + 100 * (y - centre)

    outcome = Descent().step(replace(run, evaluate=walled), state, 0.0, np.inf)
    assert not outcome.accepted
    assert outcome.ratio < 0
    assert outcome.state.centre is state.centre
    assert outcome.state.radius < state.radius / 2
    assert outcome.state.secants.hessian(state.centre)[1] == pytest.approx([100])


def test_steps_are_idle_until_the_error_halves_or_the_value_falls():
    progress, counts = Progress(), []
    for error, value in [(8, 1), (7, 1), (5, 2), (3.9, 2), (9, 1 - 1e-16), (9, 0.9), (2, 3), (np.nan, np.nan)]:
        progress = progress.after(error, value)
        counts.append(progress.idle)
    assert counts == [0, 1, 2, 0, 1, 0, 1, 2]
