"""The relaxation of the projector, against its own definition, dual bounds and another solver."""

import numpy as np
import pytest
from scipy.special import expit

import splitopt as so
from splitopt.linalg.arrays import each, gaussian, hermitian, parts
from splitopt.linalg.stack import Stack
from splitopt.solvers.secant.model import Accuracy, Model
from splitopt.solvers.secant.spectral import Dual

SEEDS = range(12)


def draw(seed):
    """A Fantope of any kind, and a function that draws Hermitian matrices for it."""
    rng = np.random.default_rng(seed)
    width, entropy = [0.0, 0.3, 1e-3][seed % 3], ["fermi", "gaussian"][seed % 2]
    if seed % 4 == 0:
        fantope = so.Fantope(6, 2.5, width, entropy, complex=seed > 4)
    else:
        traces, groups = ([2.2, 1.0], [0, 1, 0]) if seed % 4 == 1 else (3.7, None)
        weights = rng.uniform(0.5, 2, 3)
        fantope = so.Fantope([5, 3, 4], traces, width, entropy, weights=weights, groups=groups, complex=[0, 1, 0])
    template = fantope.random_point(rng)
    return fantope, rng, lambda: each(hermitian, gaussian(template, rng))


def assert_inside(fantope, y):
    levels = np.concatenate([np.linalg.eigvalsh(part) for part in parts(y)])
    assert levels.min() > -1e-12
    assert levels.max() < 1 + 1e-12
    traces = np.bincount(fantope.groups, np.array(fantope.weights) * [np.trace(part).real for part in parts(y)])
    assert traces == pytest.approx(fantope.traces, abs=1e-11)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_proximal_map_is_feasible_and_beats_every_other_point(seed):
    fantope, rng, matrix = draw(seed)
    for size, step in ((1.0, 1.0), (100.0, 0.01), (0.01, 30.0), (1.0, 1e4)):
        v = size * matrix()
        y = fantope.prox(v, step)
        assert_inside(fantope, y)

        def merit(z, v=v, step=step):
            return step * fantope.cost(z) + so.inner(z, z) / 2 - so.inner(z, v)

        for share in (1.0, 1e-2, 1e-4):
            assert merit(y) <= merit(y + share * (fantope.random_point(rng) - y)) + 1e-11 * (size + step)


def test_filling_is_the_fermi_function_with_one_level_for_all_blocks():
    fantope = so.Fantope([2, 2], 2 * expit(2.0) + 2 * expit(-2.0) + 0.5 + expit(-10.0), 0.5, weights=[2, 1])
    y = fantope.fill(so.Parts([2 * np.diag([-1.0, 1.0]), np.diag([0.0, 5.0])])).y
    assert np.concatenate([np.diag(part) for part in y]) == pytest.approx(expit([2.0, -2.0, 0.0, -10.0]), abs=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_response_is_the_derivative_of_the_filling(seed):
    fantope, _, matrix = draw(seed)
    hamiltonian, stack = matrix(), Stack.parse([matrix() for _ in range(3)], "W")
    ahead, behind = (
        [stack.apply(fantope.fill(hamiltonian + h * w, 0.7).y) for w in map(stack.__getitem__, range(3))]
        for h in (1e-6, -1e-6)
    )
    assert fantope.fill(hamiltonian, 0.7).response(stack) == pytest.approx(np.subtract(behind, ahead) / 2e-6, abs=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_linear_objective_meets_its_dual_bound(seed):
    fantope, rng, matrix = draw(seed)
    cost, rows = matrix(), [matrix() for _ in range(4)]
    inside = (fantope.random_point(rng) + fantope.random_point(rng) + fantope.random_point(rng)) / 3
    values = np.array([so.inner(row, inside) for row in rows])
    block = so.Affine(rows, lower=values - [0, 0, 0.1, np.inf], upper=values + np.array([0, 0, 0.1, 0]))
    problem = so.Problem(lambda y: (so.inner(cost, y), cost), fantope, so.Identity(), block)
    result = so.solve(problem)
    assert_inside(fantope, result.y)
    assert so.certify(problem, result).optimal
    assert so.dual_bound(problem, result.multipliers) == pytest.approx(result.value, abs=1e-7)
    assert so.dual_bound(problem, result.multipliers * rng.uniform(0, 2, 4)) <= result.value + 1e-9


def quadratic(seed, curvature):
    fantope, rng, matrix = draw(seed)
    cost, row, mask = matrix(), matrix(), each(np.abs, matrix())
    block = so.Affine([row], [so.inner(row, fantope.random_point(rng)) / 2])

    def objective(y):
        return so.inner(cost + curvature * mask * y / 2, y), cost + curvature * mask * y

    return so.Problem(objective, fantope, so.Identity(), block)


@pytest.mark.parametrize("curvature", [3.0, -1.0])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_quadratic_objective_ends_at_the_minimum_of_its_own_tangent(seed, curvature):
    result = so.solve(problem := quadratic(seed, curvature))
    tangent = so.Problem(
        lambda y: (so.inner(result.gradient, y), result.gradient), problem.manifold, so.Identity(), problem.block
    )
    own = so.inner(result.gradient, result.y) + problem.manifold.cost(result.y)
    assert so.dual_bound(tangent, result.multipliers) == pytest.approx(own, abs=1e-6)
    assert result.evaluations < 120


@pytest.mark.filterwarnings("error")
def test_terms_of_the_model_with_no_curvature_are_left_out():
    fantope, rng, matrix = draw(1)
    centre, cost, z = fantope.random_point(rng), matrix(), Stack.parse([matrix()], "Z")
    problem = so.Problem(print, fantope, so.Identity())
    found = Dual(Model(problem, centre, cost, z, np.zeros(1), 2.0), problem.block, 1.0, Accuracy(1e-8, 1e-8)).solve(
        np.zeros(0), np.inf
    )
    assert so.norm(found.x - fantope.prox(centre - cost / 2, 0.5)) < 1e-12


def test_as_a_block_beside_a_term_it_gives_the_same_minimum():
    problem = quadratic(4, 3.0)
    terms = [so.Term(so.Identity(), problem.block)]
    other = so.solve(so.Problem(problem.objective, so.Euclidean(6, 6), so.Identity(), problem.manifold, terms=terms))
    assert so.solve(problem).value == pytest.approx(other.value, abs=1e-6)


def test_the_relaxation_of_fair_pca_is_the_limit_of_small_widths():
    rng = np.random.default_rng(1)
    problem = so.problems.FairPCA([rng.standard_normal((30, 6)) * rng.random(6) for _ in range(5)], 1, "minmax")
    values = [so.solve(so.relax(problem, width)).value for width in (1e-2, 1e-4, 0.0)]
    assert values[0] < values[1] < values[2] <= so.solve(problem).value + 1e-8
    assert values[1] == pytest.approx(values[2], abs=1e-3)
    assert values[2] == pytest.approx(so.dual_bound(problem), abs=1e-6)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: so.Fantope(3, 4), ValueError, "p must lie in"),
        (lambda: so.Fantope(3, 1, -1.0), ValueError, "width"),
        (lambda: so.Fantope(3, 1, 0.1, "gauss"), ValueError, "gaussian"),
        (lambda: so.Fantope([3, 3], 1, weights=[1]), ValueError, "2 blocks"),
        (lambda: so.Fantope([3, 3], [1, 1], groups=[0, 0]), ValueError, "needs a block"),
        (lambda: so.Product(so.Fantope(3, 1)), TypeError, "list of sizes"),
        (lambda: so.Problem(print, so.Fantope(3, 1)), ValueError, "Identity"),
        (lambda: so.solve(quadratic(0, 1.0), "dassp"), ValueError, "secant"),
        (
            lambda: so.solve(so.Problem(print, so.Fantope(2, 1), so.Identity(), so.Affine([np.diag([1, 0])], [1.1]))),
            so.InfeasibleError,
            "attainable",
        ),
    ],
)
def test_bad_input_is_named(make, error, words):
    with pytest.raises(error, match=words):
        make()
