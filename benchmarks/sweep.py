"""How often do default settings converge? Seeded random states, each one verified with plain PySCF.

python -m benchmarks.sweep [--count 1000] [--first 0]
"""

import argparse
import itertools
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from pyscf import dft, gto, lib
from scipy.spatial.transform import Rotation

import chem
import splitopt as so

from . import molecules, published

FEW = 15  # Fock builds
SCHEMES = ["hirshfeld", "becke", "lowdin", "meta-lowdin", "mulliken"]
MOLECULES = [
    molecules.water(),
    molecules.ammonia(),
    molecules.hcn(),
    molecules.formaldehyde(),
    molecules.co2(),
    molecules.ethylene(),
    molecules.diatomic("Li", "H", 1.595),
    molecules.diatomic("N", "N", 1.098),
    molecules.diatomic("C", "O", 1.128),
    molecules.diatomic("F", "H", 0.917),
    molecules.diatomic("Cl", "H", 1.275),
    molecules.diatomic("Li", "F", 1.564),
]
MONOMERS = [*MOLECULES[:3], *MOLECULES[6:10], molecules.diatomic("H", "H", 0.741), [("He", np.zeros(3))]]


def kind_of(seed):
    """Every fourth state is of a kind that people publish, and those take turns."""
    return published.KINDS[seed // 4 % len(published.KINDS)] if seed % 4 == 3 else "ordinary"


def generate(seed):
    """A mean-field object, its constraints and their weights."""
    rng, kind = np.random.default_rng(seed), kind_of(seed)
    mf, constraints = ordinary(rng) if kind == "ordinary" else getattr(published.Draw(rng), kind)()
    return mf, constraints, SCHEMES[seed % len(SCHEMES)]


def ordinary(rng):
    """A molecule or a dimer in a random orientation, with one or two constraints of ordinary size."""

    def pick(options):
        return options[rng.integers(len(options))]

    def turned(atoms, shift):
        return molecules.moved(atoms, shift, Rotation.random(random_state=rng).as_matrix())

    charge, spin = pick([(0, 0), (0, 0), (1, 1), (1, 1), (0, 2)])
    if rng.random() < 0.5:
        first = turned(pick(MONOMERS), 0.0)
        atoms, group = first + turned(pick(MONOMERS), [0, 0, rng.uniform(4.0, 8.0)]), list(range(len(first)))
        target = pick([1.0, rng.uniform(0, 1)]) if charge else rng.uniform(0.1, 1.0)
    else:
        atoms = turned(pick(MOLECULES), 0.0)
        group, target = [int(rng.integers(len(atoms)))], charge / len(atoms) + rng.uniform(-0.45, 0.45)
    mol = gto.M(atom=atoms, basis=pick(["6-31g", "6-31g*", "def2-svp"]), charge=charge, spin=spin, verbose=0)
    constraints = [chem.Charge(group, target)]
    if spin and rng.random() < 0.3:
        constraints.append(chem.Spin(group, rng.uniform(0.1, 0.5) * min(1.0, 2 * abs(target))))
    kind = dft.UKS if spin or rng.random() < 0.5 else dft.RKS
    return kind(mol, xc=pick(["lda,vwn", "pbe", "pbe", "pbe0", "b3lyp"])), constraints


def holds(state):
    """Whether PySCF's own Fock build finds the energy and both residuals that the state claims."""
    mf, problem, dm = state.mf, state.problem(), state.make_rdm1()
    potential = mf.get_veff(mf.mol, dm)
    hamiltonian = problem.system.space.gradient(mf.get_fock(vhf=potential, dm=dm))
    hamiltonian = hamiltonian + problem.block.subgradient(state.multipliers)
    x = state.result.x
    return (
        abs(mf.energy_tot(dm, vhf=potential) - state.e_tot) < 1e-8
        and so.norm(problem.manifold.project(x, problem.alignment.pullback(x, hamiltonian))) / 2 < 1.01 * state.tol
        and problem.block.violation(problem.system.space.from_density(dm), state.multipliers)
        < 1.01 * state.constraint_tol
    )


def solved(seed):
    mf, constraints, weights = generate(seed)
    with warnings.catch_warnings(action="ignore", category=so.ConvergenceWarning):
        try:
            return chem.CDFT(mf, constraints, weights=weights).run()
        except so.InfeasibleError:  # proved, before any Fock build; draw again, with the same kind and scheme
            return solved(seed + 10**6)


def trial(seed):
    state = solved(seed)
    falsely = state.converged and not holds(state)
    return state.converged, falsely, state.fock_builds, state.coarse_builds


def workers():
    return ProcessPoolExecutor(lib.num_threads(), multiprocessing.get_context("spawn"), initializer=_one_thread)


def in_parallel(function, description, count, seeds=itertools.count):
    """Each seed that the command line asks for, with its outcome."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=count)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    chosen = list(itertools.islice(seeds(arguments.first), arguments.count))
    with workers() as pool:
        yield from zip(chosen, pool.map(function, chosen), strict=True)


def main():
    rows = []
    for seed, (converged, falsely, fine, coarse) in in_parallel(trial, __doc__, count=1000):
        rows.append((kind_of(seed), converged, falsely, fine, coarse))
        if not converged or falsely or (coarse and fine > FEW):
            outcome = f"converged {converged}, false claim {falsely}, {fine} + {coarse} builds"
            print(f"seed {seed} ({kind_of(seed)}): {outcome}", flush=True)
    print(f"| kind | states | converged | falsely | median builds, full + surrogate | most | over {FEW} |")
    print("| --- " * 7 + "|")
    for kind in ["ordinary", *published.KINDS, "all"]:
        if chosen := [row[1:] for row in rows if kind in (row[0], "all")]:
            converged, falsely, fine, coarse = np.transpose(chosen)
            slow = f"{(fine[coarse > 0] > FEW).sum()} of {(coarse > 0).sum()}"
            builds = f"{np.median(fine):g} + {np.median(coarse):g} | {fine.max()} | {slow}"
            print(f"| {kind.replace('_', ' ')} | {len(chosen)} | {converged.sum()} | {falsely.sum()} | {builds} |")


def _one_thread():
    import threadpoolctl

    threadpoolctl.threadpool_limits(1)


if __name__ == "__main__":
    main()
