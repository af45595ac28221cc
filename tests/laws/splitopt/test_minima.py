"""How a minimum depends on its constraints, and does not depend on the way to it."""

import numpy as np
import pytest
from hypothesis import assume, given

import splitopt as so

from laws.budget import examples
from laws.splitopt.cases import cases, certifiable_cases, convex_cases, noises


def with_targets(case, shift):
    problem, block = case.problem, case.problem.block
    moved = so.Affine([block.matrices[j] for j in range(len(block))], block.lower + shift)
    return so.Problem(problem.objective, problem.manifold, problem.alignment, moved, terms=problem.terms)


@examples(12)
@given(convex_cases(["equalities"]) | certifiable_cases(["equalities"]))
def test_multipliers_are_the_slopes_of_the_minimum(case):
    """A convex value function has −μ between its differences on the two sides, even at a kink."""
    result, shift = case.solve(), np.array([1e-3, -2e-3])
    assume(result.converged and (case.alignment == "identity" or so.certify(case.problem, result).optimal))
    try:
        ahead, behind = (so.solve(with_targets(case, sign * shift), x0=result, warn=False) for sign in (1, -1))
    except so.InfeasibleError:  # the targets were at the end of their range
        assume(False)
    assume(ahead.converged and behind.converged)
    assert result.value - behind.value - 1e-6 <= -result.multipliers @ shift <= ahead.value - result.value + 1e-6


@examples(12)
@given(convex_cases(), noises)
def test_a_warm_start_finds_the_minimum_of_a_cold_one(case, near):
    earlier = case.but(near=near).solve()
    warm, cold = case.solve(x0=earlier, max_iter=5000), case.solve(max_iter=5000)
    assert warm.converged
    assert warm.value == pytest.approx(cold.value, abs=1e-5)


@examples(20)
@given(cases())
def test_a_restart_stays_at_its_solution(case):
    result = case.solve()
    assume(result.converged)
    again = case.solve(x0=result, tol=1e-6)
    assert again.converged
    assert again.value <= result.value + 1e-6  # it may leave a saddle


@examples(15)
@given(certifiable_cases(["equalities", "inequalities"]))
def test_a_further_constraint_never_lowers_a_certified_minimum(case):
    problem, block = case.problem, case.problem.block
    first = so.Affine([block.matrices[0]], lower=block.lower[:1], upper=block.upper[:1])
    fewer = so.Problem(problem.objective, problem.manifold, problem.alignment, first)
    loose, tight = so.solve(fewer, case.method, max_iter=600, warn=False), case.solve()
    assume(tight.converged and so.certify(fewer, loose).optimal)
    assert tight.value >= loose.value - 1e-6
