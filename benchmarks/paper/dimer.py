"""Section 4.4: the water dimer cation with D3, started from perturbed solutions."""

from functools import lru_cache

import numpy as np
from pyscf import dft, gto

import chem
import splitopt as so
from splitopt.plotting import new_figure

from .. import molecules
from .runs import builds, solved, table

LEVELS = (0.0, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0)
SOLVERS = {
    "auto": "auto",
    "dassp": "dassp",
    "dassp-paper": "dassp-paper",
    "wv": "wv",
    **{f"wv-paper, shift {shift:g}": so.PaperDoubleLoop(level_shift=shift) for shift in (0.0, 0.1, 0.2, 0.3)},
}
TRACED = {"dassp-paper": so.dassp(delta=1e-10), "wv-paper": "wv-paper", "dassp": "dassp", "wv": "wv", "auto": "auto"}
TOLERANCES = {"tol": 1e-6, "constraint_tol": 1e-8}
WEIGHTS = {False: "raw", True: "normalised"}
SAME_STATE = 1e-6  # Eh


@lru_cache(maxsize=2)
def instance(level, normalise):
    mf = dft.UKS(gto.M(atom=molecules.water_dimer(10.0), basis="def2-svp", charge=1, spin=1, verbose=0), xc="pbe")
    mf.disp, mf.grids.level = "d3zero", level
    constraint = chem.Electrons([0, 1, 2], 1.0, minus=[3, 4, 5])
    problem = chem.CDFT(mf, constraint, weights=chem.Hirshfeld(normalise=normalise)).problem()
    return problem, so.solve(problem, tol=1e-8), problem.system.space.from_density(mf.get_init_guess(key="minao"))


def trial(level, normalise, solver, cap, theta, seed):
    """From the solution plus θ times a symmetric Gaussian matrix, or from the minao guess if θ is None."""
    problem, reference, start = instance(level, normalise)
    if theta is not None:
        noise = np.random.default_rng([seed, LEVELS.index(theta)]).standard_normal(np.shape(reference.y))
        start = reference.y + list(theta * (noise + noise.swapaxes(1, 2)) / 2)
    outcome = solved(problem, solver, y0=start, max_iter=cap, **TOLERANCES)
    return outcome | {
        "success": outcome["status"] == "converged" and abs(outcome["value"] - reference.value) < SAME_STATE,
        "reference_gap": so.diagnose(problem, reference).eigengap,
    }


def run(runs, options):
    levels, grid = (LEVELS[1::4], 0) if options.quick else (LEVELS, options.grid_level)
    max_iter, max_outer = (200, 20) if options.quick else (options.max_iter, options.max_outer)

    def cap(name):
        return max_outer if name.startswith("wv") else max_iter

    def cases(name, theta, normalise):
        count = 1 if options.quick else options.trials if name == "auto" else options.peer_trials
        return [(grid, normalise, SOLVERS[name], cap(name), theta, seed) for seed in range(count)]

    traced = {
        (name, normalise, theta): (grid, normalise, solver, cap(name), theta, 0)
        for normalise in (False, True)
        for name, solver in TRACED.items()
        for theta in (None, 1e-8 if name.startswith("wv") else 1.0)[: 1 if options.quick else 2]
    }
    groups = {
        (normalise, name): [cases(name, theta, normalise) for theta in levels]
        for normalise in (False, True)
        for name in SOLVERS
    }
    found = runs.each(trial, [*(case for row in groups.values() for group in row for case in group), *traced.values()])

    counts = {
        key: [(sum(found[case]["success"] for case in group), len(group)) for group in row]
        for key, row in groups.items()
    }
    rates = [
        [WEIGHTS[normalise], name, *(f"{good}/{total}" for good, total in row)]
        for (normalise, name), row in counts.items()
    ]
    _plot_success(counts, levels, runs.folder)
    _plot_traces({key: found[case] for key, case in traced.items()}, runs.folder)

    rows = [
        [
            name,
            WEIGHTS[normalise],
            "minao" if theta is None else f"θ = {theta:g}",
            found[case]["status"],
            builds(found[case]),
            f"{found[case]['stationarity']:.0e}",
            f"{found[case]['feasibility']:.0e}",
        ]
        for (name, normalise, theta), case in traced.items()
    ]
    gaps = [found[traced["auto", normalise, None]]["reference_gap"] for normalise in (False, True)]
    return (
        f"## Water dimer cation\n\nGrid level {grid}, tolerances 1e-6 and 1e-8; at most {max_iter} "
        f"iterations, or {max_outer} for a double loop. Trials that reach the reference state:\n\n"
        f"{table(['weights', 'solver', *(f'{theta:g}' for theta in levels)], rates)}\n\n"
        f"The eigengap at the solution is {gaps[0]:.1e} Eh with raw weights "
        f"and {gaps[1]:.1e} Eh with normalised ones.\n\n"
        f"{table(['solver', 'weights', 'start', 'status', 'builds', 'stationarity', 'violation'], rows)}"
    )


def _plot_success(counts, levels, folder):
    figure, (axes,) = new_figure(1, 2, (5.8, 3.4))
    for (normalise, weights), axis in zip(WEIGHTS.items(), axes, strict=True):
        shares = [[100 * good / total for good, total in counts[normalise, name]] for name in SOLVERS]
        image = axis.imshow(shares, vmin=0, vmax=100, cmap="cividis", aspect="auto")
        axis.set_xticks(range(len(levels)), [f"{theta:g}" for theta in levels], rotation=45)
        axis.set_yticks(range(len(SOLVERS)), SOLVERS)
        axis.set(xlabel="perturbation θ", title=f"{weights} weights")
        axis.grid(False)
    figure.colorbar(image, label="success, %")
    figure.savefig(folder / "dimer_success.png")


def _plot_traces(outcomes, folder):
    figure, axes = new_figure(2, len(TRACED), (3.2, 2.8))
    for (name, normalise, theta), outcome in outcomes.items():
        label = f"{WEIGHTS[normalise]}, {'minao' if theta is None else 'perturbed'}"
        gap, step = axes[:, list(TRACED).index(name)]
        gap.semilogy(np.maximum(np.abs(outcome["trace"]["eigengap"]), 1e-14), label=label, linewidth=1)
        step.semilogy(
            range(1, len(outcome["trace"]["step"])), np.maximum(outcome["trace"]["step"][1:], 1e-14), linewidth=1
        )
        gap.set(title=name, ylabel="|eigengap|")
        step.set(xlabel="iteration", ylabel="subspace distance")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(folder / "dimer_traces.png")
