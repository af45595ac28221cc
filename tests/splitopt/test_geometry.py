"""Manifolds, alignments and blocks."""

import numpy as np
import pymanopt.manifolds
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import splitopt as so
from splitopt.linalg.arrays import gaussian

from instances import feasible_block, hermitian, seeds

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


@given(seeds, st.integers(0, 5), st.booleans())
def test_affine_projections_are_feasible_idempotent_and_orthogonal(seed, m, complex):
    rng = np.random.default_rng(seed)
    block = feasible_block(rng, so.Stiefel(5, 2, complex), m)
    v, other = hermitian(rng, 5, complex), hermitian(rng, 5, complex)
    y, tangent = block.project(v), block.project_tangent(v)
    np.testing.assert_allclose(block.measure(y), block.lower, atol=1e-11)
    np.testing.assert_allclose(block.measure(tangent), 0, atol=1e-11)
    np.testing.assert_allclose(block.project(y), y, atol=1e-11)
    np.testing.assert_allclose(block.project_tangent(tangent), tangent, atol=1e-11)
    assert abs(so.inner(v - y, block.project(other) - y)) < 1e-10
    assert abs(so.inner(v - tangent, block.project_tangent(other))) < 1e-10


def blocks(rng):
    matrices = rng.standard_normal((4, 4, 3))
    matrices[3] = matrices[0] - matrices[1]
    ball = so.Proximal(lambda v, step: v / max(1.0, np.linalg.norm(v)))
    bounded = so.Affine(matrices, lower=[-1, 0.5, -np.inf, -3], upper=[1, 0.5, -1, np.inf])
    return [so.L1(0.7), so.L1(rng.random((4, 3))), so.Nonnegative(), so.Box(-0.2, rng.random(3)), ball, bounded]


@given(seeds, st.floats(0.1, 10))
def test_proximal_maps_satisfy_the_subgradient_inequality(seed, step):
    rng = np.random.default_rng(seed)
    for block in blocks(rng):
        v = 2 * rng.standard_normal((4, 3))
        y, multipliers = block.resolve(v, step)
        np.testing.assert_allclose(block.subgradient(multipliers) + 0 * v, (v - y) / step, atol=1e-10)
        assert block.violation(y, multipliers) < 1e-9
        for other in (block.prox(rng.standard_normal((4, 3)), 1.0) for _ in range(5)):
            assert block.cost(other) >= block.cost(y) + so.inner(v - y, other - y) / step - 1e-8


def test_complex_l1_shrinks_the_modulus():
    np.testing.assert_allclose(so.L1(1.0).prox(np.array([3 + 4j, 0.5j]), 1.0), [2.4 + 3.2j, 0])


def test_redundant_constraints_get_the_least_norm_multipliers():
    w = hermitian(np.random.default_rng(0), 4)
    _, multipliers = so.Affine([w, 2 * w], [1.0, 2.0]).resolve(np.eye(4), 1.0)
    assert multipliers[1] == pytest.approx(2 * multipliers[0])


def test_sparse_matrices_stay_sparse_and_agree_with_dense_ones():
    matrices = [sparse.eye_array(6, k=k) + sparse.eye_array(6, k=-k) for k in (1, 2)]
    thin, full = so.Affine(matrices, [1, 2]), so.Affine([w.toarray() for w in matrices], [1, 2])
    v = hermitian(np.random.default_rng(0), 6)
    assert sparse.issparse(thin.matrices.rows[0])
    np.testing.assert_allclose(thin.project(v), full.project(v), atol=1e-13)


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
