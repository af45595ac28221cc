"""Coordinate descent over unit rows, against the quasi-Newton steps and the dual bound."""

import numpy as np
import pytest
from scipy import sparse

import splitopt as so

N = 300


def graph(complex=False):
    """With some vertices that have no edge."""
    rng = np.random.default_rng(0)
    weights = np.exp(2j * np.pi * rng.random(2 * N)) if complex else rng.standard_normal(2 * N)
    half = sparse.coo_array((weights, rng.integers(N - 5, size=(2, 2 * N))), (N, N))
    return sparse.csr_array(half + half.conj().T)


def problem(matrix, rank, linear=0.0, **more):
    def objective(x):
        image = matrix @ x
        return so.inner(x, image + 2 * linear), 2 * (image + linear)

    return so.Problem(objective, so.Oblique(N, rank, complex=matrix.dtype.kind == "c"), so.Identity(), **more)


@pytest.mark.parametrize(("complex", "field", "units"), [(False, 0.0, 1.0), (True, 0.0, 1e-12), (False, 0.3, 1e12)])
def test_it_descends_to_the_minimum_that_quasi_newton_steps_find(complex, field, units):
    matrix = units * graph(complex)
    linear = units * field * np.random.default_rng(1).standard_normal((N, 10))
    stated = problem(matrix, 10, linear, quadratic_form=matrix)
    result = so.solve(stated, tol=1e-4 * units)
    values = np.array([record.value for record in result.history]) / units
    assert result.converged
    assert result.solver == "coordinate descent"
    assert np.diff(values).max() < 1e-10
    assert values[-1] == pytest.approx(so.solve(stated, "lagrangian", tol=1e-4 * units).value / units, abs=1e-4)


def test_a_wrong_matrix_changes_nothing():
    matrix = graph()
    misled = so.solve(problem(matrix, 10, quadratic_form=-matrix), tol=1e-2)
    assert misled.solver == "lagrangian"
    assert misled.value == pytest.approx(so.solve(problem(matrix, 10), tol=1e-2).value)


def test_the_staircase_finds_the_matrix_and_uses_it():
    matrix = graph()
    found = so.staircase(lambda rank: problem(matrix, rank), rtol=1e-5)
    assert found
    assert found.result.solver == "coordinate descent"
    x = found.result.x
    multipliers = np.einsum("ij,ij->i", x, matrix @ x)
    lowest = np.linalg.eigvalsh(matrix.toarray() - np.diag(multipliers))[0]
    assert -N * lowest <= 1e-5 * abs(found.result.value)


def test_newton_steps_finish_what_heavy_edges_make_slow():
    steps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(N - 1, N))
    matrix = sparse.csr_array(steps.T @ sparse.diags_array(np.where(np.arange(N - 1) % 50, 1.0, 1e4)) @ steps)
    result = so.solve(problem(matrix, 3, quadratic_form=matrix), tol=1e-6)
    assert result.converged
    assert result.solver == "lagrangian"
    assert result.value < 1e-6
