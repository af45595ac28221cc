"""A projection is idempotent, orthogonal and of the right rank."""

import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import sparse

import splitopt as so
from splitopt.linalg.arrays import flatten, gaussian, unflatten

from instances import hermitian, seeds
from laws.budget import examples
from laws.splitopt.cases import MANIFOLDS, cases, shapes

SMOOTH = [name for name in MANIFOLDS if name != "fantope"]


def check_projection(project, template, rank):
    basis = np.eye(flatten(template).size)
    matrix = np.array([flatten(project(unflatten(template, unit))) for unit in basis])
    np.testing.assert_allclose(matrix @ matrix, matrix, atol=1e-9)
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-9)
    assert round(np.trace(matrix)) == rank


@examples(60)
@given(shapes())
def test_the_tangent_projection(case):
    dimension = MANIFOLDS[case.manifold].dimension(case.n, case.p, 1 + case.complex)
    check_projection(lambda v: case.set.project(case.anchor, v), case.anchor, dimension)


@examples(60)
@given(shapes(SMOOTH), st.sampled_from([1e-3, 1.0, 30.0]))
def test_a_retraction_follows_the_tangent_and_stays_on_the_manifold(case, length):
    x = case.anchor
    tangent = case.set.project(x, gaussian(x, np.random.default_rng(case.data)))
    tangent = tangent / so.norm(tangent)
    assert case.defect(x + 1e-6 * tangent) < 1e-10
    assert so.norm(case.set.retract(x, 1e-8 * tangent) - x - 1e-8 * tangent) < 1e-12
    assert case.defect(case.set.retract(x, length * tangent)) < 1e-9


@examples(40)
@given(shapes([name for name in MANIFOLDS if name != "flag"]))  # a flag's is only close to the nearest
def test_the_nearest_point_beats_other_points(case):
    assume(case.set.has_nearest)
    rng = np.random.default_rng(case.data)
    target = gaussian(case.anchor, rng)
    nearest = case.set.nearest(target)
    rivals = [case.set.nearest(nearest + size * gaussian(target, rng)) for size in (1e-3, 0.1, 10) * 3]
    assert case.defect(nearest) < 1e-10
    assert so.norm(case.set.nearest(nearest) - nearest) < 1e-10
    assert so.norm(nearest - target) <= min(so.norm(rival - target) for rival in rivals) + 1e-12


@examples(40)
@given(st.integers(3, 6), st.integers(0, 4), st.integers(0, 2), st.booleans(), st.booleans(), seeds)
def test_the_projections_of_an_affine_block(n, independent, redundant, complex, thin, seed):
    rng = np.random.default_rng(seed)
    rows = [hermitian(rng, n, complex) for _ in range(independent)]
    rows += [np.tensordot(rng.standard_normal(independent), rows, 1) for _ in range(redundant if rows else 0)]
    inside, v = hermitian(rng, n, complex), hermitian(rng, n, complex)
    targets = [so.inner(row, inside) for row in rows]
    block = so.Affine(list(map(sparse.csr_array, rows)) if thin else rows, targets)
    y = block.project(v)
    check_projection(block.project_tangent, v, flatten(v).size - independent)
    np.testing.assert_allclose([so.inner(row, y) for row in rows], targets, atol=1e-8)
    np.testing.assert_allclose(y, inside + block.project_tangent(v - inside), atol=1e-8)


@examples(60)
@given(cases(), st.sampled_from([1e-2, 1.0, 1e2]))
def test_a_proximal_map_satisfies_the_subgradient_inequality(case, step):
    problem, rng = case.problem, np.random.default_rng(case.data)
    for part in [problem, *problem.terms]:
        block, template = part.block, part.alignment(case.anchor)
        space = so.Gram() if case.manifold == "fantope" else part.alignment
        v, *others = (space.restrict(2 * gaussian(template, rng)) for _ in range(5))
        y, multipliers = block.resolve(v, step)
        assert so.norm(step * block.subgradient(multipliers) - (v - y)) < 1e-8
        for other in [template, *(block.prox(other, 1.0) for other in others)]:
            assert step * (block.cost(other) - block.cost(y)) >= so.inner(v - y, other - y) - 1e-7
