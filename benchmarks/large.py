"""States at the sizes that are published. Run it on an idle machine.

    python -m benchmarks.large {naphthalene,pentacene,growth,nwchem} ... [--released FOLDER]

FOLDER holds another version of the project, to time beside this one.
"""

import argparse
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from . import kernels, molecules, mpi, nwchem
from .speed import cluster, hole, isolated

OTHER_VERSION = """
import pickle, sys, time
import chem
from pyscf import dft, gto
atoms, xc, memory = pickle.load(sys.stdin.buffer)
began = time.perf_counter()
mol = gto.M(atom=atoms, basis="def2-svp", charge=1, spin=1, verbose=0, max_memory=memory)
state = chem.CDFT(dft.UKS(mol, xc=xc).density_fit(), chem.Charge(range(len(atoms) // 2), 1.0)).run()
print(time.perf_counter() - began, state.e_tot)
"""


def words(run):
    builds = f"{run['builds']} + {run['coarse']}" if "coarse" in run else run["builds"]
    outcome = "" if run["converged"] else ", not converged"
    return f"{run['seconds']:.1f} s, {builds} builds, {run['megabytes'] / 1e3:.1f} GB{outcome}"


def naphthalene(released):
    for xc in ("pbe0", "wb97x"):
        case = hole(molecules.acene(2), 4.0, xc)
        ours = isolated(case, "auto")
        print(f"(C10H8)2+, {xc}: {words(ours)}", flush=True)
        if released:
            given = pickle.dumps((case.atoms, xc, case.max_memory))
            done = subprocess.run(
                [sys.executable, "-c", OTHER_VERSION], input=given, cwd=released, capture_output=True, check=True
            )
            seconds, energy = map(float, done.stdout.split())
            print(f"  {ours['seconds'] / seconds:.2f} of {released}'s time, and {ours['energy'] - energy:+.0e} Eh")
        peer = isolated(case, "scf")
        print(f"  {ours['seconds'] / peer['seconds']:.2f} of PySCF's SCF: {words(peer)}", flush=True)


def pentacene(_):
    for xc, memory in (("pbe", 4000), ("pbe0", 16000)):
        run = isolated(hole(molecules.acene(5), 4.0, xc, max_memory=memory), "auto")
        print(f"(C22H14)2+, {xc}, max_memory={memory}: {words(run)}", flush=True)


def growth(_):
    runs = []
    for count in (4, 8, 14, 24, 42):
        runs.append(isolated(cluster(count, 1), "auto"))
        print(f"(H2O){count}, {runs[-1]['size']} functions: {words(runs[-1])}", flush=True)
    sizes = np.log([run["size"] for run in runs])
    for name in ("seconds", "megabytes"):
        print(f"{name} grow as N^{np.polyfit(sizes, np.log([run[name] for run in runs]), 1)[0]:.2f}")


def against_nwchem(_):
    if not mpi.installed("nwchem"):
        print("NWChem is not installed")
        return
    case = replace(hole(molecules.furan(), 4.0, "pbe0", fitted=False), weights="lowdin")
    ours, (seconds, energy) = isolated(case, "auto"), nwchem.hole(case.atoms, case.basis, "pbe0")
    print(f"(C4H4O)2+, exact integrals, Löwdin weights: {words(ours)}")
    print(f"  {ours['seconds'] / seconds:.2f} of NWChem's {seconds:.0f} s, and {ours['energy'] - energy:+.0e} Eh")


PARTS = {"naphthalene": naphthalene, "pentacene": pentacene, "growth": growth, "nwchem": against_nwchem}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=PARTS)
    parser.add_argument("--released", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    print(kernels())
    for part in arguments.parts:
        PARTS[part](arguments.released)
