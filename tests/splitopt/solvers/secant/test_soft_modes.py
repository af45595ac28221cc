"""Soft modes, along which the error of the surrogate is 50 times all the variation of the objective."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import ortho_group

import splitopt as so


def rippled(height, phase, basis, levels=(1, 1.5, 2, 3)):
    """Two equal levels, with a ripple of four periods around their plane."""
    matrix = basis * [0.0, 0, *levels] @ basis.T
    cosine = np.outer(basis[:, 0], basis[:, 0]) - np.outer(basis[:, 1], basis[:, 1])
    sine = np.outer(basis[:, 0], basis[:, 1]) + np.outer(basis[:, 1], basis[:, 0])
    probe = np.cos(phase) * cosine + np.sin(phase) * sine

    def objective(y):
        along = np.vdot(probe, y)
        ripple, slope = 8 * along**4 - 8 * along**2 + 1, 32 * along**3 - 16 * along
        return np.vdot(matrix, y) + height * ripple, matrix + height * slope * probe

    return objective


@pytest.mark.parametrize("seed", range(8))
def test_the_objective_s_own_minimum_is_found(seed):
    rng = np.random.default_rng(seed)
    basis, phases = ortho_group.rvs(6, random_state=rng), rng.uniform(0, np.pi, 2)
    exact, cheap = rippled(2e-6, phases[0], basis), rippled(1e-4, phases[1], basis)
    result = so.solve(so.Problem(exact, so.Stiefel(6, 1), approximation=cheap), tol=1e-7, seed=seed)
    assert result.value == pytest.approx(-2e-6, abs=1e-9)
    assert result.evaluations <= 18


@pytest.mark.parametrize("seed", range(8))
def test_stiff_modes_that_the_approximation_misjudges_are_learnt(seed):
    rng = np.random.default_rng(seed)
    basis, phases = ortho_group.rvs(8, random_state=rng), rng.uniform(0, np.pi, 2)
    exact = rippled(2e-6, phases[0], basis, (0.01, 0.02, 1, 1.5, 2, 3))
    cheap = rippled(1e-4, phases[1], basis @ expm(0.003 * (basis - basis.T)), (0.05, 0.08, 1, 1.5, 2, 3))
    result = so.solve(so.Problem(exact, so.Stiefel(8, 1), approximation=cheap), tol=1e-7, seed=seed)
    assert result.value == pytest.approx(-2e-6, abs=1e-9)
    assert result.evaluations <= 28
