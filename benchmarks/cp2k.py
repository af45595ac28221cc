"""CP2K's constrained DFT, with orbital transformations inside a secant outer loop, on one process for each core."""

import re
import subprocess
import tempfile
from pathlib import Path

from pyscf.data import nist

from . import mpi

INPUT = """&GLOBAL
  PROJECT state
  RUN_TYPE {run}
&END
&FORCE_EVAL
  &DFT
    BASIS_SET_FILE_NAME BASIS_MOLOPT
    BASIS_SET_FILE_NAME BASIS_MOLOPT_UCL
    POTENTIAL_FILE_NAME GTH_POTENTIALS
    CHARGE {charge}
    MULTIPLICITY {multiplicity}
    UKS {unrestricted}
    &MGRID
      CUTOFF {rydberg}
    &END
    &QS
{constraint}
    &END
    &SCF
      SCF_GUESS {guess}
      EPS_SCF 1e-6
      MAX_SCF 100
      &OUTER_SCF ON
        EPS_SCF 1e-6
        MAX_SCF 5
      &END
      &OT
        MINIMIZER DIIS
        PRECONDITIONER FULL_ALL
      &END
    &END
    &XC
      &XC_FUNCTIONAL PBE
      &END
    &END
  &END
  &SUBSYS
    &CELL
      ABC {cell}
    &END
    &COORD
{atoms}
    &END
{kinds}
  &END
&END
"""
CONSTRAINT = """&CDFT
  TYPE_OF_CONSTRAINT {scheme}
  TARGET {target}
  STRENGTH 0
  &ATOM_GROUP
    ATOMS {atoms}
    COEFF {coefficients}
    CONSTRAINT_TYPE {kind}
  &END
  &OUTER_SCF ON
    TYPE CDFT_CONSTRAINT
    OPTIMIZER SECANT
    STEP_SIZE -0.25
    EPS_SCF 1e-5
    MAX_SCF 30
  &END
  &{scheme}_CONSTRAINT
{settings}
  &END
&END"""


def state(case):
    """The seconds for a state and its forces, from the converged free state, and what the constraint costs in Eh."""
    with tempfile.TemporaryDirectory() as folder:
        _, free = _run(case, folder, run="ENERGY", guess="ATOMIC", constraint="")
        seconds, energy = _run(case, folder, run="ENERGY_FORCE", guess="RESTART", constraint=_constraint(case))
    return seconds, energy - free


def free(case):
    """The seconds for the unconstrained SCF, and whether it has finished. A hole that spreads may never converge."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            return _run(case, folder, run="ENERGY", guess="ATOMIC", constraint="")[0], True
        except subprocess.TimeoutExpired:
            return mpi.LONGEST, False


def _constraint(case):
    if "becke_radii" in case:  # equal ones, in every case
        scheme, settings = "BECKE", "CUTOFF_TYPE GLOBAL\nGLOBAL_CUTOFF 20\nIN_MEMORY T"
    else:  # CP2K takes these numbers as bohr
        radii = " ".join(str(radius / nist.BOHR) for radius in case["gaussian_radii"].values())
        scheme, settings = "HIRSHFELD", f"SHAPE_FUNCTION GAUSSIAN\nGAUSSIAN_SHAPE USER\nATOMIC_RADII {radii}"
    return CONSTRAINT.format(
        scheme=scheme,
        settings=settings,
        target=case["target"],
        atoms=" ".join(str(int(atom) + 1) for atom in case["coefficients"]),
        coefficients=" ".join(map(str, case["coefficients"].values())),
        kind="MAGNETIZATION" if case["kind"] == "spin" else "CHARGE",
    )


def _run(case, folder, **settings):
    kinds = [f"&KIND {s}\nBASIS_SET {basis}\nPOTENTIAL {case['pseudo'][s]}\n&END" for s, basis in case["basis"].items()]
    text = INPUT.format(
        **settings,
        charge=case["charge"],
        multiplicity=case["spin"] + 1,
        unrestricted="T" if case["unrestricted"] else "F",
        rydberg=2 * case["ke_cutoff"],
        cell=" ".join(map(str, case["cell"])),
        atoms="\n".join(" ".join(map(str, atom)) for atom in case["atoms"]),
        kinds="\n".join(kinds),
    )
    Path(folder, "state.inp").write_text(text)
    seconds, output = mpi.timed("cp2k.psmp", "state.inp", folder)
    return seconds, float(re.findall(r"ENERGY\| Total .*:\s*(\S+)", output)[-1])
