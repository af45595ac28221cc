"""Each of 30 documents is a multiple of one of three topics. Orthogonal NMF finds which."""

import numpy as np

import splitopt as so

rng = np.random.default_rng(0)
documents = (0.5 + rng.random((30, 1))) * np.tile(rng.random((3, 40)), (10, 1))

problem = so.problems.OrthogonalNMF(documents, 3)
result = so.solve(problem, tol=1e-6)
print("squared error", result.value, "topics", problem.labels(result))
