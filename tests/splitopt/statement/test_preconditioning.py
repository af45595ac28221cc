"""Preconditioners and metrics."""

import numpy as np
import pytest
import scipy.linalg
from pymanopt import manifolds
from scipy import sparse
from scipy.sparse.linalg import splu

import splitopt as so

N = 1500
STIFFNESS = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(N, N)).tocsc() * (N + 1) ** 2
INVERSE = splu(2 * STIFFNESS).solve
LEVELS = 4 * (N + 1) ** 2 * np.sin(np.pi * np.arange(1, 4) / (2 * N + 2)) ** 2
INNER = ["quasi-newton", "newton"]


def string(preconditioner, *terms, p=2):
    def objective(x):
        image = STIFFNESS @ x
        return np.vdot(x, image), 2 * image

    return so.Problem(objective, so.Stiefel(N, p), so.Identity(), terms=terms, preconditioner=preconditioner)


@pytest.mark.parametrize("inner", INNER)
@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_a_stiff_problem_takes_few_steps_whatever_the_scale_of_the_preconditioner(inner, scale):
    problem = string(lambda x, v: scale * INVERSE(v))
    result = so.solve(problem, so.method_of_multipliers(inner=inner), tol=1e-5)
    assert result.value == pytest.approx(LEVELS[:2].sum(), rel=1e-9)
    assert result.evaluations < 120
    assert result.stationarity == pytest.approx(so.norm(problem.manifold.project(result.x, result.gradient)))


@pytest.mark.parametrize("kind", ["linear", "traces"])
def test_it_serves_a_problem_with_terms(kind):
    places = np.arange(1, N + 1) / (N + 1)
    terms = {
        "linear": so.Term(so.Linear(np.sin(np.pi * places)[None]), so.Box(0.0, 0.0)),
        "traces": so.Term(so.Traces([sparse.diags_array(places)]), so.Box(upper=0.8)),
    }
    problem = string(lambda x, v: INVERSE(v), terms[kind])
    result = so.solve(problem, tol=1e-5, constraint_tol=1e-8)
    assert result.evaluations < 600
    assert so.certify(problem, result, rtol=1e-6)
    assert kind == "traces" or result.value == pytest.approx(LEVELS[1:].sum())


@pytest.mark.parametrize(
    ("preconditioner", "message"),
    [
        (lambda x, v: v[:, 0], "preconditioner's result has shape"),
        (lambda x, v: -v, "not positive"),
        (lambda x, v: 0 * v, "not positive"),
        (lambda x, v: v - 2 * INVERSE(v) * LEVELS[2] * 10, "not positive"),  # only for the lowest few of 1,500 levels
        (lambda x, v: v + 0.3 * np.roll(v, 1, axis=0), "not symmetric"),
        (lambda x, v: v * np.nan, "not finite"),
    ],
)
def test_a_bad_preconditioner_is_named(preconditioner, message):
    with pytest.raises(ValueError, match=message):
        so.solve(string(preconditioner))


@pytest.mark.parametrize("inner", INNER)
@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
def test_the_geometric_mean_of_two_ill_conditioned_matrices(inner, size):
    rng = np.random.default_rng(0)
    frame = np.linalg.qr(rng.standard_normal((6, 6)))[0] * np.geomspace(1, 1e3, 6) * size**0.5
    spectra = rng.uniform(0.2, 5, (2, 6))
    samples = [frame * spectrum @ frame.T for spectrum in spectra]

    def spread(x):
        pairs = [scipy.linalg.eigh(x, sample) for sample in samples]
        return sum(np.log(w) @ np.log(w) for w, _ in pairs), sum(2 * u * (np.log(w) / w) @ u.T for w, u in pairs)

    problem = so.Problem(spread, so.from_pymanopt(manifolds.SymmetricPositiveDefinite(6)), so.Identity())
    result = so.solve(problem, so.method_of_multipliers(inner=inner), x0=size * np.eye(6), tol=1e-7)
    mean = frame * np.sqrt(spectra.prod(axis=0)) @ frame.T
    assert scipy.linalg.eigvalsh(result.x, mean) == pytest.approx(1, abs=1e-6)
    assert result.evaluations < 150


@pytest.mark.parametrize("inner", INNER)
@pytest.mark.parametrize("values", [(100.0, 30.0, 10.0), (2.0, 2.0, 2.0)])
def test_a_matrix_of_low_rank_is_completed(inner, values):
    rng = np.random.default_rng(0)
    truth = so.Stiefel(40, 3).random_point(rng) * values @ so.Stiefel(30, 3).random_point(rng).T
    seen = rng.random(truth.shape) < 0.7

    def misfit(x):
        u, s, vt = x
        error = seen * (u * s @ vt - truth)
        return (error**2).sum() / 2, (error @ vt.T * s, np.diag(u.T @ error @ vt.T), (u * s).T @ error)

    problem = so.Problem(misfit, so.from_pymanopt(manifolds.FixedRankEmbedded(40, 30, 3)), so.Identity())
    u, s, vt = np.linalg.svd(seen * truth)
    result = so.solve(problem, so.method_of_multipliers(inner=inner), x0=(u[:, :3], s[:3], vt[:3]), tol=1e-7)
    u, s, vt = result.x
    assert u * s @ vt == pytest.approx(truth, abs=1e-6)
    assert result.evaluations < 500


def test_the_fixed_rank_metric_is_that_of_the_matrices():
    rng = np.random.default_rng(0)
    theirs = manifolds.FixedRankEmbedded(6, 5, 3)
    ours = so.from_pymanopt(theirs)
    x = ours.random_point(rng)
    gradient = so.Parts(rng.standard_normal(part.shape) for part in x)
    expected = theirs.norm(x, theirs.euclidean_to_riemannian_gradient(x, gradient))
    assert ours.gradient_norm(x, ours.project(x, gradient)) == pytest.approx(expected)


def test_a_product_of_positive_numbers_a_hyperbolic_point_and_a_unit_vector():
    sizes, centre = np.geomspace(1e-6, 1e6, 4).reshape(2, 2), np.array([0.999, 0.0])
    ball = manifolds.PoincareBall(2)

    def objective(x):
        logs, distance = np.log(x[0] / sizes), ball.dist(x[1], centre)
        pull = -2 * ball.log(x[1], centre) * ball.conformal_factor(x[1]) ** 2
        return (logs**2).sum() + distance**2 + x[2][0], (2 * logs / x[0], pull, np.eye(3)[0])

    manifold = so.from_pymanopt(manifolds.Product([manifolds.Positive(2, 2), ball, manifolds.Sphere(3)]))
    problem = so.Problem(objective, manifold, so.Identity())
    result = so.solve(problem, tol=1e-6)
    assert so.check_gradient(problem)
    assert result.x[0] == pytest.approx(sizes, rel=1e-5)
    assert result.x[1] == pytest.approx(centre, abs=1e-8)
    assert result.evaluations < 100


@pytest.mark.parametrize(
    ("manifold", "start"),
    [
        (manifolds.SymmetricPositiveDefinite(2), np.diag([1.0, -1.0])),
        (manifolds.Positive(1, 2), np.array([[1.0, 0.0]])),
        (manifolds.PoincareBall(2), np.ones(2)),
    ],
    ids=["definite", "positive", "ball"],
)
def test_a_start_outside_an_open_manifold_is_refused(manifold, start):
    with pytest.raises(ValueError, match="not on the manifold"):
        so.solve(so.Problem(lambda x: (so.inner(x, x), 2 * x), so.from_pymanopt(manifold), so.Identity()), x0=start)


@pytest.mark.parametrize(
    "manifold", [manifolds.PoincareBall(3, k=200), manifolds.Positive(200, 1)], ids=["ball", "positive"]
)
def test_a_part_that_is_stuck_at_the_boundary_does_not_pass_for_stationary(manifold):
    wrapped = so.from_pymanopt(manifold)
    target = 0.9 * wrapped.random_point(np.random.default_rng(0))
    problem = so.Problem(lambda x: (so.norm(x - target) ** 2, 2 * (x - target)), wrapped, so.Identity())
    stuck = target.copy()
    stuck[0] = np.eye(3)[0] * (1 - 1e-12) if target.shape[1] == 3 else 1e-12
    assert not so.solve(problem, x0=stuck, tol=1e-6, max_iter=0, warn=False).converged
    assert so.solve(problem, tol=1e-6).value < 1e-7


def log_det(precision):
    def objective(x):
        return np.vdot(precision, x) - np.linalg.slogdet(x)[1], precision - np.linalg.inv(x)

    manifold = so.from_pymanopt(manifolds.SymmetricPositiveDefinite(len(precision)))
    return so.Problem(objective, manifold, so.Identity())


def test_dassp_keeps_away_from_the_boundary_of_an_open_manifold():
    result = so.solve(log_det(np.diag([1.0, 3, 10])), "dassp", max_iter=500)
    assert result.x == pytest.approx(np.diag([1, 1 / 3, 0.1]), abs=1e-7)
    with pytest.warns(so.ConvergenceWarning, match="iteration limit.*without the manifold's metric"):
        so.solve(log_det(np.diag([1e3, 3e3, 1e6])), "dassp", max_iter=50)


def test_a_gradient_that_blows_up_at_the_boundary_is_not_taken_for_rounding():
    class Stuck(so.Solver):
        def iterate(self, run):
            while True:
                yield run.first()

    result = so.solve(log_det(np.eye(2)), Stuck(), x0=np.diag([1e-17, 1.0]), max_iter=20, warn=False)
    assert result.status is so.Status.MAX_ITER
