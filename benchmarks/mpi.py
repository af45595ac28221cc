"""Running a peer on one MPI process for each core."""

import os
import shutil
import subprocess
import time

from pyscf import lib

LONGEST = 1800  # seconds


def installed(program):
    return bool(shutil.which(program) and shutil.which("mpirun"))


def timed(program, argument, folder):
    """The seconds, and what it printed."""
    as_root = ["--allow-run-as-root"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = ["mpirun", *as_root, "-np", str(lib.num_threads()), program, argument]
    began, serial = time.perf_counter(), os.environ | {"OMP_NUM_THREADS": "1"}
    output = subprocess.run(
        command, cwd=folder, env=serial, timeout=LONGEST, capture_output=True, text=True, check=True
    ).stdout
    return time.perf_counter() - began, output
