"""Falling back on other solvers."""

from dataclasses import replace

import pytest

import splitopt as so

from instances import gapped_problem, kkt_residuals, random_problem


def test_fallback_moves_on_from_a_solver_that_stalls():
    stuck = so.dassp(delta=0.1)
    assert not so.solve(gapped_problem(0), stuck, max_iter=500, warn=False).converged
    assert so.solve(gapped_problem(0), so.Fallback(stuck, so.Secant(), patience=10), max_iter=500).converged


def test_auto_finds_the_few_feasible_points_of_tight_problems():
    """With more constraints than dimensions, most starts end on a local minimum of the violation."""
    for seed in range(25):
        problem = random_problem(seed, n=3, p=2, m=3)
        assert max(kkt_residuals(problem, so.solve(problem))) <= 1e-8


def test_fallback_keeps_a_descending_solver_despite_a_low_estimate():
    class Creeping(so.Solver):
        def iterate(self, run):
            point = run.first()
            yield replace(point, value=-100.0, estimated=True)
            yield from (replace(point, value=-1e-3 * k) for k in range(30))

    result = so.solve(gapped_problem(0), so.Fallback(Creeping(), so.Secant(), patience=5))
    assert result.history[30].value == pytest.approx(-0.029)
