"""An ℓ1 term turns the plane waves of a free particle into localised modes. Draws compressed_modes.png."""

import numpy as np
from matplotlib.figure import Figure

import splitopt as so

n = 256
result = so.solve(so.problems.CompressedModes(n, 4, weight=0.1), tol=1e-5)
print(f"value {result.value:.4f} after {result.iterations} iterations")

figure = Figure(figsize=(7, 2.6), layout="constrained")
axis = figure.subplots()
axis.plot(np.arange(n) * 50 / n, result.x * np.sign(result.x.sum(axis=0)))
axis.set(xlabel="position", ylabel="mode")
figure.savefig("compressed_modes.png")
