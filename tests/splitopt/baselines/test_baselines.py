"""The penalty methods and the double loop."""

import threading

import numpy as np
import pymanopt
import pytest
from pymanopt.optimizers import ConjugateGradient, TrustRegions

import splitopt as so
from splitopt.baselines.pcal import PCAL

from instances import gapped_problem, hermitian

PENALTIES = [
    so.PenaltySCF(0.5),
    so.PenaltyPCAL(0.5),
    so.PenaltyPymanopt(0.5, ConjugateGradient()),
    so.PenaltyPymanopt(0.5, TrustRegions()),
]


@pytest.mark.parametrize("solver", PENALTIES)
def test_a_penalty_finds_its_own_minimum_and_does_not_call_it_converged(solver, capsys):
    problem = gapped_problem(0, stiffness=1.0)

    def penalised(y):
        (value, gradient), miss = problem.objective(y), problem.block.measure(y) - problem.block.lower
        return value + 0.5 * miss @ miss, gradient + problem.block.subgradient(miss)

    threads, reference = threading.active_count(), so.solve(so.Problem(penalised, problem.manifold))
    with pytest.warns(so.ConvergenceWarning, match="constraints do not hold"):
        result = so.solve(problem, solver)
    assert result.status is so.Status.STATIONARY_INFEASIBLE
    assert result.feasibility > 1e-3
    np.testing.assert_allclose(result.y, reference.y, atol=1e-7)
    assert result.value == pytest.approx(problem.objective(reference.y)[0], abs=1e-7)
    assert (capsys.readouterr().out, threading.active_count()) == ("", threads)


def test_pcal_serves_a_plain_pymanopt_problem():
    matrix, manifold = hermitian(np.random.default_rng(0), 10), pymanopt.manifolds.Stiefel(10, 3)
    function = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold, function(lambda x: np.vdot(x, matrix @ x)), euclidean_gradient=function(lambda x: 2 * matrix @ x)
    )
    found = PCAL(verbosity=0).run(problem, initial_point=np.eye(10, 3))
    assert found.cost == pytest.approx(np.linalg.eigvalsh(matrix)[:3].sum())
    np.testing.assert_allclose(found.point.T @ found.point, np.eye(3), atol=1e-12)


@pytest.mark.parametrize("kind", [so.DoubleLoop, so.PaperDoubleLoop])
def test_a_level_shift_leaves_the_answer(kind):
    problem = gapped_problem(1, stiffness=1.0)
    assert so.solve(problem, kind(level_shift=0.5)).value == pytest.approx(so.solve(problem).value, abs=1e-7)


@pytest.mark.parametrize("optimizer", [pymanopt.optimizers.NelderMead(), pymanopt.optimizers.ParticleSwarm(), "cg"])
def test_an_optimiser_that_cannot_serve_is_refused_by_name(optimizer):
    with pytest.raises((ValueError, TypeError), match=r"NelderMead is not|ParticleSwarm is not|not 'cg'"):
        so.solve(gapped_problem(0), so.PenaltyPymanopt(optimizer=optimizer))
