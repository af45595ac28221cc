"""The Hessian that is made from secants."""

import numpy as np
import pytest

import splitopt as so
from splitopt.projectors.frame import Frame
from splitopt.solvers.secant.secants import Secants

from instances import hermitian

N = 6


def point(y, gradient, x=None):
    zeros = dict.fromkeys(("value", "stationarity", "feasibility"), 0.0)
    return so.Iterate(x=x, y=y, gradient=gradient, multipliers=np.zeros(0), **zeros)


def times(secants, centre, step):
    z, curvature = secants.hessian(centre)
    return z.combine(curvature * z.apply(step))


def sampled(gradient, ys, size=20):
    secants = Secants(size, lambda x, matrix: matrix)
    for y in ys:
        secants = secants.with_point(point(y, gradient(y)))
    return secants, point(ys[-1], gradient(ys[-1]))


def indefinite(rng):
    """The gradient of a quadratic."""
    squares, signs = np.array([hermitian(rng, N) for _ in range(30)]), rng.choice([-1.0, 1.0], 30)
    return lambda y: np.tensordot(signs * np.tensordot(squares, y, 2), squares, 1)


@pytest.mark.parametrize("seed", range(5))
def test_every_secant_equation_of_an_indefinite_quadratic_holds(seed):
    rng = np.random.default_rng(seed)
    gradient, ys = indefinite(rng), [hermitian(rng, N) for _ in range(8)]
    secants, centre = sampled(gradient, ys)
    for y in ys[:-1]:
        assert times(secants, centre, y - centre.y) == pytest.approx(gradient(y) - centre.gradient, abs=1e-8)


def test_of_two_secants_along_one_line_the_nearer_holds():
    step = hermitian(np.random.default_rng(0), N)
    secants, centre = sampled(lambda y: so.inner(y, y) * y, [0.1 * step, step, 0 * step])
    assert times(secants, centre, step) == pytest.approx(0.01 * so.inner(step, step) * step)


def test_no_huge_curvature_is_guessed_where_the_measured_one_vanishes():
    step, response = np.diag([1.0, 0]), np.diag([-1e-9, 1.0])
    secants, centre = sampled(lambda y: y[0, 0] * response, [step, 0 * step])
    assert times(secants, centre, step) == pytest.approx(response)
    assert np.abs(secants.hessian(centre)[1]).max() < 2  # the plain update has −1e9


def test_a_response_that_is_rough_across_the_manifold_is_limited():
    x, step = np.eye(2, 1), np.array([[0.0, 1], [1, 0]])
    centre = point(x @ x.T, np.zeros((2, 2)), x)
    other = point(centre.y + 1e-4 * step, 1e-4 * (step + np.diag([1e4, 0])))
    response = times(Secants(5, Frame.tangent_part).with_point(other), centre, step)
    assert response[0, 1] == pytest.approx(1.0)
    assert 1 < response[0, 0] < 100


def test_secants_follow_an_added_term_and_leave_the_old_ones_alone():
    rng = np.random.default_rng(0)
    gradient, ys = indefinite(rng), [hermitian(rng, N) for _ in range(4)]
    secants, centre = sampled(gradient, ys)
    shifted, step = secants.shifted(lambda y: 3 * y, centre.y), ys[0] - centre.y
    moved = point(centre.y, centre.gradient + 3 * centre.y)
    assert times(shifted, moved, step) == pytest.approx(gradient(step) + 3 * step)
    assert times(secants, centre, step) == pytest.approx(gradient(step))


def test_only_the_latest_points_are_kept():
    secants, _ = sampled(lambda y: y, [k * np.eye(1) for k in range(9)], size=3)
    assert [y.item() for y, _ in secants.points] == [5, 6, 7, 8]
