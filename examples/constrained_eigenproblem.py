"""The three lowest modes of a string, with most of their weight held in its left third."""

import numpy as np

import splitopt as so

n = 90
stiffness = (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)) * n
left = np.diag(np.arange(n) < n // 3).astype(float)

problem = so.problems.ConstrainedEigenproblem(stiffness, 3, [left], lower=2.0)
result = so.solve(problem)
print(f"value {result.value:.6f}, left weight {np.vdot(left, result.y):.3f}, multiplier {result.multipliers[0]:.4f}")
print(so.certify(problem, result))
