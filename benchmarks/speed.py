"""What does a constrained state cost beside an ordinary SCF? Run it on an idle machine.

    python -m benchmarks.speed [--only NAME ...] [--large] [--peers scf wv] [--output results/speed]

Each measurement is a process of its own, timed from the molecule to the converged result.
"""

import argparse
import json
import multiprocessing
import resource
import statistics
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from pyscf import dft, gto
from threadpoolctl import threadpool_limits

import chem
import splitopt as so
from chem.systems.molecule.surrogate import MolecularSurrogate
from chem.systems.molecule.system import MolecularSystem
from splitopt.plotting import new_figure

from . import kernels, molecules


@dataclass(frozen=True)
class Case:
    atoms: list
    xc: str
    constraints: list
    charge: int = 0
    basis: str = "def2-svp"
    fitted: bool = True
    max_memory: int = 8000
    weights: str = "hirshfeld"

    def mean_field(self):
        mol = gto.M(
            atom=self.atoms,
            basis=self.basis,
            charge=self.charge,
            spin=self.charge,
            verbose=0,
            max_memory=self.max_memory,
        )
        mf = (dft.UKS if self.charge else dft.RKS)(mol, xc=self.xc)
        return mf.density_fit() if self.fitted else mf


def hole(monomer, distance, xc, **settings):
    return Case(molecules.stacked(monomer, distance), xc, [chem.Charge(range(len(monomer)), 1.0)], charge=1, **settings)


def cluster(count, constraints, xc="pbe"):
    """Charges on every oxygen, and then on one hydrogen of each water."""
    rows = [chem.Charge([3 * k], -0.45) for k in range(count)] + [chem.Charge([3 * k + 1], 0.25) for k in range(count)]
    return Case(molecules.water_cluster(count), xc, rows[:constraints])


CARBONYL = [chem.Charge([0], 0.4), chem.Charge([1], -0.5)]
SUITE = {
    "(C2H4)2+": hole(molecules.ethylene(), 4.0, "pbe"),
    "acetone, TZVP, exact integrals": Case(molecules.acetone(), "pbe", CARBONYL, basis="def2-tzvp", fitted=False),
    "(C6H6)2+": hole(molecules.benzene(), 5.0, "pbe"),
    "(H2O)10, 1 constraint": cluster(10, 1),
    "(H2O)10, 20 constraints": cluster(10, 20),
    "(H2O)14": cluster(14, 5),
    "(C2H4)2+, hybrid, exact integrals": hole(molecules.ethylene(), 4.0, "pbe0", fitted=False),
    "anisole, hybrid": Case(molecules.anisole(), "b3lyp", [chem.Charge(range(11), 0.2)]),
    "(C4H4O)2+, hybrid": hole(molecules.furan(), 4.0, "pbe0"),
    "(H2O)8, hybrid": cluster(8, 1, "pbe0"),
}
LARGE = {"(H2O)20": cluster(20, 1)}
TIGHT = "(H2O)10, 1 constraint"


def measure(case, method):
    """In a fresh process. Peers get stored fitting integrals and one BLAS thread, their fastest settings here."""
    warnings.simplefilter("ignore", so.ConvergenceWarning)
    building = _time_builds()
    began = time.perf_counter()
    mf = case.mean_field()
    if method != "auto" and case.fitted:
        mf.with_df.build()
    if method == "scf":
        with threadpool_limits(1, "blas"):
            state = mf.run(conv_tol_grad=1e-6, max_cycle=60)
        row = {"builds": state.cycles + 2}
    else:
        state = chem.CDFT(
            mf,
            case.constraints,
            case.weights,
            solver=method,
            fast=method == "auto",
            max_cycle=40 if method == "wv" else None,
        )
        state.run()
        row = {
            "builds": state.fock_builds,
            "coarse": state.coarse_builds,
            "algebra": building["solve"] - building["build"],
        }
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-6
    seconds = time.perf_counter() - began
    return row | {
        "seconds": seconds,
        "megabytes": megabytes,
        "converged": bool(state.converged),
        "energy": state.e_tot,
        "size": int(mf.mol.nao),
    }


def _time_builds():
    """Add up the time inside the solver, and the part of it inside the chemistry that it calls."""
    spent = {"solve": 0.0, "build": 0.0}

    def timed(owner, name, account):
        function = getattr(owner, name)

        def wrapper(*args, **kwargs):
            began = time.perf_counter()
            result = function(*args, **kwargs)
            spent[account] += time.perf_counter() - began
            return result

        setattr(owner, name, wrapper)

    for name in ("solve", "diagnose"):
        timed(so, name, "solve")
    for owner, name in (
        (MolecularSystem, "energy"),
        (MolecularSurrogate, "__call__"),
        (chem.states.problem.StateProblem, "guess"),
    ):
        timed(owner, name, "build")
    return spent


def isolated(case, method):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, case, method).result()


def ratio(row, peer):
    return row["auto"]["seconds"] / row[peer]["seconds"] if peer in row and row[peer]["converged"] else None


def line(name, row):
    auto = row["auto"]
    cells = [name, auto["size"], f"{auto['seconds']:.1f}" + " (not converged)" * (not auto["converged"])]
    cells += [f"{auto['builds']} + {auto['coarse']}"]
    for peer in ("scf", "wv"):
        cells += [f"{ratio(row, peer):.2f}" if ratio(row, peer) else "not converged" if peer in row else "not run"]
    cells += [
        f"{auto['algebra'] / auto['seconds']:.0%}",
        " / ".join(f"{run['megabytes'] / 1e3:.1f}" for run in row.values()),
    ]
    return f"| {' | '.join(map(str, cells))} |"


def plot(rows, path):
    figure, (axes,) = new_figure(1, 2, (4.5, 3.6))
    for axis, hybrid in zip(axes, (False, True), strict=True):
        for method, label, marker in (
            ("scf", "PySCF, unconstrained", "s"),
            ("wv", "double loop", "^"),
            ("auto", "splitopt", "o"),
        ):
            runs = [row[method] for name, row in rows.items() if ("hybrid" in name) == hybrid and method in row]
            runs = [run for run in runs if run["converged"]]
            if runs:
                axis.plot([run["size"] for run in runs], [run["seconds"] for run in runs], marker, label=label)
        axis.set(xlabel="basis functions", ylabel="seconds", yscale="log", title="hybrid" if hybrid else "GGA")
        axis.set_yticks([3, 10, 30, 100, 300], ["3", "10", "30", "100", "300"])
        axis.minorticks_off()
    axes[1].legend()
    figure.savefig(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=[*SUITE, *LARGE], metavar="NAME")
    parser.add_argument(
        "--large", action="store_true", help="add 480 basis functions, and a run with max_memory at 1 GB"
    )
    parser.add_argument("--peers", nargs="+", choices=["scf", "wv"], default=["scf", "wv"])
    parser.add_argument("--output", type=Path, default=Path("results/speed"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    print(kernels())
    print("| system | functions | seconds | builds | ÷ SCF | ÷ wv | algebra | peak GB: auto / SCF / wv |")
    print("| --- " * 8 + "|")
    rows = {}
    for name in arguments.only or [*SUITE, *(LARGE if arguments.large else ())]:
        methods = ("auto", *arguments.peers) if name in SUITE else ("auto", "scf")
        rows[name] = {method: isolated((SUITE | LARGE)[name], method) for method in methods}
        print(line(name, rows[name]), flush=True)
        (arguments.output / "speed.json").write_text(json.dumps({"version": 1, "rows": rows}, indent=1))
    counted = [row for name, row in rows.items() if "hybrid" not in name and row["auto"]["size"] >= 150]
    for peer in ("scf", "wv"):
        if ratios := [r for row in counted if (r := ratio(row, peer))]:
            print(
                f"GGA from 150 functions up, geometric mean over {len(ratios)} systems "
                f"against {peer}: {statistics.geometric_mean(ratios):.2f}"
            )
    if arguments.large and TIGHT in rows:
        tight = isolated(replace(SUITE[TIGHT], max_memory=1000), "auto")
        change = tight["energy"] - rows[TIGHT]["auto"]["energy"]
        print(
            f"{TIGHT} at max_memory=1000: peak {tight['megabytes']:.0f} MB, {tight['seconds']:.1f} s, "
            f"energy {change:+.0e} Eh"
        )
    plot(rows, arguments.output / "speed.png")


if __name__ == "__main__":
    main()
