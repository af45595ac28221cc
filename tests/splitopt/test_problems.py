"""Problems unlike the paper's: inequalities, proximal blocks, other manifolds, and the ready-made ones."""

import tracemalloc
from itertools import combinations

import numpy as np
import pymanopt.manifolds
import pytest
from hypothesis import given, settings
from scipy import sparse
from scipy.optimize import minimize

import splitopt as so
from splitopt import problems

from instances import hermitian, quadratic, random_problem, seeds


@pytest.mark.parametrize("solver", ["auto", "dassp", "lagrangian"])
@settings(max_examples=6)
@given(seeds)
def test_inequalities_agree_with_slsqp(solver, seed):
    rng, n = np.random.default_rng(seed), 6
    matrix, matrices = hermitian(rng, n), np.array([hermitian(rng, n) for _ in range(3)])
    inside = np.tensordot(matrices, so.Gram()(so.Stiefel(n, 2).random_point(rng)))
    lower, upper = inside - [0.1, np.inf, 50], inside + np.array([0.1, 0.2, 50])
    problem = problems.ConstrainedEigenproblem(matrix, 2, matrices, lower=lower, upper=upper)
    result = so.solve(problem, solver)

    def values(flat):
        return np.tensordot(matrices, so.Gram()(flat.reshape(n, 2)))

    peer = minimize(
        lambda flat: np.vdot(matrix, so.Gram()(flat.reshape(n, 2))),
        result.x.ravel() + 0.1 * rng.standard_normal(2 * n),
        method="SLSQP",
        constraints=[
            {"type": "eq", "fun": lambda flat: (so.Gram()(flat.reshape(n, 2).T) - np.eye(2))[np.triu_indices(2)]},
            {"type": "ineq", "fun": lambda flat: np.append(upper - values(flat), (values(flat) - lower)[::2])},
        ],
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert result.value == pytest.approx(peer.fun, abs=1e-6)
    reached = values(result.x)
    assert result.multipliers[2] == 0
    assert np.array_equal(np.sign(result.multipliers), (reached > upper - 1e-7) * 1.0 - (reached < lower + 1e-7))


@given(seeds)
def test_a_constrained_eigenproblem_is_certified(seed):
    problem = random_problem(seed, 20, 4, 2)
    result = so.solve(problem)
    assert so.certify(problem, result).optimal
    assert so.dual_bound(problem, np.zeros(2)) <= result.value


def test_the_dual_bound_needs_no_result_but_a_linear_objective():
    assert so.dual_bound(random_problem(0)) == pytest.approx(so.solve(random_problem(0)).value, abs=1e-7)
    with pytest.raises(ValueError, match="linear"):
        so.dual_bound(random_problem(0, stiffness=1.0))


def groups(seed, count, n=8):
    rng = np.random.default_rng(seed)
    return [rng.standard_normal((60, n)) @ rng.standard_normal((n, n)) / n**0.5 for _ in range(count)]


@pytest.mark.parametrize("criterion", ["equal", "minmax"])
@settings(max_examples=8)
@given(seeds)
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


@pytest.mark.parametrize("solver", ["auto", "dassp"])
def test_non_negativity_on_a_pymanopt_sphere(solver):
    target = np.array([3.0, -1, 4, -2])
    sphere = so.from_pymanopt(pymanopt.manifolds.Sphere(4))
    result = so.solve(so.Problem(lambda y: (-target @ y, -target), sphere, so.Identity(), so.Nonnegative()), solver)
    assert result.x == pytest.approx([0.6, 0, 0.8, 0], abs=1e-7)


@pytest.mark.parametrize("solver", ["auto", "dassp"])
def test_a_users_alignment(solver):
    """Squares of a unit vector fill the simplex."""

    class Squares(so.Alignment):
        def __call__(self, x):
            return x**2

        def pullback(self, x, gradient):
            return 2 * x * gradient

    cost = np.array([[1.0], [2.0], [3.0]])
    problem = so.Problem(lambda y: (np.vdot(cost, y), cost), so.Stiefel(3, 1), Squares(), so.Box(upper=0.6))
    assert so.solve(problem, solver).y.ravel() == pytest.approx([0.6, 0.4, 0], abs=1e-7)


@pytest.mark.parametrize("solver", ["auto", "dassp"])
def test_identity_on_stiefel_forms_nothing_of_size_n_by_n(solver):
    n, p = 20_000, 3
    operator = sparse.diags_array(np.where(np.arange(n) < p, 0.0, 1.0))
    block = so.Affine([sparse.coo_array(([1.0], ([p], [0])), (n, p))], [0.6])
    problem = so.Problem(
        lambda y: (np.vdot(y, operator @ y), 2 * (operator @ y)), so.Stiefel(n, p), so.Identity(), block
    )
    tracemalloc.start()
    result = so.solve(problem, solver, tol=1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.value == pytest.approx(0.36, abs=1e-5)
    assert peak < 90 * n * p * 8


def test_multistart_is_seeded_and_finds_the_lowest_of_many_minima():
    problem = so.Problem(quadratic(np.diag([0.3, 0.2, 0.0, 0.1]), stiffness=-4.0), so.Stiefel(4, 1))
    assert so.solve(problem, x0=np.eye(4, 1)).value == pytest.approx(-1.7)
    first, second = (so.multistart(problem, starts=10, seed=1, x0=np.eye(4, 1)) for _ in range(2))
    assert first.value == pytest.approx(-2.0)
    assert np.array_equal(first.x, second.x)


def test_auto_leaves_local_minima_of_the_violation():
    matrix, *matrices = (a + a.T for a in np.random.default_rng(5).standard_normal((6, 6, 6)))
    x = np.linalg.qr(np.random.default_rng(104).standard_normal((6, 1)))[0]
    assert so.solve(
        problems.ConstrainedEigenproblem(matrix, 1, matrices, [np.vdot(x, w @ x) for w in matrices])
    ).converged
    levels = np.arange(8.0)[:, None]
    boxed = so.Problem(
        lambda y: (np.vdot(y, levels * y), 2 * levels * y), so.Stiefel(8, 2), so.Identity(), so.Box(-0.8, 0.8)
    )
    assert so.solve(boxed, x0=np.eye(8, 2)).value == pytest.approx(1.0)


def test_a_start_off_a_linear_manifold_and_an_objective_that_works_in_place():
    target = np.triu(np.ones((3, 3)))

    def distance(y):
        y -= target
        return np.vdot(y, y), 2 * y

    problem = so.Problem(distance, so.from_pymanopt(pymanopt.manifolds.Symmetric(3)), so.Identity())
    for start in (target, 0 * target):
        np.testing.assert_allclose(so.solve(problem, x0=start).x, (target + target.T) / 2, atol=1e-8)


def test_a_linear_constraint_on_a_sphere():
    sphere, block = so.from_pymanopt(pymanopt.manifolds.Sphere(3)), so.Affine([np.eye(3)[0]], [0.6])
    result = so.solve(so.Problem(lambda y: (y[1], np.eye(3)[1]), sphere, so.Identity(), block))
    assert result.x == pytest.approx([0.6, -0.8, 0], abs=1e-7)


def test_a_certificate_is_only_for_the_problem_that_was_solved():
    with pytest.raises(ValueError, match="not one of this problem"):
        so.certify(random_problem(0), so.solve(random_problem(1)))
