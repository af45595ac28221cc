"""Section 4.2: the penalty methods, the double loop and DASSP on HCN with half an electron moved."""

import splitopt as so
from splitopt.plotting import new_figure

from .runs import builds, solved, table
from .shifts import instance

SIGMAS = (1, 10, 100, 1000)
EXACT = -92.01030473
# The paper's Table 1: energy, violation and iterations.
PENALISED = {
    1: (-92.03372001, 8.286e-2),
    10: (-92.01331705, 1.052e-2),
    100: (-92.01061596, 1.087e-3),
    1000: (-92.01033596, 1.091e-4),
}
OSCILLATING = {10: (-81.72849033, 2.917), 100: (-86.27036448, 2.917), 1000: (-82.13467723, 2.917)}
ROWS = [
    *(("qp-scf", s, (*(PENALISED | OSCILLATING)[s], n)) for s, n in zip(SIGMAS, (71, 500, 500, 500), strict=True)),
    *(("qp-pcal", s, (*PENALISED[s], n)) for s, n in zip(SIGMAS, (199, 302, 805, 2085), strict=True)),
    *(("qp-pymanopt", s, (*PENALISED[s], "")) for s in SIGMAS),
    ("wv-paper", None, (EXACT, 7.3e-9, 85)),
    ("dassp-paper", None, (EXACT, 3.7e-9, 293)),
    *((name, None, (EXACT, None, "")) for name in ("dassp", "wv", "auto")),
]
PENALTIES = {"qp-scf": so.PenaltySCF, "qp-pcal": so.PenaltyPCAL, "qp-pymanopt": so.PenaltyPymanopt}


def trial(name, sigma):
    problem, start = instance("HCN", 0.5, 3)
    return solved(problem, PENALTIES[name](sigma) if sigma else name, y0=start)


def run(runs, options):
    chosen = [row for row in ROWS if not options.quick or row[1] in (None, 1) or row[:2] == ("qp-scf", 10)]
    found = runs.each(trial, [row[:2] for row in chosen])
    rows = []
    for name, sigma, (energy, violation, iterations) in chosen:
        ours = found[name, sigma]
        paper = [f"{energy:.7f}", f"{violation:.3e}" if violation else "", iterations]
        cells = [f"{ours['value']:.7f}", f"{ours['feasibility']:.3e}", ours["iterations"], builds(ours), ours["status"]]
        rows.append([name, sigma or "", *paper, *cells])

    sigmas = [sigma for name, sigma in found if name == "qp-scf"]
    figure, (axes,) = new_figure(1, len(sigmas), (3.0, 3.0))
    for axis, sigma in zip(axes, sigmas, strict=True):
        axis.plot(found["qp-scf", sigma]["trace"]["value"][:100], linewidth=1)
        axis.axhline(EXACT, color="tab:red", linestyle="--")
        axis.set(xlabel="iteration", ylabel="energy, Eh", title=f"qp-scf, σ = {sigma}")
    figure.savefig(runs.folder / "qp_scf.png")
    header = [
        "solver",
        "σ",
        "paper: energy",
        "violation",
        "iterations",
        "ours: energy",
        "violation",
        "iterations",
        "builds",
        "status",
    ]
    return f"## HCN at s = 0.5\n\n{table(header, rows)}"
