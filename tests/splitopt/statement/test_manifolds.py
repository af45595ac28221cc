"""The manifolds."""

import numpy as np
import pymanopt.manifolds
import pytest
import scipy.linalg
from hypothesis import given

import splitopt as so
from splitopt.linalg.arrays import gaussian

from instances import hermitian, seeds

METRIC = np.diag(np.arange(2.0, 7)) + 0.5
WRAPPED = [
    pymanopt.manifolds.Sphere(5),
    pymanopt.manifolds.SpecialOrthogonalGroup(3),
    pymanopt.manifolds.Product([pymanopt.manifolds.Stiefel(4, 2), pymanopt.manifolds.Euclidean(3)]),
    pymanopt.manifolds.Grassmann(4, 2, k=2),
    pymanopt.manifolds.UnitaryGroup(2, k=2),
    pymanopt.manifolds.SpecialHermitianPositiveDefinite(2, k=2),
]


@pytest.mark.parametrize("manifold", [*map(so.from_pymanopt, WRAPPED), so.Rotations(2), so.Rotations(2, 3)])
def test_the_projection_is_orthogonal_and_the_retraction_follows_it_where_the_laws_do_not_look(manifold):
    rng = np.random.default_rng(0)
    x = manifold.random_point(rng)
    vector = gaussian(x, rng)
    tangent = manifold.project(x, vector)
    assert so.norm(manifold.project(x, tangent) - tangent) < 1e-12
    assert abs(so.inner(vector - tangent, manifold.project(x, gaussian(x, rng)))) < 1e-11
    assert so.norm(manifold.retract(x, 1e-6 * tangent) - x - 1e-6 * tangent) < 1e-10


def test_pymanopt_manifolds_leave_the_global_generator_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (so.from_pymanopt(WRAPPED[0]).random_point(np.random.default_rng(1)) for _ in range(2))
    assert np.array_equal(first, second)
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002


@pytest.mark.parametrize("length", [0.0, 1e-5, 0.3, 2.0, 50.0])
def test_a_stack_moves_as_its_matrices_do_one_by_one(length):
    rng = np.random.default_rng(0)
    stack, single = so.Stiefel(5, 3, complex=True, count=4), so.Stiefel(5, 3, complex=True)
    x = stack.random_point(rng)
    vector = length * gaussian(x, rng)
    expected = [single.retract(a, single.project(a, b)) for a, b in zip(x, vector, strict=True)]
    assert np.abs(stack.retract(x, stack.project(x, vector)) - expected).max() < 1e-13


@given(seeds)
def test_long_steps_stay_on_the_manifold(seed):
    rng = np.random.default_rng(seed)

    def moved(manifold):
        x = manifold.random_point(rng)
        return manifold.retract(x, manifold.project(x, 3 * gaussian(x, rng)))

    frame, turns = moved(so.GeneralisedStiefel(METRIC, 2)), moved(so.Rotations(3, 4))
    assert np.allclose(frame.T @ METRIC @ frame, np.eye(2), atol=1e-12)
    assert np.allclose(turns @ turns.swapaxes(1, 2), np.eye(3), atol=1e-12)
    assert np.allclose(np.linalg.det(turns), 1)
    assert so.norm(moved(so.Sphere(3, 2))) == pytest.approx(1)


def test_generalised_frames_give_the_generalised_eigenvalues():
    matrix = hermitian(np.random.default_rng(0), 5)
    problem = so.Problem(
        lambda y: (np.vdot(y, matrix @ y), 2 * matrix @ y), so.GeneralisedStiefel(METRIC, 2), so.Identity()
    )
    assert so.solve(problem).value == pytest.approx(scipy.linalg.eigvalsh(matrix, METRIC)[:2].sum(), abs=1e-10)


@pytest.mark.parametrize(
    "manifold", [pymanopt.manifolds.Grassmann(4, 2), pymanopt.manifolds.ComplexGrassmann(4, 2), so.Rotations(3, 6)]
)
def test_a_target_that_differs_only_by_a_rotation_is_reached(manifold):
    manifold = manifold if isinstance(manifold, so.Manifold) else so.from_pymanopt(manifold)
    start = manifold.random_point(np.random.default_rng(0))
    wanted = start @ scipy.linalg.block_diag([[0, -1.0], [1, 0]], np.eye(start.shape[-1] - 2))
    problem = so.Problem(lambda y: (so.norm(y - wanted) ** 2, 2 * (y - wanted)), manifold, so.Identity())
    assert so.solve(problem, x0=start).value < 1e-14
