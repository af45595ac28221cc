"""Problems with the Identity alignment: compressed modes against published counts, Anderson's gain, and memory.

python -m benchmarks.nonsmooth
"""

import itertools
import resource
import statistics
import time

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

import splitopt as so

# ManPG-Ada's value and mean iterations, from Table 1 of the ManPQN paper.
PUBLISHED = {64: (1.424, 348), 128: (1.885, 801), 256: (2.489, 1663), 512: (3.286, 3983)}
STARTS = 10


def manpg_measure(problem, x, gradient, t):
    """‖V/t‖² for ManPG's step V, the proximal gradient step within the tangent space. It is found from its dual."""
    p = x.shape[1]

    def step(flat):
        multiplier = flat.reshape(p, p) + flat.reshape(p, p).T
        slope = gradient - x @ multiplier
        return problem.block.prox(x - t * slope, t) - x, slope

    def negated_dual(flat):
        v, slope = step(flat)
        value = np.vdot(slope, v) + np.vdot(v, v) / (2 * t) + problem.block.cost(x + v)
        return -value / t, (x.T @ v + v.T @ x).ravel() / t

    start = x.T @ (gradient + problem.block.weight * np.sign(x)) / 2
    best = minimize(negated_dual, start.ravel(), jac=True, method="BFGS", options={"gtol": 1e-9}).x
    return so.norm(step(best)[0] / t) ** 2


def modes(n, seed, solver="auto"):
    """The value and the evaluations when ManPG's own stopping rule first holds, with its step t = 1/L."""
    problem, threshold, found = so.problems.CompressedModes(n, 4, 0.1), 1e-8 * n * 4, []

    def stop(point):
        near = point.stationarity**2 < 100 * threshold
        if near and manpg_measure(problem, point.x, point.gradient, (50 / n) ** 2 / 4) < threshold:
            found.extend([point.value, point.evaluations])
            raise StopIteration

    so.solve(problem, solver, seed=seed, callback=stop, warn=False)
    return found


def many_modes(seeds=3):
    """Many columns have a slow tail."""
    cases = itertools.product(range(2, 11), (0.05, 0.1, 0.2, 0.3), range(seeds))
    results = [
        so.solve(so.problems.CompressedModes(128, p, w), tol=1e-5, seed=seed, warn=False) for p, w, seed in cases
    ]
    counts = [result.evaluations for result in results]
    print(
        f"n = 128, p = 2 to 10: {sum(result.converged for result in results)} of {len(results)} converge to 1e-5; "
        f"evaluations: median {statistics.median(counts):.0f}, most {max(counts)}; "
        f"Hessian products: median {statistics.median(result.hessian_products for result in results):.0f}"
    )


def large(n=100_000, p=10):
    """Sparse orthonormal columns in the lowest levels of a chain with p deep wells."""
    wells = np.where(np.arange(n) % (n // p) == 0, -4.0, 0.0)
    operator = sparse.diags_array([-np.ones(n - 1), 2 + wells, -np.ones(n - 1)], offsets=[-1, 0, 1]).tocsr()

    def objective(y):
        image = operator @ y
        return np.vdot(y, image), 2 * image

    began = time.perf_counter()
    result = so.solve(so.Problem(objective, so.Stiefel(n, p), so.Identity(), so.L1(1e-3)), tol=1e-3)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-6
    print(
        f"n = {n:,}, p = {p}: {result.status.value} in {result.iterations} iterations "
        f"and {time.perf_counter() - began:.0f} s, peak {megabytes:.0f} MB"
    )


def main():
    print(
        "| n | value: ours, worst | published | evaluations: mean | worst | ManPG-Ada's iterations |\n"
        + "| --- " * 6
        + "|"
    )
    for n, (value, iterations) in PUBLISHED.items():
        values, counts = zip(*(modes(n, seed) for seed in range(STARTS)), strict=True)
        print(
            f"| {n} | {max(values):.4f} | {value} | {statistics.mean(counts):.0f} | {max(counts)} | {iterations} |",
            flush=True,
        )
    gains = []
    for seed in range(STARTS):
        problem = so.problems.SparsePCA(np.random.default_rng(seed).standard_normal((40, 100)), 4, 0.4)
        plain, fast = (
            so.solve(problem, so.safeguarded_dassp(acceleration=a), warn=False) for a in (None, so.Anderson())
        )
        gains.append(plain.iterations / fast.iterations)
    print(
        f"Anderson on sparse PCA: a median of {statistics.median(gains):.1f} times fewer iterations "
        f"({min(gains):.1f} to {max(gains):.1f})"
    )
    many_modes()
    large()


if __name__ == "__main__":
    main()
