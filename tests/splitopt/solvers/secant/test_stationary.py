"""Converging on saddles."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ortho_group

import splitopt as so

from instances import hermitian, kkt_residuals, quadratic, seeds

LEVELS = np.array([-3.0, -1.5, -0.5, 0.4, 1.0, 2.5])


@pytest.mark.parametrize("chosen", list(combinations(range(6), 2)))
def test_it_finds_every_invariant_subspace_from_nearby(chosen):
    rng = np.random.default_rng(sum(chosen))
    basis = ortho_group.rvs(6, random_state=rng)
    problem = so.Problem(quadratic(basis * LEVELS @ basis.T), so.Stiefel(6, 2))
    result = so.solve(problem, "stationary", x0=basis[:, chosen] + 0.1 * rng.standard_normal((6, 2)))
    assert result.value == pytest.approx(LEVELS[list(chosen)].sum())


@given(seeds, st.booleans(), st.booleans(), st.booleans())
def test_it_finds_a_planted_saddle_with_its_multipliers(seed, complex, ranged, approximate):
    rng, manifold = np.random.default_rng(seed), so.Stiefel(6, 2, complex)
    x = np.linalg.qr(np.eye(6)[:, rng.choice(6, 2, replace=False)] + 0.01 * manifold.random_point(rng))[0]
    y, mu, matrices = x @ x.conj().T, np.array([0.3, -0.2]), [0.3 * hermitian(rng, 6, complex) for _ in range(2)]
    levels = np.diag(4 * LEVELS)
    hamiltonian = y @ levels @ y + (np.eye(6) - y) @ levels @ (np.eye(6) - y)
    matrix = hamiltonian - np.tensordot(mu, matrices, 1) - 0.3 * np.diag(np.diag(y).real)
    values = np.array([np.vdot(w, y).real for w in matrices])
    block = so.Affine(matrices, lower=values - ranged * np.array([1, 0]), upper=values + ranged * np.array([0, 1]))
    cheap = quadratic(matrix + 1e-3 * hermitian(rng, 6, complex), 0.29) if approximate else None
    problem = so.Problem(quadratic(matrix, 0.3), manifold, block=block, approximation=cheap)
    result = so.solve(
        problem, "stationary", x0=x + 0.01 * manifold.random_point(rng), multipliers0=0.8 * mu if ranged else None
    )
    assert result.y == pytest.approx(y, abs=1e-6)
    assert result.multipliers == pytest.approx(mu, abs=1e-5)
    assert kkt_residuals(problem, result)[0] < 1e-8


def test_without_the_second_order_check_a_minimiser_keeps_a_symmetry():
    """The lowest level belongs to the other species."""
    matrix = np.array([[1.0, 0.3, 0], [0.3, 2, 0], [0, 0, -1]])
    problem, start = so.Problem(quadratic(matrix), so.Stiefel(3, 1)), np.eye(3, 1)
    kept, free = (so.solve(problem, so.Secant(second_order=check), x0=start).value for check in (False, "model"))
    assert (kept, free) == pytest.approx((np.linalg.eigvalsh(matrix)[1], -1))


@pytest.mark.parametrize("slope", [1e-5, 1e-7])
@pytest.mark.parametrize("seed", range(10, 20))
def test_it_converges_in_a_curved_valley_that_is_nearly_level(slope, seed):
    noise = np.random.default_rng(seed).standard_normal((4, 4))
    matrix = np.kron([[0, 0.3], [0.3, 1]], np.eye(2)) + slope * (noise + noise.T)

    def objective(y):
        corner = np.pad(y[:2, :2], (0, 2))
        return np.vdot(matrix - corner / 4, y), matrix - corner / 2

    problem = so.Problem(objective, so.Stiefel(4, 1), so.Gram())
    lowest = so.solve(problem, tol=1e-12, warn=False)
    start = lowest.x + 0.01 * np.random.default_rng(seed).standard_normal((4, 1))
    assert so.solve(problem, "stationary", x0=start, tol=slope / 100).converged
