"""Reproduce the paper's experiments. Finished runs are kept, so an interrupted command goes on where it stopped.

python -m benchmarks.paper [sweeps] [comparison] [shifts] [dimer] [--quick]
"""

import argparse
from pathlib import Path

from . import comparison, dimer, shifts, sweeps
from .runs import Runs

EXPERIMENTS = {"sweeps": sweeps, "comparison": comparison, "shifts": shifts, "dimer": dimer}


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("experiments", nargs="*", metavar="EXPERIMENT", help="by default, all four")
    parser.add_argument("--quick", action="store_true", help="a small part of each, on coarse grids")
    parser.add_argument("--output", type=Path, default=Path("results/paper"))
    parser.add_argument("--trials", type=int, default=10, help="dimer: trials for each perturbation level, for auto")
    parser.add_argument("--peer-trials", type=int, default=1, help="dimer: the same for the other, costlier, solvers")
    parser.add_argument("--max-iter", type=int, default=600, help="dimer: the cap for DASSP")
    parser.add_argument("--max-outer", type=int, default=60, help="dimer: the cap for the double loops")
    parser.add_argument("--grid-level", type=int, default=1, help="dimer: PySCF's grid level")
    options = parser.parse_args(argv)
    for name in set(options.experiments) - set(EXPERIMENTS):
        parser.error(f"unknown experiment {name!r}; choose from {', '.join(EXPERIMENTS)}")
    folder = options.output / "quick" if options.quick else options.output
    for name in options.experiments or EXPERIMENTS:
        text = EXPERIMENTS[name].run(Runs(folder, name), options)
        (folder / f"{name}.md").write_text(text + "\n", encoding="utf-8")
        print(text, end="\n\n")
    print(f"Tables and plots are in {folder}")


if __name__ == "__main__":
    main()
