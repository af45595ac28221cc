"""The gradient checker."""

import numpy as np
import pytest
from pymanopt.manifolds import FixedRankEmbedded, PoincareBall, Positive, SymmetricPositiveDefinite

import splitopt as so

from instances import random_problem


def test_the_gradient_checker_names_a_missing_factor():
    good = random_problem(0, stiffness=2.0, complex=True)
    bad = so.Problem(lambda y: (good.objective(y)[0], 2 * good.objective(y)[1]), good.manifold)
    assert so.check_gradient(good)
    assert not so.check_gradient(bad)
    assert so.check_gradient(bad).ratio == pytest.approx(2)


def scaled(problem, factor):
    def objective(y):
        value, gradient = problem.objective(y)
        return value, factor * gradient

    return so.Problem(objective, problem.manifold, problem.alignment)


def test_an_objective_need_not_be_defined_off_the_manifold():
    def objective(x):
        return (x[0] ** 3, 3 * x[0] ** 2 * np.eye(4)[0]) if abs(x @ x - 1) < 1e-12 else (np.nan, x)

    problem = so.Problem(objective, so.Sphere(4), so.Identity())
    assert so.check_gradient(problem)
    assert so.check_gradient(scaled(problem, 2)).ratio == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize(
    "manifold", [SymmetricPositiveDefinite(3), Positive(2, 3), FixedRankEmbedded(4, 3, 2), PoincareBall(3)], ids=str
)
def test_manifolds_with_a_metric_are_checked_at_any_scale_and_at_a_minimum(manifold, size):
    manifold = so.from_pymanopt(manifold)
    x, target = (manifold.random_point(np.random.default_rng(seed)) for seed in (1, 2))
    if isinstance(x, np.ndarray) and x.ndim == 2:
        x, target = size * x, size * target
    problem = so.Problem(lambda y: (so.norm(y - target) ** 2, 2 * (y - target)), manifold, so.Identity())
    for at in (x, target):
        assert so.check_gradient(problem, at)
        assert not so.check_gradient(scaled(problem, 1.001), at)


def test_a_point_close_to_the_edge_of_the_domain_is_checked_with_short_steps():
    def barrier(x):
        return (-np.log(x).sum(), -1 / x) if x.min() > 0 else (np.inf, x)

    problem = so.Problem(barrier, so.Euclidean(3), so.Identity())
    assert so.check_gradient(problem, np.array([1e-4, 1.0, 1.0]))
    with pytest.raises(ValueError, match="not finite"):
        so.check_gradient(problem, -np.ones(3))
