"""A claim holds when other code checks it."""

import numpy as np
import pytest
from hypothesis import assume, example, given

import splitopt as so
from splitopt.linalg.arrays import gaussian

from laws.budget import examples
from laws.splitopt.cases import Case, cases, certifiable_cases, units


def check_kkt(case, result):
    """By differences of the Lagrangian, and by the proximal map's fixed point. All is brought back to units of 1."""
    problem, x, rng = case.problem, result.x, np.random.default_rng(0)
    triples = [(problem.alignment, problem.block, result.multipliers)]
    triples += [(t.alignment, t.block, found.multipliers) for t, found in zip(problem.terms, result.terms, strict=True)]
    slopes = [0.0 * align(x) + block.subgradient(multipliers) for align, block, multipliers in triples]

    def lagrangian(x):
        pairs = zip(triples, slopes, strict=True)
        return problem.objective(problem.alignment(x))[0] + sum(so.inner(s, align(x)) for (align, _, _), s in pairs)

    if case.manifold == "fantope":
        moved = x - (problem.objective(x)[1] + slopes[0]) / case.units
        assert so.norm(x - case.set.prox(moved, 1 / case.units)) < 1e-5
    else:
        step = 1e-6 * case.set.project(x, gaussian(x, rng))
        ahead, behind = (lagrangian(case.set.retract(x, sign * step)) for sign in (1, -1))
        size = case.units + sum(so.norm(a.pullback(x, s)) for (a, _, _), s in zip(triples, slopes, strict=True))
        assert abs(ahead - behind) <= 1e-5 * size * so.norm(step)
    for (align, block, _), slope in zip(triples, slopes, strict=True):
        size = so.norm(align(x)) + so.norm(align(case.anchor))
        step = size**2 / (case.units + size * so.norm(slope))
        assert so.norm(align(x) - block.prox(align(x) + step * slope, step)) <= 1e-5 * size


@examples(60)
@given(cases())
def test_a_result_is_on_its_manifold_with_its_value_and_if_converged_a_kkt_point(case):
    result, problem = case.solve(), case.problem
    y = problem.alignment(result.x)
    costs = [problem.block.cost(y), case.set.cost(y), *(t.block.cost(t.alignment(result.x)) for t in problem.terms)]
    assert case.defect(result.x) < 1e-9
    assert result.value == pytest.approx(problem.objective(y)[0] + sum(costs), abs=1e-9)
    if result.converged:
        check_kkt(case, result)


@examples(40)
@given(cases(), units, units)
@example(Case(), 1e-12, 1.0)
def test_converged_means_a_kkt_point_in_any_units(case, objective_units, constraint_units):
    case = case.but(units=objective_units, constraint_units=constraint_units)
    result = case.solve()
    assume(result.converged)
    check_kkt(case, result)


@examples(20)
@given(certifiable_cases())
def test_no_feasible_sample_beats_a_certificate(case):
    problem, rng = case.problem, np.random.default_rng(case.data)
    result = case.solve()
    assume(result.converged)
    bound = so.certify(problem, result).bound
    samples = [case.anchor, result.x]
    for _ in range(2):  # the feasible points closest to random ones
        target = problem.alignment(case.set.random_point(rng))
        closest = so.Problem(lambda y, t=target: (-so.inner(t, y), -t), case.set, so.Gram(), problem.block)
        found = so.solve(closest, max_iter=200, warn=False)
        samples += [found.x] * found.converged
    assert min(problem.objective(problem.alignment(x))[0] for x in samples) >= bound - 1e-6
