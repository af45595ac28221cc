"""A robot drives three laps with drifting odometry, and recognises some places. Draws pose_graph.png."""

import numpy as np

import splitopt as so
from splitopt.plotting import new_figure

rng, lap, n = np.random.default_rng(0), 60, 180
phase = 2 * np.pi * np.arange(n) / lap
places = (10 + 2 * np.cos(4 * phase) + np.arange(n) / lap) * np.exp(1j * phase)  # as complex numbers
headings = np.angle(np.gradient(places))

edges = np.array([(k, k + 1) for k in range(n - 1)] + [(k, k + lap) for k in range(0, n - lap, 10)])
i, j = edges.T
turns = headings[j] - headings[i] + 0.04 * rng.standard_normal(len(edges))
moves = (places[j] - places[i]) * np.exp(-1j * headings[i])
shifts = np.column_stack([moves.real, moves.imag]) + 0.05 * rng.standard_normal((len(edges), 2))
graph = so.problems.PoseGraph(edges, turns, shifts, rotation_weights=300.0, translation_weights=400.0)

local = so.solve(graph, x0=graph.manifold.random_point(rng), tol=1e-3)
found = so.staircase(graph.at_rank, rank=2, x0=local)
result = found.result
print(f"a random start ends at {local.value:.1f}; rank {found.rank} gives {result.value:.4f}, {found.certificate}")

odometry = np.cumsum([0, *(shifts[: n - 1] @ [1, 1j] * np.exp(1j * np.cumsum([0, *turns[: n - 2]])))])
paths = {
    "odometry": np.column_stack([odometry.real, odometry.imag]),
    f"a local minimum, {local.value:.0f}": graph.poses(local)[1],
    f"the certified minimum, {result.value:.1f}": graph.poses(result)[1],
}
figure, (axes,) = new_figure(1, 3, size=(3.2, 3.2))
for axis, (title, path) in zip(axes, paths.items(), strict=True):
    axis.plot(*path.T, linewidth=1)
    axis.plot(*path[edges[n - 1 :]].T, color="tab:red", linewidth=1)
    axis.set(title=title, aspect="equal", adjustable="datalim")
figure.savefig("pose_graph.png")
