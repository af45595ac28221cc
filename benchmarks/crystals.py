"""States in periodic cells. Run it on an idle machine.

    python -m benchmarks.crystals cp2k CASES.json    a state with its forces, beside CP2K's
    python -m benchmarks.crystals polaron            a hole in 64-atom MgO with its forces, beside CP2K's free SCF
    python -m benchmarks.crystals growth             the same hole in 8, 64 and 216 atoms
    python -m benchmarks.crystals egg-box            how far a force changes as a crystal slides across its mesh

With `--release FOLDER`, the hole is also found by the source in that folder, at its own default cutoff.
CASES.json lists cells with one constraint each, with the keys that `constrained` reads.
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from pyscf.pbc import dft, gto
from scipy.fft import next_fast_len

import chem
from chem.method.resolution import sensible_cutoff

from . import cp2k, kernels, mpi

SIDE = 4.21  # Å, of MgO's cubic cell
SLIDES = ([0, 0, 0], [0.25, 0.25, 0.25], [0.6, 0.75, 0.35])  # in spacings of the mesh
U = 0.305  # where rutile's oxygen is
RUTILE = [("Ti", (0, 0, 0)), ("Ti", (0.5, 0.5, 0.5)), ("O", (U, U, 0)), ("O", (-U, -U, 0))]
RUTILE += [("O", (0.5 + U, 0.5 - U, 0.5)), ("O", (0.5 - U, 0.5 + U, 0.5))]
SLIDING = {  # atoms at their fractions, and the lattice in Å
    "water": ([("O", (0, 0, 0)), ("H", (0.2, 0.155, 0)), ("H", (-0.2, 0.155, 0.01))], 3.8 * np.eye(3)),
    "MgO": ([("O", (0, 0, 0)), ("Mg", (0.5, 0.51, 0.48))], SIDE * (1 - np.eye(3)) / 2),
    "rutile": (RUTILE, np.diag([4.594, 4.594, 2.959])),
    "iron": ([("Fe", (0, 0, 0)), ("Fe", (0.505, 0.495, 0.5))], 2.87 * np.eye(3)),
}
VALENCES = {"H": 1, "O": 6, "Mg": 2, "Ti": 12, "Fe": 16}


def constrained(case):
    settings = {key: case[key] for key in ("basis", "pseudo", "charge", "spin", "ke_cutoff")}
    cell = gto.M(atom=[(s, xyz) for s, *xyz in case["atoms"]], a=np.diag(case["cell"]), verbose=0, **settings)
    weights = chem.Becke(case["becke_radii"]) if "becke_radii" in case else chem.Hirshfeld(case["gaussian_radii"])
    where = {int(atom): share for atom, share in case["coefficients"].items()}
    constraint = (chem.Spin if case["kind"] == "spin" else chem.Electrons)(where, case["target"])
    return chem.CDFT((dft.UKS if case["unrestricted"] else dft.RKS)(cell, xc="pbe"), constraint, weights)


def against_cp2k(path):
    ratios = []
    for case in json.loads(path.read_text(encoding="utf-8")):
        began, state = time.perf_counter(), constrained(case)
        state.run().nuc_grad_method().kernel()
        seconds = time.perf_counter() - began
        print(f"{case['id']}: {seconds:.1f} s, {state.fock_builds} + {state.coarse_builds} builds", flush=True)
        if mpi.installed("cp2k.psmp"):
            peer, cost = cp2k.state(case)
            ratios.append(seconds / peer)
            difference = state.e_tot - chem.CDFT(state.mf).kernel() - cost
            print(f"  {ratios[-1]:.2f} of CP2K's {peer:.1f} s; the constraint's cost differs by {difference:+.0e} Eh")
    print(f"geometric mean: {statistics.geometric_mean(ratios):.2f}" if ratios else "CP2K is not installed")


def at_default_cutoff(atoms, lattice, zeta, **options):
    """With the mesh that a job file would choose."""
    options["basis"] = {symbol: f"{zeta}-MOLOPT-SR-GTH-q{VALENCES[symbol]}" for symbol, _ in atoms}
    options["pseudo"] = {symbol: f"gth-pbe-q{VALENCES[symbol]}" for symbol, _ in atoms}
    cell = gto.M(atom=atoms, a=lattice, ke_cutoff=60, verbose=0, max_memory=8000, **options)
    cell.build(ke_cutoff=sensible_cutoff(cell))
    cell.mesh = [next_fast_len(int(count)) for count in cell.mesh]
    return cell


def egg_box(name, xc):
    """The largest change in a component of a force, in Eh/bohr, with a self-consistent state at each place."""
    atoms, lattice = SLIDING[name]
    metal = name == "iron"

    def cell(shift):
        placed = [(symbol, np.add(place, shift) @ lattice) for symbol, place in atoms]
        return at_default_cutoff(placed, lattice, "DZVP" if name == "water" else "SZV", spin=4 * metal)

    first = cell(0.0)
    mf = dft.UKS(first, xc=xc).smearing(0.02) if metal else dft.RKS(first, xc=xc)
    scanner = chem.CDFT(mf, tol=1e-5).nuc_grad_method().as_scanner()
    gradients = [scanner(cell(np.divide(slide, first.mesh)))[1] for slide in SLIDES]
    return np.ptp(gradients, axis=0).max()


def magnesia(repeats, zeta):
    sites = [np.array(site) for site in np.ndindex(*[2 * repeats] * 3)]
    atoms = [("Mg" if site.sum() % 2 else "O", site * SIDE / 2) for site in sites]
    return at_default_cutoff(atoms, repeats * SIDE * np.eye(3), zeta, charge=1, spin=1)


def hole(repeats, zeta, forces):
    """Prints its seconds, its peak memory in GB and a description."""
    began = time.perf_counter()
    state = chem.CDFT(dft.UKS(magnesia(repeats, zeta), xc="pbe"), chem.Spin([0], 0.9), callback=_progress).run()
    if forces:
        state.nuc_grad_method().kernel()
    builds = f"{state.fock_builds} + {state.coarse_builds} builds" + ", not converged" * (not state.converged)
    words = f"{state.mol.natm} atoms, {state.mol.nao} functions: {builds}"
    print(
        json.dumps([time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9, words])
    )


def _progress(point):
    print(time.strftime("%X"), point.evaluations, f"{point.value:.7f} {point.stationarity:.0e}", file=sys.stderr)


def isolated(source, *arguments):
    """The hole's seconds and GB, in a process that imports `chem` from that folder."""
    script = (
        f"import sys; sys.path.insert(0, {str(Path(__file__).parents[1])!r}); import benchmarks; "
        f"sys.path.insert(0, {str(source.resolve())!r}); from benchmarks.crystals import hole; hole(*{arguments})"
    )
    output = subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.PIPE, text=True).stdout
    seconds, gigabytes, words = json.loads(output.splitlines()[-1])
    print(f"{words}, {seconds:.0f} s, {gigabytes:.1f} GB", flush=True)
    return np.array([seconds, gigabytes])


def beside_release(release, *arguments):
    ours = isolated(Path(__file__).parents[1], *arguments)
    if release:
        print("  {:.2f} of the release's time, and {:.2f} of its memory".format(*ours / isolated(release, *arguments)))
    return ours[0]


def polaron(release):
    seconds = beside_release(release, 2, "DZVP", True)
    if mpi.installed("cp2k.psmp"):
        cell = magnesia(2, "DZVP")
        case = {key: getattr(cell, key) for key in ("basis", "charge", "spin", "ke_cutoff")}
        case |= {
            "atoms": [(symbol, *place) for symbol, place in cell.atom],
            "cell": np.diag(cell.a),
            "unrestricted": True,
        }
        peer, finished = cp2k.free(case | {"pseudo": {symbol: name.upper() for symbol, name in cell.pseudo.items()}})
        print(f"  {'' if finished else 'at most '}{seconds / peer:.2f} of CP2K's unconstrained {peer:.0f} s")


def growth(release):
    seconds = [beside_release(release, repeats, "SZV", False) for repeats in (1, 2, 3)]
    powers = np.diff(np.log(seconds)) / np.diff(np.log([8, 64, 216]))
    print(f"seconds grow as N^{powers[0]:.1f}, and then as N^{powers[1]:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["cp2k", "polaron", "growth", "egg-box"])
    parser.add_argument("cases", nargs="?", type=Path)
    parser.add_argument("--release", type=Path)
    arguments = parser.parse_args()
    print(kernels())
    if arguments.part == "cp2k":
        against_cp2k(arguments.cases or parser.error("cp2k needs a file of cases"))
    elif arguments.part == "polaron":
        polaron(arguments.release)
    elif arguments.part == "growth":
        growth(arguments.release)
    else:
        for name in SLIDING:
            print(name, *(f"{xc} {egg_box(name, xc):.1e}" for xc in ("svwn", "pbe", "r2scan")), flush=True)
