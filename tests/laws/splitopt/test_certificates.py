"""Certificates of quadratic problems, the staircase, and preconditioners."""

import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st
from scipy import sparse

import splitopt as so

from instances import hermitian, seeds
from laws.budget import examples
from laws.splitopt.cases import convex_cases, quadratic_cases, units


@examples(25)
@given(quadratic_cases(), units, st.sampled_from([0, 5, 200]))
def test_no_local_minimum_beats_the_bound_from_any_iterate(case, objective_units, steps):
    case = case.but(units=objective_units)
    bound = so.certify(case.problem, case.solve(max_iter=steps)).bound
    rival = case.solve(x0=case.anchor, max_iter=200)
    assume(rival.converged)
    assert -np.inf < bound <= rival.value + 1e-6 * case.units


@examples(8)
@given(st.sampled_from([so.Oblique, so.Sphere]), st.booleans(), st.booleans(), st.integers(0, 3), units, seeds)
@example(so.Sphere, False, True, 2, 1e12, 212)  # a violated bound is no rounding, however large the objective
def test_the_staircase_ends_where_full_rank_does(kind, complex, thin, count, objective_units, seed):
    rng, n = np.random.default_rng(seed), 7
    stored = sparse.csr_array if thin else np.asarray
    matrix, *rows = (stored(hermitian(rng, n, complex)) for _ in range(count + 1))
    inside = kind(n, n, complex=complex).random_point(rng)
    terms = [so.Term(so.Traces(rows), so.Box(upper=so.Traces(rows)(inside)))] if rows else []

    def problem_of(rank, scale=objective_units):
        def objective(x):
            image = scale * (matrix @ x)
            return so.inner(x, image), 2 * image

        return so.Problem(objective, kind(n, rank, complex=complex), so.Identity(), terms=terms)

    found = so.staircase(problem_of, rank=1)
    whole = so.solve(problem_of(n, 1.0)).value
    assert found.certificate.optimal
    assert found.result.value / objective_units == pytest.approx(whole, abs=1e-4)
    assert found.certificate.bound / objective_units <= whole + 1e-6


@examples(12)
@given(convex_cases(), units)
def test_a_preconditioner_does_not_change_the_minimum(case, scale):
    assume(case.manifold != "fantope")
    plain, preconditioned = case.solve(), case.but(preconditioner=scale).solve(max_iter=3000)
    assume(plain.converged)
    assert preconditioned.converged
    assert preconditioned.value == pytest.approx(plain.value, abs=1e-6)


@examples(3)
@given(st.booleans(), st.sampled_from([0.0, 1e-8, 1.0]), units, seeds)
def test_coordinate_descent_climbs_to_the_bound_that_quasi_newton_steps_reach(complex, field, objective_units, seed):
    rng, n = np.random.default_rng(seed), 240
    weights = np.exp(2j * np.pi * rng.random(n)) if complex else rng.standard_normal(n)
    half = sparse.coo_array((weights, rng.integers(n, size=(2, n))), (n, n))
    matrix, pull = sparse.csr_array(half + half.conj().T), field * rng.standard_normal(n)

    def problem_of(rank):
        linear = np.outer(pull, np.eye(rank)[0])

        def objective(x):
            image = matrix @ x + linear
            return objective_units * so.inner(x, image + linear), 2 * objective_units * image

        return so.Problem(objective, so.Oblique(n, rank, complex=complex), so.Identity())

    swept, plain = (so.staircase(problem_of, rtol=1e-4, solver=solver) for solver in (None, "lagrangian"))
    assert swept
    assert plain
    assert swept.result.value == pytest.approx(plain.result.value, rel=1e-4)
