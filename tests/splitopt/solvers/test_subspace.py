"""Sparse and low-rank problems, against dense eigenvalues and without a dense matrix of their own."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import splitopt as so
from splitopt.problems import ConstrainedEigenproblem, FairPCA, GraphBisection

N = 220
RING = sparse.diags_array([-1.0, -1, 2, -1, -1], offsets=[1 - N, -1, 0, 1, N - 1], shape=(N, N))
RAMP = sparse.diags_array(np.linspace(0, 1, N))
DEEP = sparse.coo_array(([1.0], ([5], [5])), (N, N))


def scattered(seed, phase=1.0):
    rng = np.random.default_rng(seed)
    half = sparse.csr_array(phase * rng.standard_normal((N, N)) * (rng.random((N, N)) < 0.02))
    return half + half.conj().T


def grid(side):
    chain = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    matrix = sparse.kronsum(chain, chain) + sparse.diags_array(0.05 * np.random.default_rng(0).random(side**2))
    return ConstrainedEigenproblem(matrix, 4, [sparse.diags_array(np.linspace(0, 1, side**2))], [1.5])


def dense_bound(problem, result):
    mu, x = result.multipliers, result.x if isinstance(result.x, so.Parts) else [result.x]
    matrices = problem.objective(result.y)[1] + problem.block.subgradient(mu)
    pairs = zip(matrices if isinstance(result.x, so.Parts) else [matrices], x, strict=True)
    levels = sum(np.linalg.eigvalsh(matrix)[: part.shape[1]].sum() for matrix, part in pairs)
    return problem.constant + levels - mu @ problem.block.targets(0 * mu, mu)


def groups(count):
    rng = np.random.default_rng(count)
    return [rng.standard_normal((20, N)) * rng.random(N) for _ in range(count)]


CASES = {
    "degenerate": lambda: ConstrainedEigenproblem(RING, 2),
    "scattered": lambda: ConstrainedEigenproblem(scattered(0), 3, [scattered(1), scattered(2)], [1, -2]),
    "complex": lambda: ConstrainedEigenproblem(scattered(0, 1 + 1j), 2, [scattered(1)], [1]),
    "bounds": lambda: ConstrainedEigenproblem(scattered(0), 2, [scattered(1), RAMP], lower=[2, -5], upper=[np.inf, 5]),
    "closed gap": lambda: ConstrainedEigenproblem(sparse.diags_array(np.cos(np.arange(N))), 3, [RAMP], [0.7]),
    "redundant": lambda: ConstrainedEigenproblem(RING, 2, [RAMP, sparse.eye_array(N) - RAMP], [0.6, 1.4]),
    "operators": lambda: ConstrainedEigenproblem(aslinearoperator(RING), 3, [aslinearoperator(RAMP)], [1]),
    "deep level": lambda: ConstrainedEigenproblem(scattered(0) - 100 * DEEP, 3, [RAMP], [1]),
    "deep level on a mesh": lambda: ConstrainedEigenproblem(RING - 100 * DEEP, 3, [RAMP], [1]),
    "small constraint": lambda: ConstrainedEigenproblem(scattered(0), 2, [1e-6 * RAMP], [6e-7]),
    "large constraint": lambda: ConstrainedEigenproblem(scattered(0), 2, [1e6 * RAMP], [6e5]),
    "uncentred": lambda: FairPCA(list(np.random.default_rng(0).random((2, 30, N))), 3),
    "equal losses": lambda: FairPCA(groups(2), 3),
    "largest loss": lambda: FairPCA(groups(3), 2, "minmax"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_result_meets_the_dense_dual_bound(name):
    problem = CASES[name]()
    assert problem.factored() is not None
    result = so.solve(problem)
    certificate, bound = so.certify(problem, result), dense_bound(problem, result)
    assert certificate.optimal
    assert [result.value, certificate.bound] == pytest.approx([bound] * 2, abs=1e-6)
    assert problem.block.violation(result.y, result.multipliers) <= 1e-8


def test_fair_losses_are_those_of_the_covariances():
    problem = FairPCA(data := groups(2), 3)
    result = so.solve(problem)
    losses = [(np.linalg.svd(g, compute_uv=False)[:3] ** 2).sum() / 20 - so.norm(g @ result.x) ** 2 / 20 for g in data]
    assert [*problem.losses(result), *losses] == pytest.approx([result.value] * 4, abs=1e-7)


def test_a_problem_and_its_result_are_pickled_without_a_dense_matrix():
    problem = FairPCA(groups(2), 3)
    result = so.solve(problem)
    assert len(stored := pickle.dumps((problem, result))) < 8 * N**2
    assert np.allclose(pickle.loads(stored)[1].y, result.x @ result.x.T)


def test_a_run_at_the_limit_of_rounding_is_finished_densely():
    result = so.solve(FairPCA(list(600 * np.random.default_rng(0).standard_normal((2, 30, N))), 3))
    assert result.converged
    assert [record.iteration for record in result.history] == list(range(result.iterations + 1))


def test_a_higher_stationary_start_is_left():
    levels, vectors = np.linalg.eigh((matrix := RING + RAMP).toarray())
    problem, start = ConstrainedEigenproblem(matrix, 2), vectors[:, [0, 2]]
    assert so.solve(problem, x0=start).value == pytest.approx(levels[:2].sum(), abs=1e-10)
    stuck = so.solve(problem, "lagrangian", x0=start)
    assert stuck.converged
    assert so.certify(problem, stuck).gap == pytest.approx(levels[2] - levels[1])


def test_the_best_dual_bound_is_found_from_nothing():
    problem = CASES["scattered"]()
    assert so.dual_bound(problem) == pytest.approx(so.solve(problem).value, abs=1e-6)


def test_targets_out_of_reach_are_refused():
    with pytest.raises(so.InfeasibleError, match=r"cannot reach 2\.5"):
        so.solve(ConstrainedEigenproblem(RING, 2, [RAMP], [2.5]))
    with pytest.raises(so.InfeasibleError, match="contradict"):
        so.solve(ConstrainedEigenproblem(RING, 2, [RAMP, RAMP @ RAMP], [1, 0.1]))


def test_a_changed_problem_is_solved_as_it_now_is():
    scaled, bounded = ConstrainedEigenproblem(RING + RAMP, 1), ConstrainedEigenproblem(RING + RAMP, 1)
    plain = so.solve(scaled).value
    scaled.matrix[:] *= 2
    bounded.block = so.Affine([RAMP], [0.5])
    assert so.solve(scaled).value == pytest.approx(2 * plain)
    assert so.solve(bounded).value == pytest.approx(0.5)


def expander(n):
    half = sparse.coo_array((np.ones(3 * n), np.random.default_rng(0).integers(n, size=(2, 3 * n))), (n, n))
    return half + half.T


@pytest.mark.parametrize(
    "make",
    [
        lambda: grid(45),  # it has a second minimum, in which the fifth level takes the place of the fourth
        lambda: FairPCA(list(np.random.default_rng(0).standard_normal((2, 15, 2025))), 2),
        lambda: GraphBisection(expander(2025), rank=16),
    ],
)
def test_solving_and_certifying_form_no_dense_matrix(make):
    tracemalloc.start()
    try:
        problem = make()
        assert so.certify(problem, so.solve(problem, tol=1e-6), tol=1e-5).optimal
        assert tracemalloc.get_traced_memory()[1] < 8 * 2025**2
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("alignment", [so.Gram(), so.Identity()])
def test_max_cut_of_an_odd_cycle_gets_its_known_bound(alignment):
    ring = np.roll(np.eye(5), 1, axis=0) + np.roll(np.eye(5), -1, axis=0)
    matrix, known = (ring - 2 * np.eye(5)) / 4, -2.5 * (1 + np.cos(np.pi / 5))

    def objective(y):
        return (np.vdot(matrix, y), matrix) if alignment == so.Gram() else (np.vdot(y, matrix @ y), 2 * matrix @ y)

    wide, narrow = (so.Problem(objective, so.Oblique(5, rank), alignment) for rank in (3, 1))
    assert (certificate := so.certify(wide, so.solve(wide))).optimal
    assert certificate.bound == pytest.approx(known)
    assert not (certificate := so.certify(narrow, so.solve(narrow))).optimal
    assert certificate.bound <= known


def test_a_complete_graph_is_certified_though_its_slack_matrix_vanishes():
    problem = GraphBisection(1 - np.eye(N), 4)
    assert so.certify(problem, so.solve(problem)).bound == pytest.approx(N**2 / 4)


def test_unit_rows_with_another_objective_get_no_bound():
    problem = so.Problem(lambda y: ((y**4).sum(), 4 * y**3), so.Oblique(4, 2), so.Identity())
    with pytest.raises(ValueError, match="of the form"):
        so.certify(problem, so.solve(problem))
