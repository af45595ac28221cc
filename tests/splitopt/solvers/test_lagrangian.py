"""The method of multipliers on slow tails, poor basins, many inequalities, large units and weak constraints."""

import itertools

import numpy as np
import pytest
from scipy import sparse

import splitopt as so
from splitopt.statement.blocks import affine

from instances import hermitian


def form(matrix):
    return lambda y: (np.vdot(y, matrix @ y), 2 * matrix @ y)


@pytest.mark.parametrize(("p", "weight", "seed"), [(7, 0.15, 1), (4, 0.05, 2), (10, 0.3, 0)])
def test_many_compressed_modes_finish(p, weight, seed):
    result = so.solve(so.problems.CompressedModes(128, p, weight), tol=1e-5, seed=seed)
    assert result.evaluations < 1500


def test_newton_steps_use_the_hessian_if_there_is_one_and_else_differences():
    matrix, calls = hermitian(np.random.default_rng(0), 20), []

    def hessian(y, v):
        calls.append(1)
        return 2 * matrix @ v

    given, differenced = (
        so.solve(
            so.Problem(form(matrix), so.Stiefel(20, 3), so.Identity(), hessian=h),
            so.AugmentedLagrangian(inner="newton"),
        )
        for h in (hessian, None)
    )
    assert [given.value, differenced.value] == pytest.approx([np.linalg.eigvalsh(matrix)[:3].sum()] * 2)
    assert given.hessian_products == len(calls) > given.evaluations
    assert (differenced.hessian_products, differenced.iterations < 30) == (0, True)


def test_planted_orthogonal_factors_are_found():
    rng, labels = np.random.default_rng(1), np.arange(60) % 4
    data = (0.2 + rng.random((60, 1))) * rng.random((4, 30))[labels]
    problem = so.problems.OrthogonalNMF(data, 4)
    bare = so.Problem(problem.objective, problem.manifold, so.Identity(), so.Nonnegative())
    assert np.median([so.solve(bare, seed=seed).value for seed in range(3)]) == pytest.approx(0, abs=1e-5)
    found = problem.labels(so.solve(problem))
    assert np.array_equal(found[:, None] == found, labels[:, None] == labels)


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
def test_k_means_finds_the_best_of_all_partitions(kind):
    points = np.random.default_rng(0).standard_normal((10, 2)) + np.repeat([[0, 0], [4, 1]], [4, 6], axis=0)

    def spread(labels):
        return sum(((points[labels == k] - points[labels == k].mean(axis=0)) ** 2).sum() for k in set(labels))

    problem = so.problems.KMeans(kind(points + 50), 2)
    result, best = so.solve(problem), min(spread(np.array(c)) for c in itertools.product([0, 1], repeat=10))
    assert [result.value, spread(problem.labels(result))] == pytest.approx([best] * 2, abs=1e-5)


@pytest.mark.parametrize("solver", ["auto", "lagrangian", "dassp"])
def test_a_tolerance_below_rounding_ends_early_and_says_so(solver):
    matrix = hermitian(np.random.default_rng(0), 30)
    small, large = (so.Problem(form(s * matrix), so.Stiefel(30, 1), so.Identity(), so.Nonnegative()) for s in (1, 1e10))
    plain, result = so.solve(small, solver), so.solve(large, solver, tol=1e-8, warn=False)
    assert result.status is so.Status.ROUNDING
    assert result.stationarity < 1e-13 * so.norm(result.gradient)
    assert result.value == pytest.approx(1e10 * plain.value, rel=1e-7)
    assert result.evaluations < 4 * plain.evaluations


def test_a_tolerance_just_above_rounding_is_still_met():
    edges = np.triu(np.random.default_rng(0).random((30, 30)) < 0.15, 1)
    assert so.solve(so.problems.GraphBisection(1e4 * (edges + edges.T))).converged


def test_running_away_is_not_rounding():
    term = so.Term(so.Linear(np.random.default_rng(0).standard_normal((2, 12))), so.Box(0.0, 0.0))
    problem = so.Problem(lambda y: (y.sum(), np.ones(12)), so.Euclidean(12), so.Identity(), terms=[term])
    assert so.solve(problem, max_iter=200, warn=False).status not in (so.Status.ROUNDING, so.Status.CONVERGED)


def test_inequalities_need_no_projection_and_meet_their_dual_bound(monkeypatch):
    n, rows = 7, []
    for triple, signs in itertools.product(itertools.combinations(range(n), 3), [(1, 1, 1), (1, -1, -1)]):
        half = sparse.coo_array((np.array(signs) / 2, np.transpose(list(itertools.combinations(triple, 2)))), (n, n))
        rows.append(half + half.T)
    ring = np.roll(np.eye(n), 1, axis=0) + np.roll(np.eye(n), -1, axis=0)
    problem = so.Problem(lambda y: (np.vdot(ring, y), ring), so.Oblique(n, n), so.Gram(), so.Affine(rows, lower=-1.0))
    monkeypatch.setattr(affine, "nnls", pytest.fail)
    result = so.solve(problem)
    assert result.multipliers.min() < -0.01
    assert so.certify(problem, result).optimal


def test_a_constraint_whose_gradient_vanishes_is_named_quickly():
    matrix = hermitian(np.random.default_rng(0), 12)
    balanced = so.Problem(
        lambda y: (np.vdot(matrix, y), matrix), so.Oblique(12, 6), so.Gram(), so.Affine([np.ones((12, 12))], 0.0)
    )
    linear = so.Problem(
        form(matrix), so.Oblique(12, 6), so.Identity(), terms=[so.Term(so.Linear(np.ones((1, 12))), so.Box(0, 0))]
    )
    result = so.solve(balanced, constraint_tol=1e-12, warn=False)
    assert result.status is so.Status.EDGE_OF_REACH
    assert result.iterations < 1000
    assert result.value == pytest.approx(so.solve(linear).value, abs=1e-2)
