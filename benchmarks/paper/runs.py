"""Solver runs as plain data, each kept in a file of its own."""

import hashlib
import json
import time

from pyscf import dft, gto
from tqdm import tqdm

import splitopt as so
from chem.support.threads import serial_blas

VERSION = 1


class Runs:
    def __init__(self, folder, name):
        self.folder, self.name = folder, name
        (folder / "runs").mkdir(parents=True, exist_ok=True)

    def each(self, function, cases):
        """{case: function(*case)}. A case holds every setting that its outcome depends on."""
        return {case: self._cached(function, case) for case in tqdm(cases, desc=self.name, unit="run", disable=None)}

    def _cached(self, function, case):
        key = hashlib.sha256(repr((VERSION, function.__name__, case)).encode()).hexdigest()[:16]
        path = self.folder / "runs" / f"{self.name}-{key}.json"
        if not path.exists():
            with serial_blas():
                outcome = function(*case)
            partial = path.with_suffix(".partial")
            partial.write_text(json.dumps({"version": VERSION, "case": repr(case), **outcome}))
            partial.replace(path)
        return json.loads(path.read_text())


def solved(problem, solver, **options):
    """Run a solver to the paper's tolerance unless told otherwise, and keep its numbers and traces."""
    if solver == "dassp":  # the paper's experiments compare iterations without acceleration
        solver = so.safeguarded_dassp(acceleration=None)
    steps, last = [], []

    def track(point):
        last.append(problem.alignment(point.x))
        steps.append(so.norm(last[-1] - last[0]))
        del last[:-1]

    began = time.perf_counter()
    result = so.solve(problem, solver, warn=False, callback=track, **{"tol": 1e-8, **options})
    names = ("value", "stationarity", "feasibility", "alignment_error", "eigengap")
    return {
        "seconds": time.perf_counter() - began,
        "status": result.status.value,
        **{
            name: getattr(result, name) for name in (*names[:3], "iterations", "evaluations", "approximate_evaluations")
        },
        "trace": {name: [getattr(record, name) for record in result.history] for name in names} | {"step": steps},
    }


def minimal_basis(atoms, level):
    """The paper's level of theory for closed shells."""
    mf = dft.RKS(gto.M(atom=atoms, basis="sto-3g", verbose=0), xc="pbe")
    mf.grids.level = level
    return mf


def builds(outcome):
    coarse = outcome["approximate_evaluations"]
    return f"{outcome['evaluations']}" + (f" + {coarse}" if coarse else "")


def table(header, rows):
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows])
