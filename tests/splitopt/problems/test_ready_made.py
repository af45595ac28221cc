"""The ready-made problems."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import example, given, settings

import splitopt as so
from splitopt import problems

from instances import seeds


def groups(seed, count, n=8):
    rng = np.random.default_rng(seed)
    return [rng.standard_normal((60, n)) @ rng.standard_normal((n, n)) / n**0.5 for _ in range(count)]


@pytest.mark.parametrize("criterion", ["equal", "minmax"])
@settings(max_examples=8)
@given(seeds)
@example(34)  # its first minimum shares a column with the wrong sign
def test_fair_pca_for_two_groups_meets_its_bound(criterion, seed):
    problem = problems.FairPCA(groups(seed, 2), 2, criterion)
    result = so.solve(problem)
    assert problem.losses(result) == pytest.approx([result.value] * 2, abs=1e-7)
    assert so.certify(problem, result).optimal


def test_a_closed_gap_gives_a_stationary_point_and_its_distance_from_the_bound():
    """Three directions at 60° in a plane: the best line loses ¾, but the relaxation's I/2 loses ½."""
    lines = [np.array([[np.cos(angle), np.sin(angle)]]) for angle in np.radians([0, 60, 120])]
    problem = problems.FairPCA(lines, 1, "minmax")
    result = so.multistart(problem, starts=4)
    certificate = so.certify(problem, result)
    assert result.converged
    assert (result.value, certificate.gap, certificate.optimal) == (
        pytest.approx(0.75),
        pytest.approx(0.25, abs=1e-6),
        False,
    )


@pytest.mark.parametrize(
    ("n", "published", "iterations"), [(64, 1.424, 348), (128, 1.885, 801), (256, 2.489, 1663), (512, 3.286, 3983)]
)
def test_compressed_modes_reach_the_published_values(n, published, iterations):
    """ManPG-Ada's figures, from Table 1 of the ManPQN paper, at its accuracy."""
    tol, lipschitz = 1e-4 * (4 * n) ** 0.5, 4 * (n / 50) ** 2
    result = so.solve(problems.CompressedModes(n, 4, 0.1), tol=tol, constraint_tol=tol / lipschitz / 4)
    assert result.value <= published + 0.002
    assert result.evaluations < iterations


def test_sparse_pca_recovers_planted_supports():
    rng, planted = np.random.default_rng(0), np.kron(np.eye(2, 8), np.ones(4) / 2)
    data = rng.standard_normal((300, 2)) * [4, 3] @ planted + rng.standard_normal((300, 32))
    result = so.solve(problems.SparsePCA(data, 2, 2.0))
    assert sorted(tuple(np.flatnonzero(abs(column) > 1e-6)) for column in result.x.T) == [(0, 1, 2, 3), (4, 5, 6, 7)]


def test_sparse_spectral_clustering_finds_blobs():
    rng = np.random.default_rng(0)
    points = np.repeat([[0, 0], [5, 0], [0, 5]], 10, axis=0) + 0.7 * rng.standard_normal((30, 2))
    problem = problems.SparseSpectralClustering(np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / 4), 3, 2e-3)
    labels = problem.labels(so.solve(problem)).reshape(3, 10)
    assert sorted(map(tuple, labels)) == [(k,) * 10 for k in range(3)]


def test_graph_bisection_brackets_the_best_cut():
    edges = np.triu(np.random.default_rng(1).random((12, 12)) < 0.4, 1)
    problem = problems.GraphBisection(edges + edges.T)
    result = so.solve(problem)
    best = min(problem.cut(np.isin(np.arange(12), half)) for half in combinations(range(12), 6))
    side = problem.partition(result)
    assert side.sum() == 6
    assert 0.7 * best < result.value <= best + 1e-6
    assert problem.cut(side) == best
