"""A constrained state of a PySCF mean-field object."""

from __future__ import annotations

import copy
import os
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import lib, scf
from pyscf.lib import logger
from scipy.linalg import block_diag

import splitopt as so

from .arrays import Array, MeanField, Mole
from .constraints import Z_AXIS, Constraint, Moment, Population, check_number
from .fock.builder import private_copy
from .notes import notes
from .problem import StateProblem
from .system import System, check_supported, noncollinear
from .threads import serial_blas
from .weights import Weights, get_weights

MAX_CYCLES = {"auto": 600}  # by solver name; the others keep their own limits


@dataclass(frozen=True, eq=False)
class Orbitals:
    """What a run can be started from, at this geometry or a nearby one."""

    mo_coeff: Array
    mo_occ: Array
    overlap: Array
    multipliers: Array | None


class CDFT(lib.StreamObject):
    """The lowest state of `mf` that meets the constraints. `mf` need not be converged, and is left unchanged.

    `run()` and `kernel()` solve it. The state has converged when the orbital gradient is within `tol` and every
    population within `constraint_tol`. Each multiplier is per electron: dE/dN = −μ. `fast=False` uses PySCF's own Fock
    build and no coarse grid. `callback` receives every `splitopt.Iterate`.
    """

    e_tot: float
    multipliers: Array
    populations: Array
    mo_energy: Array
    mo_coeff: Array
    mo_occ: Array
    result: so.Result
    diagnosis: so.Diagnosis
    notes: list[str]

    def __init__(
        self,
        mf: MeanField,
        constraints: Constraint | Iterable[Constraint] = (),
        weights: str | Weights = "hirshfeld",
        solver: str | so.Solver = "auto",
        tol: float = 1e-6,
        constraint_tol: float = 1e-8,
        *,
        max_cycle: int | None = None,
        callback: Callable[[so.Iterate], object] | None = None,
        fast: bool = True,
    ) -> None:
        check_supported(mf)
        self.mf, self.weights, self.solver = mf, weights, solver
        self.constraints = [constraints] if isinstance(constraints, Constraint) else list(constraints)
        self.tol, self.constraint_tol, self.max_cycle = tol, constraint_tol, max_cycle
        self.callback, self.fast = callback, fast
        self.verbose, self.stdout, self.max_memory = mf.verbose, mf.stdout, mf.max_memory
        self.reset()
        self._checked_rows()

    @property
    def mol(self) -> Mole:
        return self.mf.mol

    def reset(self, mol: Mole | None = None) -> CDFT:
        """Forget the results. With `mol`, move to that geometry, on a copy of the mean-field object."""
        if mol is not None:
            self.mf = private_copy(self.mf).reset(mol)
            self.mf.converged, self.mf.mo_coeff, self.mf.mo_occ = False, None, None
        self.__dict__.update(dict.fromkeys(CDFT.__annotations__), notes=[])
        self.converged, self.fock_builds, self.coarse_builds, self.reference_builds, self.seconds = False, 0, 0, 0, 0.0
        self._solved: StateProblem | None = None
        self._statement = ""
        return self

    def problem(self) -> so.SplittingProblem:
        """The problem that `kernel` solves, for use with `splitopt.solve`."""
        with serial_blas():
            return self._problem(self._system())

    def kernel(self, dm0: Array | None = None) -> float:
        """Solve, from the density matrix `dm0` if there is one, and return `e_tot`. A second call goes on from the first."""
        unchanged = dm0 is None and self._solved is not None and self._statement == self._describe()
        system = self._system()
        try:
            self._solve(system, self._orbitals() if unchanged else dm0)
        finally:
            system.release()
        return self.e_tot

    def make_rdm1(self) -> Array:
        self._solution()
        return self.mf.make_rdm1(self.mo_coeff, self.mo_occ)

    def spin_square(self) -> tuple[float, float]:
        """⟨S²⟩ and the multiplicity that it implies."""
        if isinstance(self.mf, scf.hf.RHF):
            return 0.0, 1.0
        square, multiplicity = self.to_scf().spin_square()
        return float(np.real(square)), float(np.real(multiplicity))

    def to_scf(self) -> MeanField:
        """A copy of the mean-field object that holds this state's orbitals, for PySCF's analysis tools."""
        mf = private_copy(self._solution().system.mf)
        for name in ("mo_energy", "mo_coeff", "mo_occ", "e_tot", "converged", "verbose", "max_memory"):
            setattr(mf, name, getattr(self, name))
        return mf

    def stability(self) -> so.Stability:
        """Check on the exact Fock build that the state is a minimum. If it is not, `descend()` goes further down."""
        problem = self._solution(converged=True)
        with serial_blas():
            check = so.stability(problem, self.result)
        problem.system.release()
        return check

    def descend(self) -> CDFT:
        """Step down from a saddle and solve again. A stable state stays as it is."""
        check, space = self.stability(), self._solution().system.space
        return self if check.stable else self.run(space.density(so.Gram()(check.x)))

    def _system(self) -> System:
        check_supported(self.mf)
        tilted = any(row.axis not in (None, Z_AXIS) for row in self._checked_rows())
        return System(noncollinear(self.mf) if tilted else self.mf, self.max_memory, self.fast)

    def _problem(self, system: System) -> StateProblem:
        return StateProblem(system, get_weights(self.weights), self._checked_rows(), self.constraint_tol)

    def _checked_rows(self) -> list[Population]:
        """The rows of all constraints, after every check that costs nothing."""
        weights, rows = get_weights(self.weights), []
        so.get_solver(self.solver)
        for name in ("tol", "constraint_tol", "max_memory"):
            if check_number(name, getattr(self, name)) <= 0:
                raise ValueError(f"{name} must be positive, not {getattr(self, name)}")
        for constraint in self.constraints:
            if not isinstance(constraint, Constraint):
                raise TypeError(f"constraints must be objects such as Charge or Spin, not {constraint!r}")
            if isinstance(constraint, Moment) and not isinstance(self.mf, scf.ghf.GHF):
                raise ValueError(f"Moment needs spinors: use GKS or GHF, not {type(self.mf).__name__}")
            rows += constraint.populations(self.mol)
        for row in rows:
            weights.check(row.region)
            if row.axis and isinstance(self.mf, scf.hf.RHF):
                raise ValueError(f"a spin constraint needs an unrestricted object, but {type(self.mf).__name__} is restricted")
        return rows

    def _solve(self, system: System, start: Orbitals | Array | None) -> None:
        """Solve on a system that the caller owns and may share among states."""
        began, space = time.perf_counter(), system.space
        with serial_blas():
            options = _start_options(system, start)
            problem = self._problem(system)
            if np.shape(options.get("multipliers0")) != (len(problem.rows),):
                options.pop("multipliers0", None)
            limit = MAX_CYCLES.get(str(self.solver)) if self.max_cycle is None else self.max_cycle
            result = so.solve(
                problem, self.solver, tol=self.tol, constraint_tol=self.constraint_tol, max_iter=limit,
                callback=self._observe, **options,
            )
            self._store(problem, result)
        self.seconds = time.perf_counter() - began
        logger.note(self, "%s CDFT energy = %.12f", "converged" if self.converged else "NOT converged", self.e_tot)
        for note in self.notes:
            logger.warn(self, "%s", note)

    def _observe(self, point: so.Iterate) -> None:
        line = "cycle %d  E = %.12f  |g| = %.2e  |N - target| = %.2e"
        logger.info(self, line, point.iteration, point.value, point.stationarity, point.feasibility)
        if self.callback is not None:
            self.callback(point)

    def _store(self, problem: StateProblem, result: so.Result) -> None:
        self._solved, self._statement, self.result = problem, self._describe(), result
        self.e_tot, self.converged = result.value, result.converged
        self.fock_builds, self.coarse_builds = result.evaluations, result.approximate_evaluations
        ground = problem.system.ground_state
        self.reference_builds = ground.evaluations if ground and problem.has_reference else 0
        axes = [c.axes() if isinstance(c, Moment) else np.eye(len(c.populations(self.mol))) for c in self.constraints]
        to_cartesian = block_diag(np.zeros((0, 0)), *axes)
        self.multipliers = to_cartesian @ result.multipliers
        self.populations = to_cartesian @ problem.block.measure(result.y)
        if not np.isfinite(result.value):
            raise FloatingPointError("the first Fock build gave an energy or a Fock matrix that is not finite")
        hamiltonian = result.gradient + problem.block.subgradient(result.multipliers)
        self.mo_energy, self.mo_coeff, self.mo_occ = problem.system.space.orbitals(result.x, hamiltonian)
        self.diagnosis = so.diagnose(problem, result, self.constraint_tol)
        self.notes = list(notes(problem, result, self.diagnosis))

    def _describe(self) -> str:
        """What must be unchanged for a second run to go on from the first."""
        return repr((self.constraints, self.weights, id(self.mf), self.mol._basis, self.mol.nelec, self.mol.atom_coords().tolist()))

    def _solution(self, converged: bool = False) -> StateProblem:
        if self._solved is None:
            raise ValueError("the state has not been solved: call run() first")
        if converged and not self.converged:
            raise ValueError(f"the state is not converged: {self.result.status.message}")
        return self._solved

    def _orbitals(self) -> Orbitals:
        return Orbitals(self.mo_coeff, self.mo_occ, self._solution().system.space.overlap, self.result.multipliers)


def _start_options(system: System, start: Orbitals | Array | None) -> dict[str, Any]:
    space = system.space
    if start is None:
        return {}
    if isinstance(start, Orbitals):
        return {"x0": space.from_orbitals(start.mo_coeff, start.mo_occ, start.overlap), "multipliers0": start.multipliers}
    y = space.from_density(start)
    x = space.determinant(y)
    return {"y0": y} if x is None else {"x0": x}
