"""States with fractional occupations.

python -m benchmarks.metals builds    constrained aluminium and iron, beside a double loop on the same Fock build
python -m benchmarks.metals pyscf     their free energies with no constraint, less PySCF's for the same density
python -m benchmarks.metals random    the 100 samples of examples/iron_data_set.toml, with the LDA on 2 x 2 x 2 k-points
"""

import argparse
import statistics
import tempfile
from collections import deque
from pathlib import Path

import numpy as np
from pyscf.pbc import dft, gto

import chem
import splitopt as so
from splitopt.linalg.arrays import flatten

from . import kernels

FCC, BCC = (np.ones((3, 3)) - np.eye(3)) / 2, np.ones((3, 3)) / 2 - np.eye(3)
MIXING, DEPTH, MOST_BUILDS = 0.7, 12, 200


def metal(kind, symbol, sites, lattice, kpoints, **settings):
    cell = gto.M(atom=[(symbol, site) for site in sites], a=lattice, pseudo="gth-pbe", verbose=0, **settings)
    return kind(cell, cell.make_kpts(kpoints), xc="pbe").smearing(0.01)


def aluminium(length, kpoints):
    sites = [4.05 * np.add(site, [0, 0, z]) for z in range(length) for site in (np.zeros(3), *FCC)]
    return metal(dft.KRKS, "Al", sites, 4.05 * np.diag([1, 1, length]), kpoints, basis="gth-szv", ke_cutoff=60)


def iron(count, kpoints):
    sites, lattice = ([np.zeros(3)], BCC) if count == 1 else ([np.zeros(3), np.full(3, 1.435)], np.eye(3))
    return metal(dft.KUKS, "Fe", sites, 2.87 * lattice, kpoints, basis="gth-szv-molopt-sr", ke_cutoff=200)


CASES = {
    "Al4, 3 x 3 x 3": lambda: chem.CDFT(aluminium(1, [3, 3, 3]), chem.Charge([0], 0.2)),
    "Al16, a long cell": lambda: chem.CDFT(aluminium(4, [2, 2, 1]), chem.Charge(range(4), 0.5)),
    "bcc Fe, 4 x 4 x 4": lambda: chem.CDFT(iron(1, [4, 4, 4]), chem.Spin([0], 2.6)),
    "Fe2, one moment": lambda: chem.CDFT(iron(2, [2, 2, 2]), chem.Spin([0], 2.6)),
}


def double_loop(state):
    """The secant method on the multiplier, around an SCF with Pulay's mixing that is as tight as that needs.

    It has the same start and tolerances as the state. Returns the builds and the free energy, or None for that.
    """
    problem, tol = state.problem(), state.tol / len(state.mf.kpts) ** 0.5
    fantope, block, builds = problem.manifold, problem.block, 1
    fock, tried = problem.objective(problem.guess())[1], []
    mu, miss, history = np.zeros(1), 0.1, deque(maxlen=DEPTH)
    while builds < MOST_BUILDS:
        force = block.subgradient(mu)
        y = fantope.fill(fock + force).y
        (value, gradient), builds = problem.objective(y), builds + 1
        history.append((fock + MIXING * (gradient - fock), flatten(gradient - fock)))
        residual, now = so.norm(fantope.residual(y, gradient + force)), (block.measure(y) - block.lower)[0]
        if residual <= tol and abs(now) <= state.constraint_tol:
            return builds, value + fantope.cost(y)
        errors = np.array([error for _, error in history])
        shares = np.linalg.lstsq((errors[:-1] - errors[-1]).T, -errors[-1], rcond=1e-10)[0]
        fock = sum(c * mixed for c, (mixed, _) in zip([*shares, 1 - shares.sum()], history, strict=True))
        if residual <= min(1e-3 * abs(now), 1e-2 * abs(miss)) or residual < 1e-4 * tol:
            tried.append((mu[0], miss := now))
            slope = np.divide(*np.subtract(tried[-1], tried[-2])) if len(tried) > 1 else -0.05 / abs(miss)
            mu, history = mu - np.clip(slope * miss, -0.2, 0.2), deque(maxlen=DEPTH)
    return builds, None


def builds():
    for name, make in CASES.items():
        state, (count, value) = make().run(), double_loop(make())
        outcome = "not converged" if value is None else f"{value - state.e_free:+.0e} Eh"
        ours = f"{state.fock_builds} + {state.coarse_builds} builds" + ", not converged" * (not state.converged)
        print(f"{name}: {ours}; the double loop takes {count} ({outcome})", flush=True)


def pyscf():
    for name, mf in (("Al4", aluminium(1, [2, 2, 2])), ("bcc Fe", iron(1, [2, 2, 2]))):
        state = chem.CDFT(mf).run()
        dm, core = np.array(state.make_rdm1()), mf.get_hcore()
        potential = mf.get_veff(mf.mol, dm)
        mf.get_occ(mf.eig(core + potential, mf.get_ovlp())[0])
        mf.energy_tot(dm, core, potential)
        print(f"{name}: {state.e_free:.7f} Eh, {state.e_free - mf.e_free:+.0e} from PySCF's", flush=True)


def random():
    with tempfile.TemporaryDirectory() as folder:
        text = (Path(__file__).parents[1] / "examples" / "iron_data_set.toml").read_text(encoding="utf-8")
        text = text.replace("[3, 3, 3]", "[2, 2, 2]").replace('"pbe"', '"lda,vwn"')
        (job := Path(folder, "iron.toml")).write_text(text, encoding="utf-8")
        progress = chem.run_batch([job], store := Path(folder, "iron.db"))
        results = [record["result"] for record in chem.Store(store) if record["status"] == "done"]
    print(f"{progress.done} of {progress.total} converge", *progress.failed_names)
    for key in ("fock_builds", "coarse_builds", "seconds"):
        values = [result[key] for result in results]
        print(f"{key}: a median of {statistics.median(values):.3g}, and at most {max(values):.3g}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=["builds", "pyscf", "random"])
    parts = parser.parse_args().parts
    print(kernels())
    for part in parts:
        globals()[part]()
