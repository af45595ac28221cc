"""Gradients, scans, noncollinear states and an optimisation. Run it on an idle machine.

python -m benchmarks.workflows [gradients] [scan] [moments] [optimisation] [steps]
"""

import io
import sys
import time
import warnings
from contextlib import redirect_stderr
from functools import partial

import numpy as np
from pyscf import df, dft, gto
from threadpoolctl import threadpool_limits

import chem
import splitopt as so

from . import kernels, molecules


def timed(function):
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def cation(atoms, basis="def2-svp"):
    return dft.UKS(gto.M(atom=atoms, basis=basis, charge=1, spin=1, verbose=0), xc="pbe").density_fit()


def gradients():
    atoms = molecules.stacked(molecules.ethylene(), 4.0)
    peer = timed(cation(atoms).run().nuc_grad_method().kernel)[1]
    for weights in ("hirshfeld", "becke", "lowdin", "meta-lowdin", "mulliken"):
        state = chem.CDFT(cation(atoms), chem.Charge(range(6), 0.9), weights).run()
        print(f"gradient of (C2H4)2+, {weights}: {timed(state.nuc_grad_method().kernel)[1] / peer:.2f} times PySCF's")
    for name, atoms, charge in (
        ("anisole", molecules.anisole(), 0),
        ("(C6H6)2+", molecules.stacked(molecules.benzene(), 5.0), 1),
    ):
        for xc in ("pbe", "pbe0"):
            mol = gto.M(atom=atoms, basis="def2-svp", charge=charge, spin=charge, verbose=0)
            state = chem.CDFT(dft.KS(mol, xc=xc).density_fit(), chem.Charge(range(12), 0.9 if charge else 0.2)).run()
            plain = (
                dft.KS(mol, xc=xc)
                .density_fit()
                .set(mo_coeff=state.mo_coeff, mo_occ=state.mo_occ, mo_energy=state.mo_energy)
            )
            plain.grids.build(with_non0tab=True)
            ours, peer = timed(state.nuc_grad_method().kernel)[1], _best_time(plain.nuc_grad_method().kernel)
            print(f"gradient of {name}, {xc}: {ours:.1f} s, {ours / peer:.2f} times PySCF's", flush=True)


def _best_time(function):
    """PySCF's threads and those of BLAS may compete."""
    with threadpool_limits(1, "blas"):
        serial = timed(function)[1]
    return min(serial, timed(function)[1])


def scan():
    mf, charges = cation(molecules.water_dimer(4.0)), np.linspace(0.5, 0.95, 20)

    def constraint(charge):
        return chem.Charge([0, 1, 2], charge)

    cold, slow = timed(lambda: [chem.CDFT(mf, constraint(charge)).run().e_tot for charge in charges])
    found, fast = timed(lambda: chem.scan(chem.CDFT(mf), charges, constraints=constraint))
    print(
        f"20-point scan of (H2O)2+: {fast / slow:.2f} times 20 cold runs; "
        f"energies within {abs(found.energies - cold).max():.0e} Eh"
    )


def _ring(symbol, count, side, size, turn, basis):
    angles = 2 * np.pi * np.arange(count) / count
    atoms = [(symbol, side / (2 * np.sin(np.pi / count)) * np.array([np.cos(a), np.sin(a), 0])) for a in angles]
    mf = dft.GKS(gto.M(atom=atoms, basis=basis, spin=None, verbose=0), xc="lda,vwn").set(collinear="ncol")
    return mf, [chem.Moment([k], size * np.array([np.cos(k * turn), np.sin(k * turn), 0])) for k in range(count)]


def moments():
    cases = {
        "H3, 120°": (_ring("H", 3, 2.0, 0.8, 2 * np.pi / 3, "def2-svp"), ["auto"]),
        "Cr3, 120°": (_ring("Cr", 3, 2.4, 4.0, 2 * np.pi / 3, "def2-svp"), ["auto"]),
        "H12, 150° spiral": (_ring("H", 12, 1.8, 0.7, 5 * np.pi / 6, "6-31g"), ["auto", "wv"]),
    }
    for name, (case, solvers) in cases.items():
        for solver in solvers:
            with warnings.catch_warnings(action="ignore", category=so.ConvergenceWarning):
                state = chem.CDFT(*case, solver=solver, max_cycle=60 if solver == "wv" else None).run()
            builds = f"{state.fock_builds} + {state.coarse_builds} builds"
            print(
                f"{name}, {solver}: {state.result.status.value}, {state.e_tot:.7f} Eh, {builds}, {state.seconds:.1f} s",
                flush=True,
            )


def optimisation():
    state, misses = (
        chem.CDFT(cation(molecules.water_dimer(3.5), "6-31g*"), chem.Charge([0, 1, 2], 1, minus=[3, 4, 5])),
        [],
    )
    found = chem.optimise(state, hold=[(0, 3)], callback=lambda step: misses.append(step.result.feasibility))
    print(f"(H2O)2+ optimisation: {found.message} after {len(misses)} gradients; largest violation {max(misses):.0e}")


def steps():
    """PySCF starts each SCF from the last density, with stored fitting integrals and the same gradient tolerance."""
    from pyscf.geomopt import geometric_solver

    class Stored(df.DF):
        def reset(self, mol=None):
            super().reset(mol)
            return self.build()

    for xc in ("pbe", "b3lyp"):
        mol = gto.M(atom=molecules.anisole(), basis="def2-svp", verbose=0)
        state, builds = chem.CDFT(dft.RKS(mol, xc=xc).density_fit(), chem.Charge(range(11), 0.2)), []
        limits = {f"convergence_{name}": 1e-12 for name in ("energy", "grms", "gmax")}  # so that both take every step

        def count(step, builds=builds):
            builds.append(f"{step.fock_builds}+{step.coarse_builds}")

        ours = timed(partial(chem.optimise, state, max_steps=10, callback=count, **limits))[1]
        mf = dft.RKS(mol, xc=xc).density_fit().set(conv_tol_grad=1e-6)
        mf.with_df = Stored(mol, mf.with_df.auxbasis)
        with threadpool_limits(1, "blas"), redirect_stderr(io.StringIO()):
            peer = timed(partial(geometric_solver.kernel, mf, False, maxsteps=10, **limits))[1]
        print(f"ten steps of anisole, {xc}: {ours:.0f} s, {ours / peer:.2f} times PySCF's; builds", *builds, flush=True)


if __name__ == "__main__":
    print(kernels())
    for name in sys.argv[1:] or ["gradients", "scan", "moments", "optimisation", "steps"]:
        {function.__name__: function for function in (gradients, scan, moments, optimisation, steps)}[name]()
