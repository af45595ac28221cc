"""Problems from outside chemistry, each beside its best peer.

python -m benchmarks.general SDPLIB_FOLDER [--poses FOLDER] [--release FOLDER] [--only NAME ...]

The peers come with `pip install -e .[peers]`. Two problems have no outside peer, and are compared with an earlier
splitopt in the `--release` folder. Every solver gets the loosest tolerance at which it reaches the same accuracy.
"""

import argparse
import statistics
from pathlib import Path

from .. import kernels
from . import released
from .cases import CASES, OUTSIDE_THE_MEAN, POSES
from .timing import time_to_accuracy


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sdplib", type=Path, help="a folder with mcp100, theta1 and maxG11 as .dat-s files")
    parser.add_argument("--poses", type=Path, help="with CSAIL.g2o and intel.g2o; by default `poses` beside the first")
    parser.add_argument("--release", type=Path)
    parser.add_argument("--only", nargs="+", choices=CASES, default=CASES)
    arguments, ratios = parser.parse_args(), []
    print(kernels())
    print("| problem | value | splitopt, s | best peer | its time, s | ratio |\n" + "| --- " * 6 + "|")
    for name in arguments.only:
        folder = (arguments.poses or arguments.sdplib.parent / "poses") if name in POSES else arguments.sdplib
        if name in POSES and not folder.is_dir():
            print(f"| {name} | left out: there is no folder {folder} |")
            continue
        ours, peers = CASES[name](folder)
        reference = ours(1e-8)[0]
        seconds, times = time_to_accuracy(ours, reference), {}
        for peer, run in peers.items():
            times[peer] = time_to_accuracy(run, reference)
        if peers and name not in OUTSIDE_THE_MEAN:
            ratios.append(seconds / min(times.values()))
        elif arguments.release and not peers:
            times["earlier release"] = released.measure(arguments.release, name, reference)
        best = min(times, key=times.get, default=None)
        beside = f"{best} | {times[best]:.3g} | {seconds / times[best]:.2f}" if best else " | | "
        print(f"| {name} | {reference:.8g} | {seconds:.3g} | {beside} |", flush=True)
    if ratios:
        mean = statistics.geometric_mean(ratios)
        print(f"over outside peers, but for theta1: geometric mean {mean:.2f}, worst {max(ratios):.2f}")


if __name__ == "__main__":
    main()
