"""NWChem's constrained DFT, with its default settings, on one process for each core."""

import os
import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from pyscf import lib

INPUT = """start state
memory 3000 mb
charge 1
geometry noautoz noautosym nocenter
{geometry}
end
basis spherical
  * library {basis}
end
dft
  xc {xc}
  odft
  mult 2
  convergence nolevelshifting
  cdft 1 {half} charge 1.0 pop lowdin
end
task dft energy
"""


def installed():
    return bool(shutil.which("nwchem") and shutil.which("mpirun"))


def hole(atoms, basis, xc):
    """The seconds and the energy of a cation with its charge on the first half of the atoms."""
    geometry = "\n".join(f"  {symbol} {x:.10f} {y:.10f} {z:.10f}" for symbol, (x, y, z) in atoms)
    as_root = ["--allow-run-as-root"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = ["mpirun", *as_root, "-np", str(lib.num_threads()), "nwchem", "state.nw"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "state.nw").write_text(INPUT.format(geometry=geometry, basis=basis, xc=xc, half=len(atoms) // 2))
        began, serial = time.perf_counter(), os.environ | {"OMP_NUM_THREADS": "1"}
        output = subprocess.run(command, cwd=folder, env=serial, capture_output=True, text=True, check=True).stdout
        return time.perf_counter() - began, float(re.findall(r"Total DFT energy =\s*(\S+)", output)[-1])
