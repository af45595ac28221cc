"""How often do default settings converge? Seeded random states, each one verified with plain PySCF.

python -m benchmarks.sweep [--count 200] [--first 0]
"""

import argparse
import multiprocessing
import statistics
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from pyscf import dft, gto, lib
from scipy.spatial.transform import Rotation

import chem
import splitopt as so

from . import molecules, published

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


def trial(seed):
    mf, constraints, weights = generate(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", so.ConvergenceWarning)
        try:
            state = chem.CDFT(mf, constraints, weights=weights).run()
        except so.InfeasibleError:  # proved, before any Fock build; draw again, with the same scheme
            return trial(seed + 10**6)
    return (
        state.converged,
        state.converged and not holds(state),
        state.fock_builds,
        state.result.approximate_evaluations,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    seeds, rows = range(arguments.first, arguments.first + arguments.count), []
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(lib.num_threads(), context, initializer=_one_thread) as pool:
        for seed, row in zip(seeds, pool.map(trial, seeds), strict=True):
            rows.append(row)
            if not row[0] or row[1] or row[2] > 30:
                print(f"seed {seed}: converged {row[0]}, false claim {row[1]}, {row[2]} + {row[3]} builds", flush=True)
    converged, false, fine, coarse = zip(*rows, strict=True)
    print(f"{sum(converged)} of {len(rows)} converged, {sum(false)} falsely")
    for name, counts in (("Fock builds", fine), ("coarse builds", coarse)):
        print(f"{name}: median {statistics.median(counts):g}, mean {statistics.mean(counts):.1f}, most {max(counts)}")


def _one_thread():
    import threadpoolctl

    threadpoolctl.threadpool_limits(1)


if __name__ == "__main__":
    main()
