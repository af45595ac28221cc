"""An ℓ1 term on XXᵀ sharpens the blocks that spectral clustering looks for. Draws clustering.png."""

import numpy as np
from matplotlib.figure import Figure

import splitopt as so

rng = np.random.default_rng(0)
points = np.repeat([[0, 0], [4, 0], [2, 3.5]], 20, axis=0) + 0.9 * rng.standard_normal((60, 2))
affinity = np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / 8)

problem = so.problems.SparseSpectralClustering(affinity, 3, weight=5e-3)
result = so.solve(problem, tol=1e-6)
print("cluster sizes", np.bincount(problem.labels(result)))

figure = Figure(figsize=(9, 3), layout="constrained")
scatter, plain, sparse = figure.subplots(1, 3)
scatter.scatter(*points.T, c=problem.labels(result))
for axis, projector, title in ((plain, problem.guess(), "|XXᵀ|, plain"), (sparse, result.y, "|XXᵀ|, sparse")):
    axis.imshow(abs(projector), cmap="Greys")
    axis.set_title(title)
figure.savefig("clustering.png")
