"""Certificates of quadratic problems, the staircase, and preconditioners."""

import numpy as np
import pytest
from hypothesis import assume, given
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
