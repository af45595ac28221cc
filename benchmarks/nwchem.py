"""NWChem's constrained DFT, with its default settings, on one process for each core."""

import re
import tempfile
from pathlib import Path

from . import mpi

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


def hole(atoms, basis, xc):
    """The seconds and the energy of a cation with its charge on the first half of the atoms."""
    geometry = "\n".join(f"  {symbol} {x:.10f} {y:.10f} {z:.10f}" for symbol, (x, y, z) in atoms)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "state.nw").write_text(INPUT.format(geometry=geometry, basis=basis, xc=xc, half=len(atoms) // 2))
        seconds, output = mpi.timed("nwchem", "state.nw", folder)
    return seconds, float(re.findall(r"Total DFT energy =\s*(\S+)", output)[-1])
