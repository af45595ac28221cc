"""The staircase on pose graphs, on thetaG11 and on large max-cut problems.

python -m benchmarks.general.staircases poses POSES_FOLDER
python -m benchmarks.general.staircases theta SDPLIB_FOLDER
python -m benchmarks.general.staircases {torus,random} VERTICES
"""

import resource
import sys
import time
from pathlib import Path

import numpy as np

import splitopt as so

from . import data, sdpa
from .cases import POSES, quadratic_problem

STARTS = 5


def report(name, problem_of, **options):
    began = time.process_time()
    found = so.staircase(problem_of, **options)
    seconds, megabytes = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-6
    value, certificate = found.result.value, found.certificate
    print(
        f"{name}: {value:.9g} at rank {found.rank}, relative gap {certificate.gap / abs(value):.1e}, optimal "
        f"{certificate.optimal}, proved {certificate.proved}, {seconds:.3g} s, peak {megabytes:.0f} MB",
        flush=True,
    )


def poses(folder):
    for name in POSES:
        graph = so.problems.PoseGraph.from_g2o(folder / f"{name}.g2o")
        for seed in range(STARTS):
            report(name, graph.at_rank, x0=graph.manifold.random_point(np.random.default_rng(seed)))


def theta(folder):
    gain, rows, targets = sdpa.read(folder / "thetaG11.dat-s")
    n = gain.shape[0]  # the first n rows set the diagonal to 1
    term = so.Term(so.Traces(rows[n:]), so.Box(targets[n:], targets[n:]))

    def problem_of(rank):
        return quadratic_problem(-gain, so.Oblique(n, rank), term)

    for seed in range(STARTS):
        report("thetaG11", problem_of, seed=seed)
    began = time.process_time()
    value = so.solve(problem_of(70), tol=1e-6).value
    print(f"thetaG11 at rank 70: {value:.9g}, {time.process_time() - began:.3g} s")


def max_cut(kind, n):
    matrix = data.cut_matrix(kind, n)
    report(f"{kind}, {n}", lambda rank: quadratic_problem(matrix, so.Oblique(matrix.shape[0], rank)), rtol=1e-4)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["poses", folder]:
            poses(Path(folder))
        case ["theta", folder]:
            theta(Path(folder))
        case ["torus" | "random" as kind, n]:
            max_cut(kind, int(n))
        case _:
            sys.exit(__doc__)
