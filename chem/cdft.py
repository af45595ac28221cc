"""A constrained state of a PySCF mean-field object."""

from __future__ import annotations

import copy
import inspect
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from pyscf import lib, scf
from pyscf.lib import logger
from scipy.linalg import block_diag

import splitopt as so

from .populations.constraints import Z_AXIS, Constraint, Moment, Population, check_number
from .populations.weights import Weights, get_weights
from .properties.report import state_text, summary
from .states.checkpoint import CheckpointWriter, resume
from .states.degeneracy import Levels, Swap, choose_swap, degenerate_swaps
from .states.notes import notes
from .states.problem import StateProblem, constraint_rows, without_reference
from .states.swapped import StateLostError, solve_swapped
from .support.arrays import Array, MeanField, Mole
from .support.files import PathLike, check_writable
from .support.spelling import unknown
from .support.threads import serial_blas
from .systems.molecule.fock.builder import private_copy
from .systems.molecule.system import System, check_supported, noncollinear
from .systems.space import Orbitals

if TYPE_CHECKING:
    from .properties.gradients import EnergyScanner, Gradients

AUTO_CYCLES = 600  # the default limit for "auto"; other solvers keep their own


class CDFT(lib.StreamObject):
    """The lowest state of `mf` that meets the constraints. `mf` need not be converged, and is left unchanged.

    `run()` and `kernel()` solve it. The state has converged when the orbital gradient is within `tol` and every
    population within `constraint_tol`. Each multiplier is per electron: dE/dN = −μ. `callback` receives every
    `splitopt.Iterate`, and `chkfile` is saved as the run goes. `keep_state=True` stays on the state that the run starts
    near, even if it is a saddle. `fast=False` uses PySCF's own Fock build and no coarse grid.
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
        chkfile: PathLike | None = None,
        keep_state: bool = False,
        fast: bool = True,
    ) -> None:
        check_supported(mf)
        self.mf, self.weights, self.solver = mf, weights, solver
        self.constraints = constraints
        self.tol, self.constraint_tol, self.max_cycle = tol, constraint_tol, max_cycle
        self.callback, self.chkfile, self.keep_state, self.fast = callback, chkfile, keep_state, fast
        self.verbose, self.stdout, self.max_memory = mf.verbose, mf.stdout, mf.max_memory
        self._forget()
        self._checked_rows()

    @property
    def constraints(self) -> list[Constraint]:
        return self._constraints

    @constraints.setter
    def constraints(self, given: Constraint | Iterable[Constraint]) -> None:
        self._constraints = [given] if isinstance(given, Constraint) else list(given)

    @property
    def mol(self) -> Mole:
        return self.mf.mol

    @property
    def moments(self) -> Array:
        """The moment of each `Moment` constraint, one in each row."""
        return self._by_site(self.populations)

    @property
    def fields(self) -> Array:
        """The field B = −μ that holds each moment in place, in Eh per unpaired electron: dE/dm = B."""
        return -self._by_site(self.multipliers)

    @property
    def torques(self) -> Array:
        """The torque B × m with which the rest of the system turns each moment, in Eh per radian."""
        return np.cross(self.fields, self.moments)

    def set(self, **settings: Any) -> CDFT:
        """Change settings, as in PySCF. Unlike there, a misspelt name is an error."""
        for name in settings:
            if not hasattr(self, name):
                known = [*inspect.signature(CDFT).parameters, "verbose", "max_memory"]
                raise TypeError(unknown("setting", name, known))
        return super().set(**settings)

    def reset(self, mol: Mole | None = None) -> CDFT:
        """Forget the results, integrals and grids, and move to `mol` if given. This works on a copy of `mf`."""
        self.mf = private_copy(self.mf).reset(mol or self.mol)
        self.mf.converged, self.mf.mo_coeff, self.mf.mo_occ = False, None, None
        return self._forget()

    def _forget(self) -> CDFT:
        self.__dict__.update(dict.fromkeys(CDFT.__annotations__), notes=[])
        self.converged, self.fock_builds, self.coarse_builds, self.reference_builds, self.seconds = False, 0, 0, 0, 0.0
        self._solved: StateProblem | None = None
        self._swaps: dict[Swap, str] | None = None
        self._others: list[CDFT] | None = None
        self._statement = ""
        return self

    def problem(self) -> so.SplittingProblem:
        """The problem that `kernel` solves, for use with `splitopt.solve`."""
        with serial_blas():
            return self._problem(self._system())

    def kernel(self, dm0: Array | None = None) -> float:
        """Solve, from the density matrix `dm0` if there is one, and return `e_tot`.

        A second call goes on from the first.
        """
        self._run(self._orbitals() if dm0 is None and self._current() else dm0)
        return self.e_tot

    def restart(self, path: PathLike | None = None) -> CDFT:
        """Solve from a checkpoint of this molecule, by default `chkfile`."""
        if (path := path or self.chkfile) is None:
            raise ValueError("restart needs a path, or chkfile to be set")
        self._run(resume(path, self.mol, self._system().space))
        return self

    def report(self) -> str:
        """The text that `cdft run` prints."""
        return state_text(summary(self))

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

    def members(self) -> list[CDFT]:
        """This state, and those with its nearly degenerate hole or electron in another orbital."""
        self._solution(converged=True)
        if self._others is None:
            others = []
            for swap in self._degenerate():
                try:
                    others.append(self._swapped(swap))
                except StateLostError as error:
                    self.notes = [*self.notes, f"A member is missing, so `strongest` may be too small: {error}."]
                    warnings.warn(self.notes[-1], so.ConvergenceWarning, stacklevel=2)
            self._others = others
        return [self, *self._others]

    def choose(self, *, hole: str | int | None = None, electron: str | int | None = None) -> CDFT:
        """The state with its hole, or its unpaired electron, moved to another orbital, even if that is a saddle.

        Name the orbital by an AO label such as "2px", or by its index in `mo_coeff` for the spin concerned. If no
        stationary state keeps it there, that is a `RuntimeError`.
        """
        swap = choose_swap(Levels(self._solution(converged=True), self.result), hole, electron)
        return self if swap is None else self._swapped(swap)

    def nuc_grad_method(self) -> Gradients:
        from .properties.gradients import Gradients

        return Gradients(self)

    def as_scanner(self) -> EnergyScanner:
        from .properties.gradients import EnergyScanner

        return EnergyScanner(self)

    def _system(self) -> System:
        check_supported(self.mf)
        tilted = any(row.axis not in (None, Z_AXIS) for row in self._checked_rows())
        return System(noncollinear(self.mf) if tilted else self.mf, self.max_memory, self.fast)

    def _problem(self, system: System) -> StateProblem:
        return StateProblem(system, get_weights(self.weights), self._checked_rows(), self.constraint_tol)

    def _check_reach(self, system: System | None = None) -> StateProblem:
        """Refuse targets that cannot hold, as far as that takes no ground state."""
        rows = without_reference(self._checked_rows())
        with serial_blas():
            return StateProblem(system or self._system(), get_weights(self.weights), rows, self.constraint_tol)

    def _checked_rows(self) -> list[Population]:
        """The rows of all constraints, after every check that costs nothing."""
        weights = get_weights(self.weights)
        so.get_solver(self.solver)
        for name in ("tol", "constraint_tol", "max_memory"):
            if check_number(name, getattr(self, name)) <= 0:
                raise ValueError(f"{name} must be positive, not {getattr(self, name)}")
        return constraint_rows(self.mf, self.constraints, weights)

    def _run(self, start: Orbitals | Array | None, shared: System | None = None) -> None:
        """Solve, on a system of its own that is then released, or on one that the caller shares among states."""
        began, system = time.perf_counter(), shared or self._system()
        if self.chkfile is not None:
            check_writable(self.chkfile)
        try:
            with serial_blas():
                self._solve(system.space.start(start), self._problem(system))
        finally:
            self.seconds = time.perf_counter() - began
            if shared is None:
                system.release()

    def _solve(self, start: dict[str, Any], problem: StateProblem) -> None:
        if np.shape(start.get("multipliers0", 0)) != (len(problem.rows),):
            start.pop("multipliers0", None)
        writer = None if self.chkfile is None else CheckpointWriter(self.chkfile, problem)

        def observe(point: so.Iterate) -> None:
            line = "cycle %d  E = %.12f  |g| = %.2e  |N - target| = %.2e"
            logger.info(self, line, point.iteration, point.value, point.stationarity, point.feasibility)
            if writer:
                writer.observe(point)
            if self.callback is not None:
                self.callback(point)

        solver = self.solver
        if self.keep_state and solver in ("auto", "secant"):
            solver = (so.Auto if solver == "auto" else so.Secant)(second_order=False)
        try:
            result = so.solve(problem, solver, callback=observe, **self._limits(), **start)
        except KeyboardInterrupt:
            with suppress(OSError):
                if writer:
                    writer.save()
            raise
        self._store(problem, result)
        if writer:
            writer.save(result)

    def _limits(self) -> dict[str, Any]:
        max_iter = AUTO_CYCLES if self.max_cycle is None and self.solver == "auto" else self.max_cycle
        return {"tol": self.tol, "constraint_tol": self.constraint_tol, "max_iter": max_iter}

    def _store(self, problem: StateProblem, result: so.Result) -> None:
        if not np.isfinite(result.value):
            raise FloatingPointError("the first Fock build gave an energy or a Fock matrix that is not finite")
        self._forget()
        self._solved, self._statement, self.result = problem, self._describe(), result
        self.e_tot, self.converged = result.value, result.converged
        self.fock_builds, self.coarse_builds = result.evaluations, result.approximate_evaluations
        ground = problem.system.ground_state
        self.reference_builds = ground.evaluations if ground and problem.has_reference else 0
        axes = [c.axes() if isinstance(c, Moment) else np.eye(len(c.populations(self.mol))) for c in self.constraints]
        to_cartesian = block_diag(np.zeros((0, 0)), *axes)
        self.multipliers = to_cartesian @ result.multipliers
        self.populations = to_cartesian @ problem.block.measure(result.y)
        hamiltonian = result.gradient + problem.block.subgradient(result.multipliers)
        self.mo_energy, self.mo_coeff, self.mo_occ = problem.system.space.orbitals(result.x, hamiltonian)
        self.diagnosis = so.diagnose(problem, result, self.constraint_tol)
        # Looking for a degeneracy takes a few builds, so it waits for a coupling unless they are cheap.
        swaps = self._degenerate() if self.converged and problem.approximation() and not self.keep_state else {}
        self.notes = list(notes(problem, result, self.diagnosis, swaps.values()))
        logger.note(self, "%s CDFT energy = %.12f", "converged" if self.converged else "NOT converged", self.e_tot)
        for note in self.notes:
            logger.warn(self, "%s", note)

    def _degenerate(self) -> dict[Swap, str]:
        problem = self._solution()
        if self._swaps is None:
            self._swaps, builds = degenerate_swaps(problem, self.result)
            self.coarse_builds += builds if problem.approximation() else 0
            self.fock_builds += 0 if problem.approximation() else builds
        return self._swaps

    def _swapped(self, swap: Swap) -> CDFT:
        began, problem, other = time.perf_counter(), self._solution(), copy.copy(self)
        other.set(keep_state=True, chkfile=None)
        with serial_blas():
            levels, rivals = Levels(problem, self.result), list(self._degenerate())
            other._store(problem, solve_swapped(levels, swap, rivals, callback=self.callback, **self._limits()))
        problem.system.release()
        return other.set(seconds=time.perf_counter() - began)

    def _by_site(self, entries: Array) -> Array:
        self._solution()
        owned = [isinstance(c, Moment) for c in self.constraints for _ in c.populations(self.mol)]
        return entries[owned].reshape(-1, 3)

    def _describe(self) -> str:
        return repr((self.constraints, self.weights, self.mol._basis, self.mol.nelec, self.mol.atom_coords().tolist()))

    def _current(self) -> bool:
        """Whether there are results, and they are those of the present constraints, weights and molecule."""
        return self._solved is not None and self._statement == self._describe()

    def _solution(self, converged: bool = False) -> StateProblem:
        if self._solved is None:
            raise ValueError("the state has not been solved: call run() first")
        if not self._current():
            raise ValueError("the constraints, weights or molecule have changed since the last run: call run() again")
        if converged and not self.converged:
            raise ValueError(f"the state is not converged: {self.result.status.message}")
        return self._solved

    def _orbitals(self) -> Orbitals:
        return Orbitals(self.mo_coeff, self.mo_occ, self._solution().system.space.overlap, self.result.multipliers)
