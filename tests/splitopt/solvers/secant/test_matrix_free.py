"""The secant solver for p ≪ n, where it minimises its model without eigenproblems."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import splitopt as so

from instances import hermitian, kkt_residuals, quadratic, random_problem, seeds

N = 160


@pytest.fixture
def eigenproblems(monkeypatch):
    """The sizes of the large eigenproblems solved."""
    sizes, eigh = [], np.linalg.eigh

    def counted(a, *args, **options):
        sizes.extend([len(a)] * (len(a) >= N))
        return eigh(a, *args, **options)

    monkeypatch.setattr(np.linalg, "eigh", counted)
    return sizes


def lowest_sum(problem, mu, p):
    hamiltonian = problem.objective(np.zeros((N, N)))[1] + problem.block.subgradient(mu)
    return np.linalg.eigvalsh(hamiltonian)[:p].sum() - mu @ problem.block.lower


@pytest.mark.parametrize(("m", "complex"), [(0, False), (3, False), (3, True)])
def test_a_linear_problem_meets_its_dual_bound_without_an_eigenproblem(m, complex, eigenproblems):
    problem = random_problem(0, N, 4, m, complex=complex)
    result = so.solve(problem)
    assert result.value == pytest.approx(lowest_sum(problem, result.multipliers, 4), abs=1e-7)
    assert (result.evaluations, eigenproblems) == (3, [])


@settings(max_examples=5)
@given(seeds, st.integers(0, 5), st.floats(0, 100))
def test_it_agrees_with_the_dense_method(seed, m, stiffness):
    """A slack inequality changes nothing but the method."""
    problem = random_problem(seed, N, 3, m, stiffness)
    matrices, b = [problem.block.matrices[j] for j in range(m)], problem.block.lower
    block = so.Affine([*matrices, np.eye(N)], lower=[*b, 0], upper=[*b, 10])
    result, dense = so.solve(problem), so.solve(so.Problem(problem.objective, problem.manifold, block=block))
    assert max(kkt_residuals(problem, result)) <= 1e-8
    assert result.value == pytest.approx(dense.value, abs=1e-7)
    assert result.evaluations <= 1.5 * dense.evaluations + 3


def test_products_with_sparse_and_redundant_constraints(eigenproblems):
    rng, site = np.random.default_rng(0), sparse.diags_array(1.0 * (np.arange(N) < N // 2))
    gradient = so.Parts([hermitian(rng, N), hermitian(rng, N, complex=True), np.eye(3)])
    manifold = so.Product(so.Stiefel(N, 3), so.Stiefel(N, 2, complex=True), so.Stiefel(3, 0))
    block = so.Affine([(site, site, np.eye(3)), (2 * site, 2 * site, 2 * np.eye(3))], [2.0, 4.0])
    result = so.solve(so.Problem(lambda y: (so.inner(gradient, y), gradient), manifold, block=block))
    mu = result.multipliers @ [1, 2]
    lowest = sum(np.linalg.eigvalsh(c + mu * site)[:p].sum() for c, p in zip(gradient, (3, 2), strict=False))
    assert result.value == pytest.approx(lowest - 2 * mu, abs=1e-7)
    assert not eigenproblems


def test_the_dense_method_takes_over_at_a_zero_gap():
    """Two uncoupled sites must share 0.3 of a column, so their lowest levels, 0 and 1, meet."""
    site = np.arange(N) % 2.0
    matrix = np.diag(np.append([0.0, 1.0], np.linspace(5, 6, N - 2)))
    result = so.solve(so.Problem(quadratic(matrix), so.Stiefel(N, 1), block=so.Affine([np.diag(site)], [0.3])))
    assert (result.value, *result.multipliers) == pytest.approx((0.3, -1.0))


def test_the_dense_method_takes_over_where_the_spectrum_is_wide():
    levels = np.geomspace(1e-2, 1e4, N)
    result = so.solve(so.Problem(quadratic(np.diag(levels)), so.Stiefel(N, 2)))
    assert result.value == pytest.approx(levels[:2].sum())
    assert result.evaluations <= 5


def test_a_start_without_the_lowest_level_still_finds_it():
    levels, x0 = np.linspace(0, 1, N), np.random.default_rng(0).standard_normal((N, 2))
    x0[0] = 0
    assert so.solve(so.Problem(quadratic(np.diag(levels)), so.Stiefel(N, 2)), x0=x0).value == pytest.approx(levels[1])
