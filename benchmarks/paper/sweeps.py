"""Section 4.1: DASSP's four settings, varied one at a time, on molecules with random constraints."""

from functools import lru_cache

import numpy as np

import chem
import splitopt as so
from splitopt.plotting import new_figure

from .. import molecules
from .runs import builds, minimal_basis, solved, table

MOLECULES = {"CO2": (molecules.co2, 3), "C2H6": (molecules.ethane, 6), "anisole": (molecules.anisole, 9)}
STEP_SIZES = {"constant": so.Constant(), "Armijo": so.Armijo(), "ABB": so.ABB()}
SWEEPS = {
    "step": {name: so.dassp(delta=1e-10, step_size=rule) for name, rule in STEP_SIZES.items()},
    "delta": {f"δ = {delta:g}": so.dassp(delta=delta) for delta in (1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 0.0)},
    "beta": {f"β = {beta:g}": so.dassp(beta=beta) for beta in (5.0, 10.0, 20.0, 30.0, 40.0, 50.0, 100.0)},
    "tau": {f"τ = {k / 10}": so.dassp(tau=k / 10) for k in range(1, 9)},
    "ours": {name: name for name in ("auto", "dassp", "wv")},
}
CAP = 1500
GRID_LEVEL = 0  # with random constraints the energies mean nothing, so the cheapest grid will do


@lru_cache(maxsize=1)
def instance(name, level):
    """Gaussian constraint matrices, with the targets of a random point, and a random start."""
    atoms, m = MOLECULES[name]
    energy, rng = chem.CDFT(minimal_basis(atoms(), level)).problem(), np.random.default_rng(0)
    matrices = rng.standard_normal((m, energy.manifold.n, energy.manifold.n))
    matrices = (matrices + matrices.swapaxes(1, 2)) / 2
    block = so.Affine(matrices, np.tensordot(matrices, so.Gram()(energy.manifold.random_point(rng))))
    return so.Problem(energy.objective, energy.manifold, so.Gram(), block), energy.manifold.random_point(rng)


def trial(name, level, solver, cap):
    problem, start = instance(name, level)
    return solved(problem, solver, x0=start, max_iter=min(cap, 500) if solver == "wv" else cap)


def run(runs, options):
    names, cap = (["CO2"], 600) if options.quick else (list(MOLECULES), CAP)
    solvers = dict.fromkeys(solver for sweep in SWEEPS.values() for solver in sweep.values())
    found = runs.each(trial, [(name, GRID_LEVEL, solver, cap) for name in names for solver in solvers])
    rows = []
    for title, sweep in SWEEPS.items():
        figure, axes = new_figure(len(names), 3)
        for label, solver in sweep.items():
            outcomes = [found[name, GRID_LEVEL, solver, cap] for name in names]
            rows.append([label, *map(_cell, outcomes)])
            for name, outcome, panels in zip(names, outcomes, axes, strict=True):
                for axis, quantity in zip(panels, ("stationarity", "feasibility", "alignment_error"), strict=True):
                    axis.semilogy(np.array(outcome["trace"][quantity][1:]) + 1e-16, label=label, linewidth=1)
                    axis.set(xlabel="iteration", ylabel=quantity.replace("_", " "), title=name)
        axes[0, 0].legend(fontsize="small")
        figure.savefig(runs.folder / f"sweep_{title}.png")
    caption = (
        f"Fock builds to 1e-8, or in brackets the residual at the cap of {cap} iterations. Grid level {GRID_LEVEL}."
    )
    return f"## Parameter sweeps\n\n{caption}\n\n{table(['setting', *names], rows)}"


def _cell(outcome):
    converged = outcome["status"] == "converged"
    return builds(outcome) if converged else f"({max(outcome['stationarity'], outcome['feasibility']):.0e})"
