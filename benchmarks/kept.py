"""Are states kept? Valence and core holes with a constraint, each followed through a small random displacement.

    python -m benchmarks.kept [--count 100] [--first 0]

A state counts as kept if plain PySCF confirms the residuals, and the true overlap of the two determinants is above ½.
"""

import warnings

import numpy as np
from pyscf import dft, gto
from scipy.spatial.transform import Rotation

import chem
import splitopt as so

from . import molecules, sweep

MOLECULES = [*sweep.MOLECULES[:4], molecules.ethylene(), sweep.MOLECULES[8], sweep.MOLECULES[9]]
DISPLACEMENT = 0.02  # Å, the standard deviation of each coordinate


def origin(rng, core):
    """A cation with a hole in a random orbital, and 0.05 electrons moved to or from its first atom."""
    atoms = molecules.moved(MOLECULES[rng.integers(len(MOLECULES))], 0.0, Rotation.random(random_state=rng).as_matrix())
    xc = ["pbe", "b3lyp", "pbe0"][rng.integers(3)]
    neutral, cation = (dft.UKS(gto.M(atom=atoms, basis="6-31g*", charge=q, spin=q, verbose=0), xc=xc) for q in (0, 1))
    ground = chem.CDFT(neutral).run()
    cores = sum(symbol != "H" for symbol, _ in atoms)
    hole = int(rng.integers(cores) if core else rng.integers(cores, neutral.mol.nelec[1]))
    ground.mo_occ[1, hole] = 0
    free = chem.CDFT(cation, keep_state=True).run(ground.make_rdm1())
    target = chem.atomic_populations(free)[0][0] + rng.choice([-0.05, 0.05])
    name = f"{''.join(cation.mol.elements)}+ {xc}, hole {hole}"
    return name, chem.CDFT(cation, chem.Charge([0], target), keep_state=True).run(
        free.make_rdm1()
    ) if free.converged else free


def determinant_overlap(a, b):
    cross = gto.intor_cross("int1e_ovlp", a.mol, b.mol)
    spins = zip(a.mo_coeff, a.mo_occ, b.mo_coeff, b.mo_occ, strict=True)
    return abs(np.prod([np.linalg.det(c[:, n > 0].T @ cross @ d[:, m > 0]) for c, n, d, m in spins]))


def trial(seed):
    """The state's name, what became of it, and the Fock builds of the move."""
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore", category=so.ConvergenceWarning):
        name, state = origin(rng, core=seed % 3 == 0)
        if not state.converged:
            return name, "had no start", 0
        scanner, positions = state.as_scanner(), state.mol.atom_coords(unit="angstrom")
        scanner(positions + DISPLACEMENT * rng.standard_normal(positions.shape))
    if not scanner.converged:
        return name, f"said to be {scanner.result.status.value}", scanner.fock_builds
    same = sweep.holds(scanner) and determinant_overlap(state, scanner) > 0.5
    return name, "kept" if same else "LOST IN SILENCE", scanner.fock_builds


def main():
    outcomes = []
    for seed, (name, outcome, builds) in sweep.in_parallel(trial, __doc__, count=100):
        outcomes.append((outcome, builds))
        if outcome != "kept" or builds > 15:
            print(f"seed {seed}: {name}: {outcome}, {builds} builds", flush=True)
    for outcome in sorted({outcome for outcome, _ in outcomes}):
        builds = [count for found, count in outcomes if found == outcome]
        print(f"{outcome}: {len(builds)}, in a median of {np.median(builds):g} Fock builds")


if __name__ == "__main__":
    main()
