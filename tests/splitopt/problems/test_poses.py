"""Pose graphs, and the files that hold them."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import splitopt as so
from splitopt.problems import PoseGraph


def measured(d, noise, n=25):
    """A loop with three chords: the true poses, and the arguments of `PoseGraph`."""
    rng = np.random.default_rng(d)
    rotations, positions = so.Rotations(d, n).random_point(rng), 3 * rng.standard_normal((n, d))
    rotations, positions = rotations[0].T @ rotations, (positions - positions[0]) @ rotations[0]
    edges = np.array([*((k, (k + 1) % n) for k in range(n)), (0, 9), (17, 4), (12, 20)])
    i, j = edges.T
    turns = rotations[i].swapaxes(1, 2) @ rotations[j] + noise * rng.standard_normal((len(i), d, d))
    shifts = np.einsum("kab,ka->kb", rotations[i], positions[j] - positions[i]) + noise * rng.standard_normal(
        (len(i), d)
    )
    weights = rng.uniform(1, 10, (2, len(i)))
    return (rotations, positions), (edges, so.Rotations(d, len(i)).nearest(turns), shifts, *weights)


def cost(poses, arguments):
    r, t = poses
    return sum(
        kappa * so.norm(r[j] - r[i] @ turn) ** 2 + tau * so.norm(t[j] - t[i] - r[i] @ shift) ** 2
        for (i, j), turn, shift, kappa, tau in zip(*arguments, strict=True)
    )


@pytest.mark.parametrize("d", [2, 3])
def test_exact_measurements_give_the_poses_back(d):
    truth, arguments = measured(d, 0.0)
    graph = PoseGraph(*arguments)
    result = so.solve(graph)
    assert so.norm(graph.poses(result) - truth) < 1e-9
    assert so.certify(graph, result)


@pytest.mark.parametrize("d", [2, 3])
def test_the_chordal_start_and_the_staircase_from_a_twisted_one_reach_the_same_certified_poses(d):
    _, arguments = measured(d, 0.03)
    arguments = (*(each[:25] for each in arguments[:4]), np.full(25, 0.01))  # the loop alone, held by its rotations
    graph = PoseGraph(*arguments)
    result = so.solve(graph)
    twists = Rotation.from_rotvec(np.outer(np.arange(25), [0, 0, 2 * np.pi / 25])).as_matrix()[:, :d, :d]
    found = so.staircase(graph.at_rank, x0=[twists @ result.x[0], result.x[1]])
    assert so.check_gradient(graph.at_rank(d + 1))
    assert result.evaluations < 25
    assert so.certify(graph, result).optimal
    assert found.certificate.optimal
    assert found.rank > d
    assert cost(graph.poses(found.result), arguments) == pytest.approx(result.value)


def test_a_users_own_statement_with_free_translation_is_certified_too():
    graph = PoseGraph(*measured(2, 0.03)[1])

    def objective(x):
        value, (turns, shifts) = graph.objective(so.Parts([x[0], x[1] - x[1][0]]))
        shifts[0] -= shifts.sum(axis=0)
        return value, (turns, shifts)

    problem = so.Problem(objective, graph.manifold, so.Identity())
    certificate = so.certify(problem, so.solve(problem, x0=graph.guess() + [0.0, 5.0]))  # noqa: RUF005
    assert certificate.optimal
    assert certificate.bound == pytest.approx(so.solve(graph).value, abs=1e-6)


def as_g2o(edges, turns, shifts, kappa, tau):
    d, lines = shifts.shape[1], []
    for (i, j), turn, shift, k, t in zip(10 * edges + 7, turns, shifts, kappa, tau, strict=True):
        angles = [np.arctan2(turn[1, 0], turn[0, 0])] if d == 2 else Rotation.from_matrix(turn).as_quat()
        information = np.diag([2 * t / 3, 2 * t, k] if d == 2 else [t, 2 * t / 3, 2 * t, 2 * k, 4 * k, 4 * k / 3])
        numbers = [*shift, *angles, *information[np.triu_indices(len(information))]]
        lines.append(f"{'EDGE_SE2' if d == 2 else 'EDGE_SE3:QUAT'} {i} {j} {' '.join(map(str, numbers))}")
    return lines


@pytest.mark.parametrize(("d", "encoding", "end"), [(2, "utf-8-sig", "\r\n"), (3, "utf-16", "\n"), (2, "cp1252", "\r")])
def test_a_file_gives_the_same_problem_as_its_arrays(d, encoding, end, tmp_path):
    truth, arguments = measured(d, 0.1)
    (path := tmp_path / "loop.g2o").write_bytes(end.join(["# café", "FIX 7", "", *as_g2o(*arguments)]).encode(encoding))
    graph = PoseGraph.from_g2o(path)
    assert graph.ids.tolist() == list(range(7, 250, 10))
    assert graph.objective(so.Parts(truth))[0] == pytest.approx(cost(truth, arguments))


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("EDGE_SE2 1 2 1 0 0 1 0 0 1", "needs 11 numbers, but has 9"),
        ("EDGE_SE2 1 2 1,5 0 0 1 0 0 1 0 1", "'1,5' is not a finite number"),
        ("EDGE_SE2 1 2 nan 0 0 1 0 0 1 0 1", "'nan' is not a finite number"),
        ("EDGE_SE2 1 2.5 1 0 0 1 0 0 1 0 1", "not the number of a pose"),
        ("EDGE_SE2 1 1 1 0 0 1 0 0 1 0 1", "to itself"),
        ("EDGE_SE2 1 2 1 0 0 1 2 0 1 0 1", "not positive definite"),
        ("EDGE_SE2 1 2 1 0 0 1 0 0 1 0 0", "not positive definite"),
        ("EDGE_SE2 5 6 1 0 0 1 0 0 1 0 1", "not connected"),
        ("EDGE_SE2_XY 1 2 1 0 1 0 1", "is not one of"),
        ("VERTEX_SE3:QUAT 1 0 0 0 0 0 0 1", "earlier lines are for 2"),
        ("VERTEX_SE3:QUAT 1 0 0 0 0 0 0 0", "quaternion"),
        ("VERTEX_SE2 0 0 0 0", "given already on line 1"),
        ("VERTEX_SE2 9 0 0 0", "no edge measures pose 9"),
    ],
)
def test_a_broken_file_names_its_line(line, reason, tmp_path):
    (path := tmp_path / "broken.g2o").write_text(f"VERTEX_SE2 0 0 0 0\nEDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n\n{line}\n")
    with pytest.raises(ValueError, match=f"broken.g2o, line 4: .*{reason}"):
        PoseGraph.from_g2o(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"edges": [[0, 1], [2, 3]]}, "edge 1: the graph is not connected"),
        ({"edges": [[0.0, 1], [1, 2]]}, "must be integers"),
        ({"rotations": [np.eye(2), np.diag([1, -1])]}, r"rotations\[1\] is not a rotation"),
        ({"translations": np.ones((2, 3))}, "rotations has shape"),
        ({"rotation_weights": [1, 0]}, "must be a positive number"),
    ],
)
def test_bad_arrays_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        PoseGraph(**{"edges": [[0, 1], [1, 2]], "rotations": [0.1, 0.2], "translations": np.eye(2)} | change)
