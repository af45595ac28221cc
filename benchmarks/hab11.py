"""Couplings of the HAB11 dimers (Kubas et al., J. Chem. Phys. 140, 104105), with PBE and 50% exact exchange.

    python -m benchmarks.hab11 FOLDER [--basis def2-svpd] [--molecules ethylene ...]

FOLDER holds NAME_DISTANCE.xyz, whose first half of the atoms is one monomer, and reference_couplings.csv.
"""

import argparse
import csv
import statistics
import warnings
from pathlib import Path

from pyscf import dft, gto
from pyscf.data import nist

import chem
from chem.job.text import read_text
from chem.job.xyz import parse_xyz

SMALLEST = ["acetylene", "ethylene", "cyclopropene", "cyclobutadiene", "furan"]


def measure(path, basis, level):
    atoms = parse_xyz(read_text(path), str(path))
    mol = gto.M(atom=list(atoms), basis=basis, charge=1, spin=1, verbose=0, max_memory=8000)
    mf = dft.UKS(mol, xc="0.5*HF + 0.5*PBE, PBE").density_fit()
    mf.grids.level = level
    mf.with_df.build()
    first, second = range(len(atoms) // 2), range(len(atoms) // 2, len(atoms))
    states = [chem.CDFT(mf, chem.Charge(first, sign, minus=second)).run() for sign in (1, -1)]
    with warnings.catch_warnings(action="ignore", category=chem.CouplingWarning):
        found = chem.coupling(*states)
    return found.value * 1e3 * nist.HARTREE2EV, found.strongest * 1e3 * nist.HARTREE2EV


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--basis", default="def2-svpd")
    parser.add_argument("--grid-level", type=int, default=3)
    parser.add_argument("--molecules", nargs="+", default=SMALLEST)
    arguments, errors = parser.parse_args(), []
    lines = [line for line in read_text(arguments.folder / "reference_couplings.csv").splitlines() if line[:1] != "#"]
    print("| dimer | distance, Å | lowest states, meV | strongest | reference | error |\n" + "| --- " * 6 + "|")
    for name, distance, reference, *_ in csv.reader(lines[1:]):
        if name in arguments.molecules:
            value, strongest = measure(
                arguments.folder / f"{name}_{distance}.xyz", arguments.basis, arguments.grid_level
            )
            errors.append(strongest / float(reference) - 1)
            print(
                f"| {name} | {distance} | {value:.1f} | {strongest:.1f} | {reference} | {errors[-1]:+.1%} |", flush=True
            )
    print(
        f"Mean unsigned relative error over {len(errors)} dimers, {arguments.basis}: "
        f"{statistics.mean(map(abs, errors)):.1%}"
    )


if __name__ == "__main__":
    main()
