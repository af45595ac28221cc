"""Two components hide in four variables each, among 40. An ℓ1 term finds them."""

import numpy as np

import splitopt as so

rng = np.random.default_rng(0)
planted = np.kron(np.eye(2, 10), np.ones(4) / 2)
data = rng.standard_normal((400, 2)) * [4, 3] @ planted + rng.standard_normal((400, 40))

result = so.multistart(so.problems.SparsePCA(data, 2, weight=2.0), starts=4)
for column in result.block_point.T:
    print("variables", np.flatnonzero(column))
