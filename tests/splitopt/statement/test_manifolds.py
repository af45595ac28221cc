"""The manifolds."""

import numpy as np
import pymanopt.manifolds
import pytest
from hypothesis import given

import splitopt as so
from splitopt.linalg.arrays import gaussian

from instances import seeds

MANIFOLDS = [
    so.Stiefel(6, 2),
    so.Stiefel(5, 2, complex=True),
    so.Stiefel(3, 3),
    so.Oblique(5, 3),
    so.Oblique(4, 2, complex=True),
    so.Product(so.Stiefel(4, 2), so.Stiefel(3, 0), so.Oblique(3, 2)),
    so.from_pymanopt(pymanopt.manifolds.Sphere(5)),
    so.from_pymanopt(pymanopt.manifolds.SpecialOrthogonalGroup(3)),
    so.from_pymanopt(pymanopt.manifolds.Product([pymanopt.manifolds.Stiefel(4, 2), pymanopt.manifolds.Euclidean(3)])),
]


@pytest.mark.parametrize("manifold", MANIFOLDS)
@given(seeds)
def test_tangent_projection_is_orthogonal_and_the_retraction_follows_it(manifold, seed):
    rng = np.random.default_rng(seed)
    x = manifold.random_point(rng)
    vector = gaussian(x, rng)
    tangent = manifold.project(x, vector)
    assert so.norm(manifold.project(x, tangent) - tangent) < 1e-12
    assert abs(so.inner(vector - tangent, manifold.project(x, gaussian(x, rng)))) < 1e-11
    assert so.norm(manifold.retract(x, 1e-6 * tangent) - x - 1e-6 * tangent) < 1e-10


@pytest.mark.parametrize("manifold", [m for m in MANIFOLDS if m.has_nearest])
@given(seeds)
def test_nearest_point_beats_other_points(manifold, seed):
    rng = np.random.default_rng(seed)
    target = gaussian(manifold.random_point(rng), rng)
    nearest = manifold.nearest(target)
    assert so.norm(manifold.project(nearest, target - nearest)) < 1e-10
    assert all(so.norm(nearest - target) <= so.norm(manifold.random_point(rng) - target) + 1e-12 for _ in range(20))


def test_pymanopt_manifolds_leave_the_global_generator_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (MANIFOLDS[6].random_point(np.random.default_rng(1)) for _ in range(2))
    assert np.array_equal(first, second)
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002


@pytest.mark.parametrize(
    "manifold", [pymanopt.manifolds.SymmetricPositiveDefinite(3), pymanopt.manifolds.FixedRankEmbedded(4, 3, 1)]
)
def test_manifolds_that_are_not_embedded_arrays_are_refused(manifold):
    with pytest.raises(ValueError, match="not embedded"):
        so.from_pymanopt(manifold)
