"""Three clouds of points, clustered through the orthonormal form of k-means."""

import numpy as np

import splitopt as so

rng = np.random.default_rng(0)
points = np.repeat(5 * np.eye(3), 20, axis=0) + rng.standard_normal((60, 3))

problem = so.problems.KMeans(points, 3)
result = so.solve(problem, tol=1e-6)
print("sum of squares", result.value, "labels", problem.labels(result))
