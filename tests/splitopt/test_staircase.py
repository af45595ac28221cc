"""The staircase."""

import itertools

import numpy as np
import pytest
from scipy import sparse

import splitopt as so

from instances import hermitian


def form(matrix, manifold, *terms):
    return so.Problem(lambda x: (so.inner(x, matrix @ x), 2 * (matrix @ x)), manifold, so.Identity(), terms=terms)


def cycle(n):
    return np.roll(np.eye(n), 1, axis=0) + np.roll(np.eye(n), -1, axis=0)


@pytest.mark.parametrize("units", [1e-12, 1.0, 1e12])
def test_from_a_cut_it_climbs_to_the_relaxation(units):
    found = so.staircase(lambda rank: form(units * cycle(9), so.Oblique(9, rank)), rank=1)
    assert found.certificate.optimal
    assert found.result.value / units == pytest.approx(-18 * np.cos(np.pi / 9))
    assert found.ranks[0] == 1 < found.rank == found.result.x.shape[1] <= 4
    assert so.certify(found.problem, found.result)


@pytest.mark.parametrize("units", [1e-9, 1e9])
def test_with_terms_it_finds_the_lovasz_number_of_the_petersen_graph(units):
    pairs = list(itertools.combinations(range(5), 2))
    edges = [(i, j) for i, j in itertools.combinations(range(10), 2) if not set(pairs[i]) & set(pairs[j])]
    rows = [sparse.coo_array(([units, units], (edge, edge[::-1])), (10, 10)) for edge in edges]
    term = so.Term(so.Traces(rows), so.Box(0.0, 0.0))
    found = so.staircase(lambda rank: form(-np.ones((10, 10)), so.Sphere(10, rank), term), rank=1)
    assert found.certificate.optimal
    assert (found.result.value, found.certificate.bound) == pytest.approx((-4, -4), abs=1e-5)


def test_it_unwinds_a_twisted_ring_of_unitaries():
    n, matrix = 12, np.kron(2 * np.eye(12) - cycle(12), np.eye(2))

    def objective(x):
        image = np.einsum("iajb,jrb->ira", matrix.reshape(n, 2, n, 2), x)
        return so.inner(x, image), 2 * image

    def problem_of(rank):
        return so.Problem(objective, so.Stiefel(rank, 2, complex=True, count=n), so.Identity())

    twisted = np.array([np.diag([np.exp(2j * np.pi * k / n), 1]) for k in range(n)])
    assert so.solve(problem_of(2), x0=twisted).value > 3
    found = so.staircase(problem_of, x0=twisted)
    assert found.certificate.optimal
    assert found.result.value < 1e-9


def test_a_linear_term_is_carried_up_the_ranks():
    rng = np.random.default_rng(0)
    matrix, field = hermitian(rng, 12), rng.standard_normal(12)

    def problem_of(rank):
        linear = np.outer(field, np.eye(rank)[0])
        return so.Problem(
            lambda x: (so.inner(x, matrix @ x + 2 * linear), 2 * (matrix @ x + linear)),
            so.Oblique(12, rank),
            so.Identity(),
        )

    bordered = np.block([[matrix, field[:, None]], [field, 0]])
    found = so.staircase(problem_of, rank=1)
    assert found.certificate.optimal
    assert found.result.value == pytest.approx(so.solve(form(bordered, so.Oblique(13, 8))).value)


def test_an_affine_block_whose_size_follows_the_rank():
    found = so.staircase(lambda rank: so.problems.GraphBisection(cycle(12), rank))
    assert found.certificate.optimal
    assert found.result.value == pytest.approx(6 * (1 - np.cos(np.pi / 6)))


def test_at_its_highest_rank_it_warns_and_still_gives_a_bound():
    matrix = hermitian(np.random.default_rng(0), 40)
    with pytest.warns(so.ConvergenceWarning, match="not certified at rank 2"):
        short = so.staircase(lambda rank: form(matrix, so.Oblique(40, rank)), max_rank=2)
    whole = so.staircase(lambda rank: form(matrix, so.Oblique(40, rank)), tol=1e-10)
    assert not short
    assert short.certificate.bound < whole.certificate.bound < whole.result.value < short.result.value
    assert whole.result.stationarity <= 1e-10


def test_constraints_that_cannot_hold_are_never_certified():
    term = so.Term(so.Traces([np.diag([1.0, 2, 3])]), so.Box(lower=4.0))
    found = so.staircase(lambda rank: form(cycle(3), so.Sphere(3, rank), term), warn=False, max_iter=200)
    assert not found


@pytest.mark.parametrize(
    ("problem_of", "message"),
    [
        (lambda rank: form(cycle(5), so.Oblique(5, 3)), "length of the rank"),
        (lambda rank: form(cycle(5), so.Stiefel(5, rank)), "does not relax"),
        (
            lambda rank: so.Problem(lambda x: ((x**4).sum(), 4 * x**3), so.Oblique(5, rank), so.Identity()),
            "of the form",
        ),
    ],
)
def test_a_family_that_is_no_relaxation_is_refused_before_it_is_solved(problem_of, message):
    with pytest.raises(ValueError, match=message):
        so.staircase(problem_of, callback=pytest.fail)


def test_a_family_that_has_no_rank_to_start_at_gives_its_own_error():
    with pytest.raises(ValueError, match="p = 40 exceeds n = 2"):
        so.staircase(lambda rank: form(cycle(5), so.Stiefel(rank, 40)))


def test_the_multipliers_of_a_rank_that_is_too_low_to_be_feasible_are_left_behind():
    rng = np.random.default_rng(0)
    matrix, row = hermitian(rng, 7), hermitian(rng, 7)
    traces = so.Traces([row])
    term = so.Term(traces, so.Box(upper=traces(so.Oblique(7, 7).random_point(rng))))
    found = so.staircase(lambda rank: form(matrix, so.Oblique(7, rank), term), rank=1)
    assert found
    assert found.result.value == pytest.approx(so.solve(form(matrix, so.Oblique(7, 7), term)).value, abs=1e-4)
