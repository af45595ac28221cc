"""Certificates for quadratic problems, against minima that are known by other means."""

import itertools

import numpy as np
import pytest
import scipy.linalg
from scipy import sparse
from scipy.optimize import brentq

import splitopt as so

from instances import hermitian


def quadratic(matrix, manifold, *terms, linear=0.0, units=1.0, **more):
    """Tr(XᴴCX) + 2⟨B, X⟩, with a stack's matrices one above the other."""

    def objective(x):
        image = (matrix @ x.reshape(matrix.shape[0], -1)).reshape(x.shape)
        return units * so.inner(x, image + 2 * linear), 2 * units * (image + linear)

    return so.Problem(objective, manifold, so.Identity(), terms=terms, **more)


def ring(n):
    return sparse.diags_array([-1.0, -1.0, 2.0, -1.0, -1.0], offsets=[1 - n, -1, 0, 1, n - 1], shape=(n, n)).tocsr()


def ramp(n):
    return sparse.diags_array(np.linspace(1, 2, n)).tocsr()


def rayleigh(rng, units):
    matrix = hermitian(rng, 9, True)
    return quadratic(matrix, so.Sphere(9, complex=True), units=units), np.linalg.eigvalsh(matrix)[0]


def trust_region(rng, units):
    matrix, linear = hermitian(rng, 8), rng.standard_normal(8)
    levels, vectors = np.linalg.eigh(matrix)
    along = vectors.T @ linear
    shift = brentq(lambda s: ((along / (levels - s)) ** 2).sum() - 1, levels[0] - 99, levels[0] - 1e-9, xtol=1e-14)
    return quadratic(matrix, so.Sphere(8), linear=linear, units=units), shift - (along**2 / (levels - shift)).sum()


def subspace(rng, units, n=12):
    matrix = ring(n) + sparse.diags_array(rng.random(n))
    return quadratic(matrix, so.Stiefel(n, 3), units=units), np.linalg.eigvalsh(matrix.toarray())[:3].sum()


def large_subspace(rng, units):
    return subspace(rng, units, 330)


def generalised(rng, units):
    matrix, weight = hermitian(rng, 10), ring(10) + ramp(10)
    least = scipy.linalg.eigvalsh(matrix, weight.toarray())[:2].sum()
    return quadratic(matrix, so.GeneralisedStiefel(weight, 2), units=units), least


def separate_subspaces(rng, units):
    blocks = [hermitian(rng, 5, True) for _ in range(3)]
    problem = quadratic(scipy.linalg.block_diag(*blocks), so.Stiefel(5, 2, True, count=3), units=units)
    return problem, np.linalg.eigvalsh(blocks)[:, :2].sum()


def procrustes(rng, units):
    linear = rng.standard_normal((4, 5, 2)) + 1j * rng.standard_normal((4, 5, 2))
    problem = quadratic(np.zeros((20, 20)), so.Stiefel(5, 2, True, count=4), linear=linear, units=units)
    return problem, -2 * np.linalg.svd(linear, compute_uv=False).sum()


def synchronisation(rng, units):
    truth = so.Rotations(3, 6).random_point(rng).reshape(18, 3)
    return quadratic(6 * np.eye(18) - truth @ truth.T, so.Rotations(3, 6), units=units), 0.0


def with_a_trace(rng, units):
    matrix, other = hermitian(rng, 8), hermitian(rng, 8)
    problem = quadratic(matrix, so.Stiefel(8, 2), so.Term(so.Traces([other]), so.Box(0.5, 0.5)), units=units)
    return problem, so.dual_bound(so.problems.ConstrainedEigenproblem(matrix, 2, [other], [0.5]))


def on_a_plane(rng, units):
    """The lowest level is cut off, so a multiplier for the equality would not do."""
    levels = np.sort(rng.standard_normal(6))
    term = so.Term(so.Linear(np.eye(1, 6)), so.Box(0.6, 0.6))
    return quadratic(np.diag(levels), so.Sphere(6), term, units=units), 0.36 * levels[0] + 0.64 * levels[1]


def least_power(rng, units):
    """Nothing bounds X but the objective."""
    channel = rng.standard_normal(5) + 1j * rng.standard_normal(5)
    term = so.Term(so.Traces([np.outer(channel, channel.conj())]), so.Box(lower=1.0))
    return quadratic(np.eye(5), so.Euclidean(5, complex=True), term, units=units), 1 / so.norm(channel) ** 2


def unit_rows_as_terms(rng, units):
    """The odd cycle's max-cut, where only the terms bound X."""
    term = so.Term(so.Traces([np.diag(row) for row in np.eye(5)]), so.Box(1.0, 1.0))
    return quadratic(-ring(5) / 4, so.Euclidean(5, 3), term, units=units), -2.5 * (1 + np.cos(np.pi / 5))


def real_part_of_a_square(rng, units):
    """Re(xᵀAx) is not Hermitian. Its least value is minus the largest singular value."""
    matrix = hermitian(rng, 5) + 1j * hermitian(rng, 5)

    def objective(x):
        return units * (x @ matrix @ x).real, 2 * units * (matrix @ x).conj()

    return so.Problem(objective, so.Sphere(5, complex=True), so.Identity()), -np.linalg.norm(matrix, 2)


KNOWN = [
    rayleigh,
    trust_region,
    subspace,
    large_subspace,
    generalised,
    separate_subspaces,
    procrustes,
    synchronisation,
    with_a_trace,
    on_a_plane,
    least_power,
    unit_rows_as_terms,
    real_part_of_a_square,
]


@pytest.mark.parametrize("units", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("make", KNOWN)
def test_a_minimum_is_certified_and_no_bound_exceeds_it(make, units):
    problem, least = make(np.random.default_rng(3), units)
    certificate = so.certify(problem, so.solve(problem))
    assert certificate.optimal
    assert certificate.proved
    assert least - 1e-6 <= certificate.bound / units <= least + 1e-9
    for steps in (0, 3):
        early = so.certify(problem, so.solve(problem, max_iter=steps, warn=False))
        assert not early.optimal
        assert early.bound / units <= least + 1e-9


@pytest.mark.parametrize("n", [8, 400])
def test_a_saddle_is_not_certified(n):
    levels = np.linspace(0, 1, n)
    problem = quadratic(sparse.diags_array(levels), so.Stiefel(n, 2))
    result = so.solve(problem, x0=np.eye(n)[:, [0, 2]])
    certificate = so.certify(problem, result)
    assert result.converged
    assert not certificate.optimal
    assert certificate.bound <= levels[1]


def test_no_cut_beats_the_bound_from_any_cut():
    matrix = hermitian(np.random.default_rng(0), 7)
    cuts = np.array(list(itertools.product([-1.0, 1.0], repeat=7)))
    problem, least = quadratic(matrix, so.Oblique(7, 1)), np.einsum("ki,ij,kj->k", cuts, matrix, cuts).min()
    assert all(so.certify(problem, so.solve(problem, x0=cut[:, None])).bound <= least for cut in cuts[::9])


def test_a_matrix_too_large_to_factorise_gives_a_certificate_that_says_so():
    rng, n = np.random.default_rng(0), 8000
    signs, (i, j) = rng.choice([-1.0, 1.0], n), rng.integers(n, size=(2, 6 * n))
    half = sparse.coo_array((-signs[i] * signs[j], (i, j)), (n, n))
    problem = quadratic(sparse.csr_array(half + half.T), so.Oblique(n, 2))
    certificate = so.certify(problem, so.solve(problem, x0=np.outer(signs, [1, 0])))
    assert (certificate.optimal, certificate.proved) == (True, False)
    assert -12 * n - 0.1 < certificate.bound <= -12 * n


def test_a_tolerance_keeps_its_meaning_but_a_meaningless_one_gets_a_warning():
    problem = quadratic(1e-10 * np.diag([1.0, 2, 3]), so.Sphere(3))
    saddle = so.solve(problem, x0=np.eye(3)[1])
    assert not so.certify(problem, saddle)
    assert not so.certify(problem, saddle, rtol=0.4)
    assert so.certify(problem, saddle, rtol=0.6)
    with pytest.warns(RuntimeWarning, match="too loose"):
        assert so.certify(problem, saddle, tol=1e-7)


def huber(x):
    return np.where(abs(x) < 2, x**2, 4 * abs(x) - 4).sum(), np.clip(2 * x, -4, 4)


CUBES = so.Term(so.Map(lambda x: x**3, lambda x, g: 3 * g * x**2), so.Box(upper=0.3))
OWN_SET = so.Term(so.Identity(), so.Proximal(lambda v, step: v))


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (so.Problem(huber, so.Euclidean(3), so.Identity()), "of the form"),
        (quadratic(-np.diag([1.0, 2, 3]), so.Sphere(3), CUBES), "term 0 is not"),
        (quadratic(ring(3), so.Sphere(3), OWN_SET), "term 0 has a Proximal"),
        (quadratic(ring(3), so.Sphere(3), quadratic_form=np.eye(3)), "quadratic_form is not"),
    ],
)
def test_what_has_no_bound_is_refused_by_name(problem, message):
    with pytest.raises(ValueError, match=message):
        so.certify(problem, so.solve(problem, x0=np.array([0.5, -1.0, 1.5])))


def test_a_result_that_breaks_a_term_belongs_to_another_problem():
    loose, tight = (
        quadratic(ring(6), so.Sphere(6), so.Term(so.Traces([ramp(6)]), so.Box(upper=most))) for most in (2, 1.2)
    )
    with pytest.raises(ValueError, match="not one of this problem"):
        so.certify(tight, so.solve(loose))


def test_a_large_constant_on_the_manifold_does_not_certify_the_maximum():
    levels = 1e8 + np.arange(10.0)
    problem = so.Problem(lambda x: (x @ (levels * x), 2 * levels * x), so.Sphere(10), so.Identity())
    assert so.certify(problem, so.solve(problem))
    assert not so.certify(problem, so.solve(problem, x0=np.eye(10)[-1]))


def test_the_rounding_from_one_long_edge_does_not_certify_a_twisted_ring():
    count, far = 12, np.array([[1e5, 0.0]])
    positions = np.vstack([np.zeros((count, 2)), far])
    edges = [(i, (i + 1) % count) for i in range(count)] + [(0, count)]
    graph = so.problems.PoseGraph(edges, np.zeros(count + 1), positions)
    angles = np.append(2 * np.pi * np.arange(count) / count, 0.0)
    rotations = np.array([[[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]] for a in angles])
    twisted = so.solve(graph, x0=so.Parts([rotations, positions]))
    assert twisted.value > 6
    assert not so.certify(graph, twisted)
    assert so.certify(graph, so.solve(graph))


@pytest.mark.parametrize(("weight", "length"), [(1e6, 1e3), (1e6, 1e6), (1.0, 1e9), (1e12, 1e3)])
def test_no_heavy_edge_lets_rounding_certify_a_twisted_ring(weight, length):
    count = 12
    positions = np.vstack([np.zeros((count, 2)), [length, 0.0]])
    edges = [(i, (i + 1) % count) for i in range(count)] + [(0, count)]
    graph = so.problems.PoseGraph(edges, np.zeros(count + 1), positions, 1.0, [1.0] * count + [weight])
    angles = np.append(2 * np.pi * np.arange(count) / count, 0.0)
    rotations = np.array([[[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]] for a in angles])
    twisted = so.solve(graph, x0=so.Parts([rotations, positions]))
    assert twisted.value > 6
    assert not so.certify(graph, twisted)


@pytest.mark.parametrize(("weight", "every"), [(1e6, 60), (1e12, 60), (1e14, 60), (1e11, 2)])
def test_heavy_edges_do_not_widen_the_gap_that_is_allowed(weight, every):
    n = 60
    weights = np.where(np.arange(n) % every, 1.0, weight)
    steps = np.roll(np.eye(n), 1, axis=1) - np.eye(n)
    problem = quadratic(steps.T @ (weights[:, None] * steps), so.Oblique(n, 2))
    angles = 2 * np.pi * (np.cumsum(1 / weights) - 1 / weights) / (1 / weights).sum()
    tol = weight * (1e-12 if every == 2 else 1e-14)  # many heavy edges round more coarsely
    twisted = so.solve(problem, x0=np.column_stack([np.cos(angles), np.sin(angles)]), tol=tol)
    assert twisted.converged
    assert twisted.value > 0.5
    assert not so.certify(problem, twisted)
