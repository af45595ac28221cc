"""What `solve` and `multistart` do around a solver."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

import splitopt as so

from instances import quadratic

EYE, SITE = np.eye(4), np.diag([1.0, 1, 0, 0])


def make(block=None, objective=None):
    return so.Problem(objective or quadratic(SITE), so.Stiefel(4, 2), block=block)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: so.Stiefel(2, 3), "p = 3 exceeds n = 2"),
        (lambda: so.Stiefel(2.5, 1), "n must be an integer"),
        (lambda: so.Affine(EYE, [1]), "list of matrices"),
        (lambda: so.Affine([EYE], [1, 2]), "b has shape"),
        (lambda: so.Affine([EYE], [np.nan]), "b has entries that are not finite"),
        (lambda: so.Affine([EYE, np.nan * EYE], [1, 1]), r"W\[1\] has entries that are not finite"),
        (lambda: so.Affine([EYE, np.eye(3)], [1, 1]), r"W\[1\] has shape"),
        (lambda: so.Affine([EYE], lower=2, upper=1), "lower = 2 above upper = 1"),
        (lambda: make(so.Affine([np.eye(3)], [1])), r"shape \(3, 3\), but Y has shape \(4, 4\)"),
        (lambda: make(so.Affine([np.eye(4, k=1)], [1])), r"W\[0\] is not symmetric"),
        (lambda: make(so.L1(np.ones(3))), "weight has shape"),
        (lambda: so.Problem(quadratic(EYE), so.Stiefel(10**6, 1)), "GB of memory"),
        (lambda: so.solve(so.problems.ConstrainedEigenproblem(sparse.eye_array(10**6), 1), "dassp"), "GB of memory"),
        (lambda: so.solve(make(objective=lambda y: 1.0)), "pair"),
        (lambda: so.solve(make(objective=lambda y: (1.0, np.eye(3)))), "gradient has shape"),
        (lambda: so.solve(make(), "dasp"), "did you mean 'dassp'"),
        (lambda: so.solve(make(), x0=EYE), "x0 has shape"),
        (lambda: so.solve(make(), x0=np.zeros((4, 2))), "x0 is too far"),
        (lambda: so.solve(make(), tol=0), "tol must lie in"),
        (lambda: so.solve(make(so.L1(1.0)), "secant"), "Affine block"),
        (lambda: so.dassp(tau=0), "tau must lie in"),
        (lambda: so.Splitting(x_step=so.Eigensolver), "x_step must be an object, not a class"),
    ],
)
def test_bad_input_is_named(action, message):
    with pytest.raises((ValueError, TypeError), match=message):
        action()


@pytest.mark.parametrize(
    ("matrices", "targets", "message"),
    [
        ([SITE], {"b": [2.5]}, r"constraint 0 cannot reach 2.5: its attainable range is \[0, 2\]"),
        ([SITE], {"lower": 3}, "attainable range"),
        ([SITE, 2 * SITE], {"b": [1, 1]}, "constraints 0, 1 contradict"),
        ([SITE, SITE], {"lower": [1, -9], "upper": [9, 0.5]}, "constraints 0, 1 contradict"),
        ([SITE, EYE - SITE], {"b": [1.5, 1.5]}, "constraints 0, 1 contradict"),
        ([np.diag(row) for row in EYE[:3]], {"b": [0.9, 0.9, 0.9]}, "constraints 0, 1, 2 contradict"),
    ],
)
def test_impossible_constraints_are_refused_before_any_evaluation(matrices, targets, message):
    with pytest.raises(so.InfeasibleError, match=message):
        so.solve(make(so.Affine(matrices, **targets), objective=pytest.fail))


def test_constraints_that_only_the_relaxation_meets_end_with_a_status():
    block = so.Affine([np.diag([1.0, -1]), np.array([[0.0, 1], [1, 0]])], [0, 0])
    result = so.solve(so.Problem(quadratic(np.diag([1.0, 2])), so.Stiefel(2, 1), block=block), warn=False)
    assert not result.converged
    assert result.feasibility > 0.5


def test_the_core_imports_only_numpy_and_scipy():
    script = "import sys, splitopt; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"pyscf", "chem", "pymanopt", "matplotlib"} & set(loaded)


def test_multistart_is_seeded_and_finds_the_lowest_of_many_minima():
    problem = so.Problem(quadratic(np.diag([0.3, 0.2, 0.0, 0.1]), stiffness=-4.0), so.Stiefel(4, 1))
    assert so.solve(problem, x0=np.eye(4, 1)).value == pytest.approx(-1.7)
    first, second = (so.multistart(problem, starts=10, seed=1, x0=np.eye(4, 1)) for _ in range(2))
    assert first.value == pytest.approx(-2.0)
    assert np.array_equal(first.x, second.x)


def test_multistart_reaches_both_halves_of_the_orthogonal_group():
    for target in (np.eye(3), np.diag([1.0, 1, -1])):
        problem = so.Problem(lambda y, t=target: (so.norm(y - t) ** 2, 2 * (y - t)), so.Stiefel(3, 3), so.Identity())
        assert so.multistart(problem).value == pytest.approx(0, abs=1e-12)


def test_an_infinite_time_is_no_limit():
    def problem_of(rank):
        return so.Problem(lambda x: (-(x[0] @ x[1]), -x[::-1]), so.Oblique(2, rank), so.Identity())

    assert so.solve(problem_of(2), max_time=np.inf).converged
    assert so.multistart(problem_of(2), starts=2, max_time=np.inf).converged
    assert so.staircase(problem_of, max_time=np.inf)
    with pytest.raises(ValueError, match="max_time"):
        so.solve(problem_of(2), max_time=np.nan)
