"""What does each heuristic earn? Every state is solved as usual, and again with each mechanism switched off.

    python -m benchmarks.ablation [--count 60] [--first 0] [--hard CASES.json] [--only WORD ...]

A state is solved again only if the mechanism took part in its usual run. The cost counts eight builds of the surrogate
as one full build. CASES.json lists molecules, with the keys that `from_file` reads.
"""

import argparse
import json
import math
import warnings
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from pyscf import dft, gto
from pyscf.pbc import dft as periodic_dft
from scipy.spatial.transform import Rotation

import chem
import splitopt as so
from chem.states import guess, rivals
from splitopt.driver.counting import CountedSurrogate
from splitopt.projectors.curvature import Hessian
from splitopt.projectors.nested import frames
from splitopt.solvers import auto
from splitopt.solvers.secant import descent, multifidelity, newton
from splitopt.solvers.secant.settings import LEARNING, LIMITS, MULTIFIDELITY, STEPPING, SUBPROBLEM
from splitopt.solvers.secant.stepper import State

from . import crystals, kept, metals, molecules, sweep

HIGHER = 1e-4  # Eh; a degenerate hole has minima that differ by less
SOFT = [("Li", "F", 1.56, 1, "pbe"), ("O", "H", 0.98, 0, "pbe"), ("F", "H", 0.92, 1, "r2scan")]
SOFT += [("Cl", "H", 1.3, 1, "pbe0"), ("Cu", "O", 1.72, 0, "b3lyp")]

EMPTIED = {"H2+, 7 Å": ("H", "H", 7, "def2-svp"), "H2+, 12 Å": ("H", "H", 12, "aug-cc-pvdz")}
EMPTIED |= {"He2+": ("He", "He", 8, "def2-svp"), "Li2+": ("Li", "Li", 9, "6-31g")}
META = {  # a bond, the basis and functional, 2S, and the first atom's charge
    "NiO, TPSSh": (("Ni", "O", 1.63), "def2-svp", "tpssh", 2, 0.8),
    "NiO, r2SCAN": (("Ni", "O", 1.63), "def2-svp", "r2scan", 2, 0.8),
}


@dataclass(frozen=True)
class Mechanism:
    """`off` is a patch. The mechanism can matter only in a run that calls the `witness`, if it has one."""

    off: object
    witness: tuple | None = None


def setting(settings, **values):
    return patch.dict(vars(settings), values)


def always(owner, name, value):
    return patch.object(owner, name, lambda *_, **__: value)


def _from_lowest_subspace(model, block, template, mu, accuracy):
    frame = frames(model.manifold).lowest(template, model.hamiltonian(model.centre, mu))
    return newton.minimise(model, block, frame, mu, accuracy, math.inf, explore=True)


AT_EDGE = (descent, "_with_refitted_multipliers")
JUDGED_EXACTLY = (rivals.Rivals, "_is_lower_exactly")
MECHANISMS = {
    "clipped guess of curvature": Mechanism(setting(LEARNING, concave=1e12, convex=1e12)),
    "limit on the normal response": Mechanism(setting(LEARNING, rough=1e300)),
    "long memory": Mechanism(patch.object(auto, "LONGEST_MEMORY", 20)),
    "second search in the first step": Mechanism(patch.object(newton, "minimise_globally", _from_lowest_subspace)),
    "boost of the inner penalty": Mechanism(setting(SUBPROBLEM, most_boost=1.0)),
    "widened targets at the boundary": Mechanism(setting(STEPPING, edge=math.inf), AT_EDGE),
    "refitted multipliers there": Mechanism(patch.object(*AT_EDGE, lambda _, point: point), AT_EDGE),
    "secants in the correction": Mechanism(setting(MULTIFIDELITY, memory=0)),
    "smooth error": Mechanism(always(CountedSurrogate, "smooth_error", 0.0)),
    "floor for the shift in a round": Mechanism(setting(MULTIFIDELITY, resolution=0.0)),
    "end of a round at its radius": Mechanism(setting(MULTIFIDELITY, far=math.inf)),
    "refined surrogate": Mechanism(always(CountedSurrogate, "refined", None), (CountedSurrogate, "refined")),
    "giving up the surrogate": Mechanism(
        patch.object(multifidelity.Control, "given_up", False), (State, "on_another_objective")
    ),
    "saddle check": Mechanism(setting(LIMITS, escapes=0), (Hessian, "escape")),
    "its confirmation by a full build": Mechanism(setting(LIMITS, doubt=-math.inf), (Hessian, "lowest")),
    "other solvers to fall back on": Mechanism(
        patch.object(auto, "Fallback", lambda first, *_, **__: first), (auto.logger, "info")
    ),
    "tilt of an open shell in the guess": Mechanism(patch.object(guess, "TILT", 0.0)),
    "lower swaps": Mechanism(always(rivals.Rivals, "lower_swaps", ()), JUDGED_EXACTLY),
    "their check by a full build": Mechanism(always(*JUDGED_EXACTLY, True), JUDGED_EXACTLY),
    "a swap's own surrogate": Mechanism(patch.object(rivals, "LOCAL_ERROR", -math.inf), (rivals.Rivals, "_estimate")),
    "hops across a range": Mechanism(always(rivals.Rivals, "lower_hops", ()), (rivals.Rivals, "_if_lower")),
    "the other sign": Mechanism(always(rivals.Rivals, "lower_signs", ()), (rivals.Rivals, "_if_lower")),
}


def turned(bond, seed):
    return molecules.moved(molecules.diatomic(*bond), 0.0, Rotation.random(random_state=seed).as_matrix())


def soft_mode(seed):
    *bond, charge, xc = SOFT[seed % len(SOFT)]
    atoms = turned(bond, seed)
    mol = gto.M(atom=atoms, basis="6-31g", charge=charge, spin=1, verbose=0)
    return chem.CDFT(dft.UKS(mol, xc=xc), chem.Charge([0], 0.3 + 0.3 * charge), "lowdin").run()


def dimer_cation(seed):
    rng = np.random.default_rng(seed)
    first, second = (sweep.MONOMERS[k] for k in rng.integers(3, size=2))
    atoms = first + molecules.moved(second, [0, 0, rng.uniform(4, 6)], Rotation.random(random_state=rng).as_matrix())
    return dft.UKS(gto.M(atom=atoms, basis="6-31g", charge=1, spin=1, verbose=0), xc="bhandhlyp"), range(len(first))


def slack_range(seed):
    mf, first = dimer_cation(seed)
    return chem.CDFT(mf, chem.Charge(first, at_least=-0.1)).run()


def warm_start(seed):
    """From the state with the hole shared in the opposite proportion."""
    mf, first = dimer_cation(seed)
    other = chem.CDFT(mf, chem.Charge(first, 0.97)).run()
    return chem.CDFT(mf, chem.Charge(first, 0.3)).run(other.make_rdm1())


def boundary(name):
    *bond, basis = EMPTIED[name]
    mol = gto.M(atom=molecules.diatomic(*bond), basis=basis, charge=1, spin=1, verbose=0)
    return chem.CDFT(dft.UKS(mol, xc="pbe"), chem.Charge([1], 1)).run()


def meta_gga(name):
    bond, basis, xc, spin, charge = META[name]
    atoms = turned(bond, 0)
    mol = gto.M(atom=atoms, basis=basis, spin=spin, verbose=0)
    return chem.CDFT(dft.UKS(mol, xc=xc), chem.Charge([0], charge), "lowdin").run()


def radical_pair(seed):
    """M06-2X is rough where lithium has no electron of one spin, and both constraints' gradients nearly vanish."""
    atoms = turned(("Li", "F", 3.0), seed)
    mol = gto.M(atom=atoms, basis="6-311++g**", verbose=0)
    return chem.CDFT(dft.UKS(mol, xc="m06-2x"), [chem.Charge([0], 0), chem.Spin([0], 1)], "lowdin").run()


def kept_hole(seed):
    return kept.origin(np.random.default_rng(seed), core=False)[1]


def metal(name):
    return metals.CASES[name]().run()


def crystal_hole():
    return chem.CDFT(periodic_dft.UKS(crystals.magnesia(1, "SZV"), xc="pbe"), chem.Spin([0], 0.9)).run()


def from_file(case):
    atoms = [(symbol, place) for symbol, *place in case["atoms"]]
    mol = gto.M(atom=atoms, basis=case["basis"], charge=case["charge"], spin=case["spin"], verbose=0)
    kinds = {"charge": chem.Charge, "electrons": chem.Electrons, "spin": chem.Spin}
    rows = [kinds[row["kind"]](row["atoms"], row["value"], minus=row.get("minus")) for row in case["constraints"]]
    return chem.CDFT((dft.UKS if case["unrestricted"] else dft.RKS)(mol, xc=case["xc"]), rows, case["weights"]).run()


def states(seeds, hard):
    """Each one's kind, its name, and what solves it."""
    for seed in seeds:
        yield "ordinary" if sweep.kind_of(seed) == "ordinary" else "published", seed, partial(sweep.solved, seed)
    for kind in (soft_mode, slack_range, warm_start, radical_pair, kept_hole):
        for seed in seeds[: -(-len(seeds) // 10)]:
            yield kind.__name__.replace("_", " "), seed, partial(kind, seed)
    for name in EMPTIED:
        yield "boundary", name, partial(boundary, name)
    for name in META:
        yield "meta-GGA", name, partial(meta_gga, name)
    for name in ("Al4, 3 x 3 x 3", "Fe2, one moment"):
        yield "metal", name, partial(metal, name)
    yield "crystal hole", "MgO", crystal_hole
    for case in json.loads(hard.read_text(encoding="utf-8")) if hard else ():
        yield "hard", case["id"], partial(from_file, case)


def outcome(solve):
    """The energy, or infinity if it has not converged, and the cost."""
    with warnings.catch_warnings(action="ignore", category=so.ConvergenceWarning):
        state = solve()
    return state.e_free if state.converged else math.inf, state.fock_builds + state.coarse_builds / 8


def trial(names, solve):
    """The usual outcome, and that without each of these mechanisms."""
    witnesses = {MECHANISMS[name].witness for name in names} - {None}
    with ExitStack() as stack:
        spies = {
            each: stack.enter_context(patch.object(*each, autospec=True, side_effect=getattr(*each)))
            for each in witnesses
        }
        usual = outcome(solve)
    without = dict.fromkeys(names, usual)
    for name in names:
        mechanism = MECHANISMS[name]
        if mechanism.witness is None or spies[mechanism.witness].called:
            with mechanism.off:
                without[name] = outcome(solve)
    return usual, without


def row(name, results):
    lost, gained, costs = [], [], defaultdict(lambda: np.zeros(2))
    for (kind, label, _), ((energy, cost), without) in results:
        other_energy, other_cost = without[name]
        costs[kind] += cost, other_cost
        if other_energy > energy + HIGHER:
            lost.append(f"{kind} {label} ({'fails' if math.isinf(other_energy) else 'higher'})")
        if energy > other_energy + HIGHER:
            gained.append(f"{kind} {label}")
    ratios = {kind: other / usual for kind, (usual, other) in costs.items()}
    extremes = (f"{ratios[kind]:.2f} ({kind})" for kind in (min(ratios, key=ratios.get), max(ratios, key=ratios.get)))
    return f"| {name} | {', '.join(lost)} | {', '.join(gained)} | {' to '.join(extremes)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=60, help="seeds of the sweep")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--hard", type=Path)
    parser.add_argument("--only", nargs="+", default=[""], metavar="WORD", help="mechanisms whose names have one")
    given = parser.parse_args()
    names = [name for name in MECHANISMS if any(word in name for word in given.only)]
    chosen = list(states(range(given.first, given.first + given.count), given.hard))
    with sweep.workers() as pool:
        found = pool.map(partial(trial, names), [solve for *_, solve in chosen])
        results = list(zip(chosen, found, strict=True))
    print(f"{sum(math.isfinite(usual[0]) for _, (usual, _) in results)} of {len(results)} states converge as usual")
    print("| without | these are worse | these are better | cost of a kind, over the usual |\n" + "| --- " * 4 + "|")
    for name in names:
        print(row(name, results))


if __name__ == "__main__":
    main()
