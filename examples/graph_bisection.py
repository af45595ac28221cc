"""Cut a random geometric graph into equal halves. Draws bisection.png."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

import splitopt as so

points = np.random.default_rng(0).random((120, 2)) * [2, 1]
adjacency = (np.linalg.norm(points[:, None] - points, axis=2) < 0.25) & ~np.eye(120, dtype=bool)

problem = so.problems.GraphBisection(adjacency)
result = so.solve(problem, tol=1e-6)
side = problem.partition(result)
print(f"the cut has {problem.cut(side):.0f} edges, and the relaxation gives {result.value:.2f}")

figure = Figure(figsize=(6, 3.2), layout="constrained")
axis = figure.subplots()
edges = np.argwhere(np.triu(adjacency))
axis.add_collection(LineCollection(points[edges], colors=["red" if side[i] != side[j] else "0.85" for i, j in edges]))
axis.scatter(*points.T, c=side, cmap="cividis", s=18, zorder=2)
figure.savefig("bisection.png")
