"""Another spelling gives the same result.

Rounding can send two runs on a nonconvex problem to different minima. So a law on any problem compares the first
steps, and one on the minimum itself draws problems that have only one, or a certificate.
"""

import pytest
from hypothesis import assume, example, given

import splitopt as so

from laws.budget import examples
from laws.splitopt.cases import MANIFOLDS, SOLVERS, Case, cases, certifiable_cases, convex_cases, units


def values(result):
    return [record.value for record in result.history]


@examples(25)
@given(convex_cases(), units, units)
@example(Case("euclidean", objective="distance"), 1e-12, 1.0)
def test_units_change_neither_the_status_nor_a_unique_minimum(case, objective_units, constraint_units):
    plain = case.solve(max_iter=5000)
    scaled = case.but(units=objective_units, constraint_units=constraint_units).solve(max_iter=5000)
    assert plain.converged
    assert scaled.converged
    assert scaled.value / objective_units == pytest.approx(plain.value, abs=1e-5)
    assert so.norm(scaled.x - plain.x) < 1e-4


@examples(15)
@given(certifiable_cases(), units, units)
@example(Case(alignment="gram"), 1e-12, 1.0)
def test_units_do_not_change_a_certified_minimum(case, objective_units, constraint_units):
    plain = case.solve()
    assume(so.certify(case.problem, plain).optimal)
    other = case.but(units=objective_units, constraint_units=constraint_units)
    scaled = other.solve(x0=plain.x + 0.01 * case.anchor, solver="auto", max_iter=5000)
    assert scaled.converged
    assert scaled.value / objective_units == pytest.approx(plain.value, abs=1e-5)


@examples(10)
@given(cases().filter(lambda case: case.solver in SOLVERS))
def test_a_solvers_name_is_its_object(case):
    named = case.solve(max_iter=20)
    assert values(so.solve(case.problem, SOLVERS[case.solver](), max_iter=20, warn=False)) == values(named)


@examples(15)
@given(cases())
def test_sparse_matrices_take_the_steps_of_dense_ones(case):
    thin, full = (case.but(sparse=kind).solve(max_iter=1, x0=case.anchor) for kind in (True, False))
    assert values(thin)[-1] == pytest.approx(values(full)[-1], abs=1e-5)


@examples(10)
@given(convex_cases())
def test_sparse_matrices_give_the_minimum_of_dense_ones(case):
    thin, full = (case.but(sparse=kind).solve(max_iter=5000) for kind in (True, False))
    assert thin.converged
    assert thin.value == pytest.approx(full.value, abs=1e-5)


@examples(10)
@given(convex_cases().filter(lambda case: case.terms))
def test_terms_give_the_minimum_of_their_stack(case):
    stated, stacked = case.solve(max_iter=5000), so.solve(so.stack(case.problem), case.method)
    assert stated.converged
    assert stacked.value == pytest.approx(stated.value, abs=1e-5)


@examples(15)
@given(cases([name for name in MANIFOLDS if name != "fantope"], least_terms=1))
def test_a_solution_with_terms_solves_their_stack(case):
    result = case.solve()
    assume(result.converged)
    pieces = [result.multipliers, *(term.multipliers for term in result.terms)]
    multipliers = [part for piece in pieces for part in (piece if isinstance(piece, so.Parts) else [piece])]
    again = so.solve(so.stack(case.problem), x0=result.x, multipliers0=multipliers, tol=1e-5, max_iter=0)
    assert again.value == pytest.approx(result.value, abs=1e-9)
