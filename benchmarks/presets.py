"""Fifteen varied general problems: how many each preset of the splitting loop solves, and at what cost.

python -m benchmarks.presets [--seed N] [--presets NAME ...]

A run counts as solved if it converges to 1e-6 within 10,000 iterations, to a value within 5% of the lowest that any
preset found. That leaves room for another local minimum. Its work is its evaluations and Hessian products.
"""

import argparse
import statistics
import time
from dataclasses import replace

import numpy as np

import splitopt as so

TOL = 1e-6
MAX_ITER = 10_000
SLACK = 0.05


def symmetric(rng, n):
    a = rng.standard_normal((n, n))
    return (a + a.T) / np.sqrt(2 * n)


def graph(rng, n, degree):
    edges = np.triu(rng.random((n, n)) < degree / n, 1)
    return (edges + edges.T).astype(float)


def form(matrix, manifold, *terms, block=None):
    def objective(x):
        image = matrix @ x
        return so.inner(x, image), 2 * image

    return so.Problem(objective, manifold, so.Identity(), block, terms=terms)


def least_squares(matrix, target):
    def objective(x):
        residual = matrix @ x - target
        return so.inner(residual, residual) / 2, matrix.T @ residual

    return objective


def brockett(rng):
    matrix, weights = symmetric(rng, 150), np.arange(1.0, 7)
    return so.Problem(
        lambda x: (np.vdot(x, matrix @ x * weights), 2 * matrix @ x * weights), so.Stiefel(150, 6), so.Identity()
    )


def procrustes(rng):
    objective = least_squares(rng.standard_normal((40, 20)) * np.geomspace(1, 100, 20), rng.standard_normal((40, 4)))
    return so.Problem(objective, so.Stiefel(20, 4), so.Identity())


def thomson(rng):
    def energy(x):
        squares = 2 - 2 * x @ x.T
        np.fill_diagonal(squares, np.inf)
        inverse = squares**-0.5
        return inverse.sum() / 2, inverse**3 @ x

    return so.Problem(energy, so.Oblique(60, 3), so.Identity())


def barrier(rng):
    rows = rng.standard_normal((40, 6)) + 3 * np.eye(6)[0]
    rows[:, 0] = np.abs(rows[:, 0]) + 1

    def objective(x):
        slack = rows @ x
        return (-np.log(slack).sum(), -rows.T @ (1 / slack)) if slack.min() > 0 else (np.inf, 0 * x)

    return so.Problem(objective, so.Sphere(6), so.Identity())


def rotations(rng, count=40):
    """Each is measured against the next two on a ring."""
    truth, turns = so.Rotations(3, count).random_point(rng), so.Rotations(3)
    matrix = np.zeros((count, 3, count, 3))
    for i, j in ((i, (i + step) % count) for i in range(count) for step in (1, 2)):
        matrix[i, :, j] = -turns.nearest(truth[i] @ truth[j].T + 0.1 * rng.standard_normal((3, 3)))
    matrix = matrix.reshape(3 * count, -1)

    def objective(x):
        image = ((matrix + matrix.T) @ x.reshape(-1, 3)).reshape(x.shape)
        return np.vdot(x, image) / 2, image

    return so.Problem(objective, so.Rotations(3, count), so.Identity())


def generalised(rng):
    return form(symmetric(rng, 40), so.GeneralisedStiefel(np.diag(np.geomspace(1, 1000, 40)), 3))


def beamforming(rng):
    channels = (rng.standard_normal((3, 32)) + 1j * rng.standard_normal((3, 32))) / 8
    wanted, *others = (np.outer(h.conj(), h) for h in channels)
    return form(-wanted, so.Oblique(32, 1, complex=True), so.Term(so.Traces(others), so.Box(lower=3.0)))


def sparse_with_equalities(rng):
    samples = rng.standard_normal((30, 120))
    terms = so.Term(so.Identity(), so.L1(0.6)), so.Term(so.Linear(rng.standard_normal((3, 120))), so.Box(0.0, 0.0))
    return form(-samples.T @ samples / 30, so.Stiefel(120, 3), *terms)


def fused_lasso(rng):
    matrix, signal = rng.standard_normal((60, 40)), np.repeat([0.0, 1.0, 0.0, -2.0], 10)
    jumps = so.Term(so.Linear(np.diff(np.eye(40), axis=0)), so.L1(5.0))
    objective = least_squares(matrix, matrix @ signal + rng.standard_normal(60))
    return so.Problem(objective, so.Euclidean(40), so.Identity(), so.L1(2.0), terms=[jumps])


def blobs(rng):
    return rng.standard_normal((45, 4)) + 4 * np.eye(3, 4).repeat(15, axis=0)


def clustering(rng):
    points = blobs(rng)
    affinity = np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / 8)
    return so.problems.SparseSpectralClustering(affinity, 3, 1e-3)


PROBLEMS = {
    "Brockett's cost": brockett,
    "unbalanced Procrustes": procrustes,
    "Thomson's charges": thomson,
    "a log barrier": barrier,
    "synchronised rotations": rotations,
    "a generalised eigenproblem": generalised,
    "max-cut": lambda rng: form(graph(rng, 200, 4), so.Oblique(200, 21)),
    "graph bisection": lambda rng: so.problems.GraphBisection(graph(rng, 80, 6)),
    "beamforming with floors": beamforming,
    "non-negative PCA": lambda rng: form(symmetric(rng, 80), so.Sphere(80), block=so.Nonnegative()),
    "compressed modes": lambda rng: so.problems.CompressedModes(128, 4, 0.1),
    "sparse PCA with QX = 0": sparse_with_equalities,
    "the fused lasso": fused_lasso,
    "k-means": lambda rng: so.problems.KMeans(blobs(rng), 3),
    "sparse spectral clustering": clustering,
}

PRESETS = {
    "lagrangian": lambda: "lagrangian",
    "damped": lambda: replace(so.method_of_multipliers(), dual_step=so.DampedAscent(0.5)),
    "dassp": lambda: "dassp",
    "unaccelerated": lambda: so.safeguarded_dassp(acceleration=None),
    "dassp-paper": lambda: "dassp-paper",
}


def timed(problem, preset, seed):
    began = time.process_time()
    with np.errstate(all="ignore"):
        result = so.solve(problem, PRESETS[preset](), tol=TOL, max_iter=MAX_ITER, seed=seed, warn=False)
    return result, time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--presets", nargs="+", choices=PRESETS, default=list(PRESETS))
    arguments = parser.parse_args()
    costs = {preset: [] for preset in arguments.presets}
    print(f"| work | {' | '.join(costs)} |\n" + "| --- " * (len(costs) + 1) + "|")
    for name, make in PROBLEMS.items():
        problem = make(np.random.default_rng(arguments.seed))
        runs = {preset: timed(problem, preset, arguments.seed) for preset in costs}
        lowest = min((result.value for result, _ in runs.values() if result.converged), default=0.0)
        cells = []
        for preset, (result, seconds) in runs.items():
            work = result.evaluations + result.hessian_products
            if result.converged and result.value <= lowest + SLACK * abs(lowest):
                costs[preset].append((work, seconds))
                cells.append(str(work))
            else:
                cells.append("a higher minimum" if result.converged else result.status.value)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    for preset, solved in costs.items():
        work, seconds = (statistics.geometric_mean(column) for column in zip(*solved or [(1, 1)], strict=True))
        print(f"{preset}: {len(solved)} solved; geometric means over those: work {work:.0f}, {seconds:.3f} s")


if __name__ == "__main__":
    main()
