"""Section 4.3: moving 0.2 to 1.0 electrons between 2p shells. The times need an idle machine."""

from functools import lru_cache

import chem

from .. import molecules
from .runs import builds, minimal_basis, solved, table

AMOUNTS = (0.2, 0.4, 0.6, 0.8, 1.0)
SOLVERS = ("dassp-paper", "wv-paper", "dassp", "wv", "auto")
MOLECULES = {
    "HCN": (molecules.hcn, "2 N 2p"),
    "C2H4": (molecules.ethylene, "1 C 2p"),
    "acetone": (molecules.acetone, "1 O 2p"),
}
# The paper's Table 2. Its acetone geometry is not given, so those energies are from an independent program on ours.
ENERGIES = {
    "HCN": (-92.08154275, -92.04088276, -91.97283504, -91.87696736, -91.75261870),
    "C2H4": (-77.49661123, -77.46190902, -77.40360108, -77.32089389, -77.21248200),
    "acetone": (-190.4194595, -190.3699606, -190.2874111, -190.1713993, -190.0211646),
}
ITERATIONS = {  # of DASSP, and of the double loop
    "HCN": ((261, 41), (232, 71), (280, 102), (303, 76), (332, 19)),
    "C2H4": ((340, 19), (493, 19), (364, 19), (536, 19), (494, 19)),
    "acetone": ((354, 17), (372, 112), (332, 39), (348, 235), (283, 101)),
}


@lru_cache(maxsize=1)
def instance(name, amount, level):
    """The problem, and the paper's start for it: PySCF's minao guess."""
    atoms, source = MOLECULES[name]
    mf = minimal_basis(atoms(), level)
    problem = chem.CDFT(mf, chem.Transfer(source, "0 C 2p", amount), weights="meta-lowdin").problem()
    return problem, problem.system.space.from_density(mf.get_init_guess(key="minao"))


def trial(name, amount, level, solver):
    problem, start = instance(name, amount, level)
    return solved(problem, solver, y0=start)


def run(runs, options):
    cases = [("HCN", 0.4)] if options.quick else [(name, amount) for name in MOLECULES for amount in AMOUNTS]
    found = runs.each(trial, [(*case, 3, solver) for case in cases for solver in SOLVERS])
    rows = []
    for name, amount in cases:
        k, outcomes = AMOUNTS.index(amount), [found[name, amount, 3, solver] for solver in SOLVERS]
        worst = max(abs(outcome["value"] - ENERGIES[name][k]) for outcome in outcomes)
        cells = [builds(outcome) + ("" if outcome["status"] == "converged" else " (failed)") for outcome in outcomes]
        rows.append([name, amount, f"{ENERGIES[name][k]:.7f}", f"{worst:.0e}", *ITERATIONS[name][k], *cells])
    paper = [sum(ITERATIONS[name][AMOUNTS.index(amount)][i] for name, amount in cases) for i in (0, 1)]
    keys = ("evaluations", "approximate_evaluations", "seconds")
    totals = [{key: sum(found[*case, 3, solver][key] for case in cases) for key in keys} for solver in SOLVERS]
    rows.append(["total", "", "", "", *paper, *map(builds, totals)])
    rows.append(["seconds", *[""] * 5, *(f"{total['seconds']:.1f}" for total in totals)])
    header = ["molecule", "s", "reference, Eh", "our largest error", "paper: DASSP", "paper: WV", *SOLVERS]
    return f"## Charge shifts\n\nFock builds to 1e-8, as fine + coarse.\n\n{table(header, rows)}"
