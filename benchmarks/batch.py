"""Does a batch scale? The same small jobs on one worker, on two, and on a Dask cluster of two on this machine.

python -m benchmarks.batch [--count 200]
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import chem

from . import molecules


def write_jobs(folder, count, basis="6-31g"):
    """Distorted water molecules, each with its own charge on oxygen."""
    rng = np.random.default_rng(0)
    for k in range(count):
        atoms = [(symbol, position + 0.05 * rng.standard_normal(3)) for symbol, position in molecules.water()]
        geometry = "; ".join(f"{symbol} {x:.6f} {y:.6f} {z:.6f}" for symbol, (x, y, z) in atoms)
        settings = f'geometry = "{geometry}"\nbasis = "{basis}"\nxc = "pbe"\norbitals = "restricted"\n'
        (folder / f"water{k:03}.toml").write_text(
            f"{settings}[[constraint]]\natoms = 0\ncharge = {rng.uniform(-0.6, 0):.4f}\n"
        )
    return folder


def main():
    from distributed import LocalCluster

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    with tempfile.TemporaryDirectory() as name:
        folder, found = write_jobs(Path(name), parser.parse_args().count), {}

        def measure(label, **options):
            began = time.perf_counter()
            progress = chem.run_batch(folder, store := folder / f"{len(found)}.db", **options)
            found[label] = (
                time.perf_counter() - began,
                np.array([record["result"]["energy"] for record in chem.Store(store)]),
            )
            (seconds, energies), (base, reference) = found[label], found["one worker"]
            print(
                f"{label}: {progress.done} done in {seconds:.1f} s, {base / seconds:.2f} times as fast, "
                f"energies within {abs(energies - reference).max():.0e} Eh",
                flush=True,
            )

        measure("one worker", workers=1)
        measure("two local workers", workers=2)
        options = {
            "n_workers": 2,
            "threads_per_worker": 1,
            "host": "127.0.0.1",
            "dashboard_address": None,
            "local_directory": name,
        }
        with LocalCluster(**options) as cluster, cluster.get_client() as client:
            measure("two Dask workers", executor=client.get_executor())


if __name__ == "__main__":
    main()
