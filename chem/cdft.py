"""A constrained state of a PySCF mean-field object."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf import lib, scf

import splitopt as so

from .arrays import Array, MeanField
from .constraints import Constraint, Population
from .problem import StateProblem
from .system import System, check_supported
from .threads import serial_blas
from .weights import Weights, get_weights

REFERENCE_TOL = 1e-8  # an error in the ground state's populations enters the energy of a Transfer at first order


class CDFT(lib.StreamObject):
    """The lowest state of `mf` that meets the constraints. `mf` need not be converged, and is left unchanged."""

    def __init__(
        self,
        mf: MeanField,
        constraints: Constraint | Sequence[Constraint] = (),
        weights: str | Weights = "hirshfeld",
        solver: str | so.Solver = "auto",
        tol: float = 1e-6,
        constraint_tol: float = 1e-8,
        *,
        max_cycle: int | None = None,
        callback: Callable[[so.Iterate], object] | None = None,
    ) -> None:
        check_supported(mf)
        self.mf, self.weights, self.solver = mf, weights, solver
        self.constraints = [constraints] if isinstance(constraints, Constraint) else list(constraints)
        self.tol, self.constraint_tol, self.max_cycle, self.callback = tol, constraint_tol, max_cycle, callback
        self.verbose, self.stdout, self.max_memory = mf.verbose, mf.stdout, mf.max_memory
        self.fast_fock = True
        self._rows()

    @property
    def mol(self) -> Any:
        return self.mf.mol

    def _rows(self) -> list[Population]:
        rows = [row for constraint in self.constraints for row in constraint.populations(self.mol)]
        return rows

    def problem(self) -> StateProblem:
        system, rows = System(self.mf, self.max_memory, self.fast_fock), self._rows()
        weights = get_weights(self.weights).matrices(system, [row.region for row in rows]) if rows else []
        if any(row.relative for row in rows):
            ground = so.solve(StateProblem(system, [], [], 1e-8), tol=REFERENCE_TOL)
            base = [so.inner(system.space.operator(w, None), ground.y) for w in weights]
            rows = [replace(r, lower=r.lower + b, upper=r.upper + b, relative=False) if r.relative else r for r, b in zip(rows, base)]
        return StateProblem(system, rows, weights, self.constraint_tol)

    def kernel(self, dm0: Array | None = None) -> float:
        with serial_blas():
            problem = self.problem()
            space = problem.system.space
            self.result = result = so.solve(problem, self.solver, tol=self.tol, constraint_tol=self.constraint_tol, max_iter=self.max_cycle, callback=self.callback, y0=None if dm0 is None else space.from_density(dm0))
        self.mo_energy, self.mo_coeff, self.mo_occ = space.orbitals(result.x, result.gradient + problem.block.subgradient(result.multipliers))
        self.e_tot, self.converged, self.multipliers, self.fock_builds = result.value, result.converged, result.multipliers, result.evaluations
        self.populations = problem.block.measure(result.y)
        return self.e_tot

    def make_rdm1(self) -> Array:
        return self.mf.make_rdm1(self.mo_coeff, self.mo_occ)
