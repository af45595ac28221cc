"""The rounds on a surrogate."""

import numpy as np
import pytest

import splitopt as so
from splitopt.driver.counting import CountedSurrogate
from splitopt.driver.run import Start
from splitopt.projectors.frame import Frame
from splitopt.solvers.secant.correction import Corrected
from splitopt.solvers.secant.multifidelity import Control, anchored, centre_of

from instances import hermitian, kkt_residuals, quadratic, random_problem

EXACT = random_problem(0, stiffness=8.0)
GOOD = quadratic(EXACT.objective(np.zeros((8, 8)))[1] + 1e-3 * hermitian(np.random.default_rng(1), 8), 8.02)
USELESS = quadratic(np.eye(8), -4.0)


class Ladder(so.Surrogate):
    def __init__(self, *functions, calls):
        self.functions = functions
        self.calls = calls

    def __call__(self, y):
        self.calls.append(self.functions[0])
        return self.functions[0](y)

    def refined(self):
        return Ladder(*self.functions[1:], calls=self.calls) if self.functions[1:] else None


def helped(surrogate, kind=so.Problem):
    return kind(EXACT.objective, EXACT.manifold, block=EXACT.block, approximation=surrogate)


def test_at_its_anchor_the_corrected_surrogate_has_the_value_and_the_residual_of_the_objective():
    rng = np.random.default_rng(0)
    x = EXACT.manifold.random_point(rng)
    run = so.Run(EXACT, Start(x), EXACT.objective, 1e-8, 1e-8, rng)
    point = run.measure(x, rng.standard_normal(len(EXACT.block)))
    before = Control.of(Corrected(CountedSurrogate(USELESS, EXACT)), Frame.tangent_part)
    centre = centre_of(run, anchored(run, before, point))
    assert (centre.value, centre.stationarity) == pytest.approx((point.value, point.stationarity))
    assert before.objective(point.y)[0] == USELESS(point.y)[0]  # the old one is still the same function


def test_a_poor_surrogate_is_replaced_by_its_refinement_and_both_are_counted():
    calls = []
    alone, result = so.solve(helped(USELESS)), so.solve(helped(Ladder(USELESS, GOOD, calls=calls)))
    assert max(kkt_residuals(EXACT, result)) <= 1e-8
    assert result.evaluations < alone.evaluations - 3
    assert calls == sorted(calls, key=[USELESS, GOOD].index)
    assert result.approximate_evaluations == len(calls)


def test_a_good_surrogate_is_not_refined():
    calls = []
    assert so.solve(helped(Ladder(GOOD, USELESS, calls=calls))).evaluations <= 6
    assert set(calls) == {GOOD}


def test_a_problem_may_still_sharpen_its_own_surrogate():
    functions = [USELESS, GOOD]

    class Sharpening(so.Problem):
        def sharpen(self):
            return len(functions) > 1 and bool(functions.pop(0))

    result = so.solve(helped(lambda y: functions[0](y), Sharpening))
    assert functions == [GOOD]
    assert result.evaluations == so.solve(helped(Ladder(USELESS, GOOD, calls=[]))).evaluations


@pytest.mark.parametrize("shows_saddles", [True, False])
def test_saddles_are_sought_on_the_objective_if_the_surrogate_cannot_show_them(shows_saddles):
    """With Y₀₁ = sin 2θ / 2, f = sin²θ − sin²2θ has a saddle at θ = 0, and its minimum is −9/16."""
    levels, swap = np.diag([0.0, 1]), np.array([[0.0, 1], [1, 0]])
    surrogate = Ladder(quadratic(levels), calls=[])
    surrogate.shows_saddles = shows_saddles

    def objective(y):
        return so.inner(levels, y) - so.inner(swap, y) ** 2, levels - 2 * so.inner(swap, y) * swap

    problem = so.Problem(objective, so.Stiefel(2, 1), approximation=surrogate)
    result = so.solve(problem, so.Secant(second_order=True), x0=np.eye(2, 1))
    assert result.value == pytest.approx(0 if shows_saddles else -9 / 16)


@pytest.mark.parametrize("solver", ["auto", "secant", "stationary"])
@pytest.mark.parametrize("broken", ["value", "later", "smooth error"])
def test_a_surrogate_that_is_not_finite_is_dropped(broken, solver):
    calls = []

    def failing(y):
        value, gradient = GOOD(y)
        return np.nan if broken == "value" or (broken == "later" and len(calls) > 3) else value, gradient

    surrogate = Ladder(failing, calls=calls)
    if broken == "smooth error":
        surrogate.smooth_error = lambda y: np.nan * y
    start = so.solve(EXACT, tol=1e-2, constraint_tol=1e-2)
    assert max(kkt_residuals(EXACT, so.solve(helped(surrogate), solver, x0=start))) <= 1e-8


def test_a_false_minimum_of_the_surrogate_misleads_one_round_only():
    """The objective falls gently to the right, and the surrogate has a deep well there."""
    levels, swap = np.diag([0.0, 1]), np.array([[0.0, 1], [1, 0]])
    matrix = levels - 0.2 * swap

    def well(y):
        return so.inner(matrix, y) - 60 * y[1, 1] ** 2, matrix - 120 * y[1, 1] * levels

    problem = so.Problem(quadratic(matrix), so.Stiefel(2, 1), approximation=well)
    result = so.solve(problem, "secant", x0=np.eye(2, 1), tol=1e-6)
    assert result.value == pytest.approx(np.linalg.eigvalsh(matrix)[0])
    assert sum(record.value > 0.5 and not record.estimated for record in result.history) == 1


@pytest.mark.parametrize("seed", range(4))
def test_the_error_of_a_refinement_is_not_handed_to_the_next_run(seed):
    matrix, drift = (hermitian(rng, 8) for rng in [np.random.default_rng(seed)] * 2)

    def problem(time):
        now = matrix + time * drift
        ladder = Ladder(quadratic(now + drift, -5), quadratic(now + 0.02 * drift, 5.25), calls=[])
        return so.Problem(quadratic(now, 5), so.Stiefel(8, 3), approximation=ladder)

    experience = so.Experience()
    first = so.solve(problem(0), experience=experience)
    plain, taught = (so.solve(problem(0.03), "stationary", x0=first, experience=given) for given in (None, experience))
    assert taught.value == pytest.approx(plain.value)


@pytest.mark.parametrize("error", [None, np.zeros(3)])
def test_a_faulty_surrogate_is_named(error):
    surrogate = Ladder(GOOD, calls=[])
    surrogate.smooth_error = lambda y: error
    for faulty in (surrogate, lambda y: 0.0):
        with pytest.raises((TypeError, ValueError), match="the surrogate"):
            so.solve(helped(faulty))
