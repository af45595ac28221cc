"""How time and memory grow for the sparse eigenproblem, solved to 1e-8 and certified.

python -m benchmarks.general.growth
"""

import resource
import time

from scipy import sparse

import splitopt as so

from . import data, peers


def main(sides=(45, 140, 448)):
    print("| n | solving, s | certifying, s | peak MB | eigsh on the dual, s |\n" + "| --- " * 5 + "|")
    rows = []
    for matrix, ramp in map(data.grid, sides):
        began = time.process_time()
        problem = so.problems.ConstrainedEigenproblem(matrix, 4, [ramp], [1.5])
        result, solved = so.solve(problem), time.process_time()
        assert so.certify(problem, result).optimal
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-6
        rows.append(
            f"| {len(result.x):,} | {solved - began:.2g} | {time.process_time() - solved:.2g} | {megabytes:.0f} |"
        )
    for row, (matrix, ramp) in zip(rows, map(data.grid, sides), strict=True):  # afterwards, so as not to raise the peak
        (run,), began = peers.eigsh_on_the_dual(sparse.csc_array(matrix), ramp, 4, 1.5).values(), time.process_time()
        run(1e-6)
        print(f"{row} {time.process_time() - began:.2g} |", flush=True)


if __name__ == "__main__":
    main()
