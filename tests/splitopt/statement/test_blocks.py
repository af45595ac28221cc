"""Projections and proximal maps."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import splitopt as so

from instances import hermitian, seeds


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
