"""Problems with several terms, and the alignments that serve them."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import aslinearoperator

import splitopt as so
from splitopt.linalg.arrays import gaussian

from instances import hermitian, seeds

N = 8


def form(matrix):
    return lambda y: (so.inner(y, matrix @ y), 2 * matrix @ y)


def thinned(rng, complex=False):
    mask = rng.random((N, N)) < 0.2
    return sparse.csr_array(hermitian(rng, N, complex) * (mask | mask.T))


ALIGNMENTS = {
    "dense rows": lambda rng, c: so.Linear(hermitian(rng, N, c)[:3]),
    "sparse rows": lambda rng, c: so.Linear(thinned(rng, c)[:5]),
    "operator": lambda rng, c: so.Linear(aslinearoperator(hermitian(rng, N, c)[:3])),
    "traces": lambda rng, c: so.Traces([hermitian(rng, N, c), thinned(rng), aslinearoperator(hermitian(rng, N))]),
    "many traces": lambda rng, c: so.Traces([thinned(rng, c) for _ in range(12)]),
    "map": lambda rng, c: so.Map(lambda x: (abs(x) ** 2).sum(axis=1), lambda x, g: 2 * g[:, None] * x),
}


@pytest.mark.parametrize("name", ALIGNMENTS)
@given(seeds, st.booleans())
def test_pullbacks_match_differences(name, seed, complex):
    rng = np.random.default_rng(seed)
    alignment, x = ALIGNMENTS[name](rng, complex), so.Euclidean(N, 2, complex=complex).random_point(rng)
    step, weights = 1e-5 * gaussian(x, rng), gaussian(alignment(x), rng)
    difference = so.inner(weights, alignment(x + step) - alignment(x - step)) / 2
    assert so.inner(alignment.pullback(x, weights), step) == pytest.approx(difference, abs=1e-11)


@given(seeds, st.sampled_from([2, 12]))
def test_traces_are_those_of_the_gram_matrix(seed, count):
    rng = np.random.default_rng(seed)
    matrices, x = [thinned(rng, True) for _ in range(count)], so.Stiefel(N, 2, complex=True).random_point(rng)
    assert np.allclose(so.Traces(matrices)(x), [np.trace(w @ x @ x.conj().T).real for w in matrices])


def with_rows(seed, units=1.0):
    """Sparse columns that are orthogonal to two directions, with a cap on a quadratic form."""
    rng = np.random.default_rng(seed)
    matrix, rows, cap = hermitian(rng, 12), rng.standard_normal((2, 12)), np.diag(np.linspace(0, 1, 12))
    terms = [
        so.Term(so.Identity(), so.L1(0.1)),
        so.Term(so.Linear(units * rows), so.Box(0.0, 0.0)),
        so.Term(so.Traces([cap / units]), so.Box(upper=0.4 / units)),
    ]
    return so.Problem(form(matrix), so.Stiefel(12, 1), so.Identity(), terms=terms), matrix, rows, cap


@settings(max_examples=8)
@given(seeds, st.sampled_from([1e-6, 1e-2, 1e3, 1e7]))
def test_the_units_of_a_term_change_neither_the_answer_nor_the_cost(seed, units):
    plain, scaled = so.solve(with_rows(seed)[0]), so.solve(with_rows(seed, units)[0])
    assert scaled.value == pytest.approx(plain.value, abs=1e-6)
    assert 0.5 <= scaled.evaluations / plain.evaluations <= 2
    assert np.allclose(scaled.terms[1].multipliers * units, plain.terms[1].multipliers, atol=1e-5)


@pytest.mark.parametrize("solver", ["auto", "lagrangian", so.AugmentedLagrangian(inner="newton"), "dassp"])
def test_each_solver_meets_the_kkt_conditions_of_all_terms(solver):
    problem, matrix, rows, cap = with_rows(1)
    result = so.solve(problem, solver, tol=1e-7, max_iter=50_000)
    x, (signs, linear, (quadratic,)) = result.x, (term.multipliers for term in result.terms)
    gradient, zero = 2 * matrix @ x + signs + rows.T @ linear + 2 * quadratic * cap @ x, result.terms[0].y == 0
    assert so.norm(gradient - x * np.vdot(x, gradient)) < 1e-6
    assert abs(rows @ x).max() < 1e-6
    assert min(quadratic, 0.4 - np.vdot(x, cap @ x)) == pytest.approx(0, abs=1e-6)
    assert abs(x[zero]).max(initial=0) < 1e-6
    assert np.allclose(signs[~zero], 0.1 * np.sign(x[~zero]))
    assert result.value == pytest.approx(np.vdot(x, matrix @ x) + 0.1 * abs(x).sum())
    assert so.solve(problem, x0=result, tol=1e-7).evaluations == 1


def test_a_nonlinear_constraint_agrees_with_slsqp():
    target = np.array([2.0, 1.0, -1.5])
    ball = so.Term(so.Map(lambda x: (x**4).sum(), lambda x, g: 4 * g * x**3), so.Box(upper=1.0))
    problem = so.Problem(
        lambda y: (so.norm(y - target) ** 2, 2 * (y - target)), so.Euclidean(3), so.Identity(), terms=[ball]
    )
    bound = {"type": "ineq", "fun": lambda x: 1 - (x**4).sum()}
    peer = minimize(lambda x: ((x - target) ** 2).sum(), np.zeros(3), constraints=bound, tol=1e-12)
    assert np.allclose(so.solve(problem).x, peer.x, atol=1e-5)


def test_the_blocks_own_point_has_exact_zeros_and_bounds():
    matrix = hermitian(np.random.default_rng(0), 20)
    few, positive = (
        so.solve(so.Problem(form(matrix), so.Stiefel(20, 2), so.Identity(), block))
        for block in (so.L1(0.5), so.Nonnegative())
    )
    assert np.array_equal(few.block_point == 0, abs(few.x) < 1e-6)
    assert (few.block_point == 0).any()
    assert positive.block_point.min() == 0
    assert np.allclose(positive.block_point, positive.x, atol=1e-7)
    assert np.array_equal(positive.y, positive.x)


def test_a_result_survives_pickling_whatever_its_problem_holds():
    block = so.Proximal(lambda v, step: np.maximum(v, 0))
    result = so.solve(
        so.Problem(
            form(np.diag([1.0, 2, 3])), so.Sphere(3), so.Identity(), block, terms=[so.Term(so.Identity(), block)]
        )
    )
    copy = pickle.loads(pickle.dumps(result))
    assert np.array_equal(copy.block_point, result.block_point)
    assert np.array_equal(copy.terms[0].y, result.terms[0].y)


def test_a_wrong_pullback_is_named():
    def problem(factor):
        term = so.Term(so.Map(lambda x: x**2, lambda x, g: factor * g * x), so.Box(upper=1.0))
        return so.Problem(form(np.eye(3)), so.Sphere(3), so.Identity(), terms=[term])

    assert so.check_gradient(problem(2))
    wrong = so.check_gradient(problem(1))
    assert (wrong.passed, wrong.part, wrong.ratio) == (False, "term 0", pytest.approx(0.5, abs=1e-3))


def stated(*terms):
    return so.Problem(form(np.eye(4)), so.Stiefel(4, 2), so.Identity(), terms=terms)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: stated((so.Identity(), so.L1())), "list of Term"),
        (lambda: so.Term(so.L1(), so.Identity()), "alignment of a Term"),
        (lambda: stated(so.Term(so.Linear(np.eye(3)), so.L1())), "term 0: Q has 3 columns"),
        (lambda: stated(so.Term(so.Linear(np.eye(4)), so.Box(np.zeros(3)))), "term 0: lower has shape"),
        (lambda: so.Linear([[np.nan]]), "not finite"),
        (lambda: so.Traces(np.eye(4)), "wrap a single one"),
        (lambda: so.Traces([sparse.eye_array(4, k=k // 9) for k in range(10)]), r"W\[9\] is not symmetric"),
        (lambda: so.solve(stated(so.Term(so.Map(np.sum, lambda x, g: g), so.L1()))), "pullback has shape"),
        (lambda: so.solve(stated(so.Term(so.Identity(), so.L1())), "secant"), "no terms"),
        (lambda: so.GeneralisedStiefel(np.diag([1.0, -1]), 1), "not positive definite"),
    ],
)
def test_bad_terms_are_named(action, message):
    with pytest.raises((ValueError, TypeError), match=message):
        action()


def test_a_steep_map_is_scaled_at_the_start_and_never_ends_falsely():
    steep = so.Term(so.Map(lambda x: np.exp(20 * x), lambda x, g: 20 * g * np.exp(20 * x)), so.Box(lower=1.0))
    problem = so.Problem(lambda y: ((y + 1) @ (y + 1), 2 * y + 2), so.Euclidean(12), so.Identity(), terms=[steep])
    assert so.solve(problem, x0=np.zeros(12)).value == pytest.approx(12)
    far = so.solve(problem, x0=np.full(12, 2.0), warn=False)
    assert far.status is so.Status.STALLED  # the slope there is 1e17 times that at the solution
    assert far.terms[0].violation == pytest.approx(1 - np.exp(20 * far.x.min()))
    assert far.feasibility > 0.1


@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_map_need_not_be_defined_far_from_the_start():
    term = so.Term(so.Map(np.log, lambda x, g: g / x), so.Box(upper=0.0))
    problem = so.Problem(lambda y: ((y - 3) @ (y - 3), 2 * y - 6), so.Euclidean(12), so.Identity(), terms=[term])
    assert np.allclose(so.solve(problem, x0=np.full(12, 2.0)).x, 1)


def test_equalities_hold_on_a_complex_manifold():
    matrix, term = hermitian(np.random.default_rng(0), 6, True), so.Term(so.Linear(np.eye(2, 6)), so.Box(0, 0))
    result = so.solve(so.Problem(form(matrix), so.Stiefel(6, 2, complex=True), so.Identity(), terms=[term]))
    assert result.value == pytest.approx(np.linalg.eigvalsh(matrix[2:, 2:])[:2].sum())
