"""A constrained state of a PySCF mean-field object."""

from __future__ import annotations

import copy
import inspect
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from typing import Any

import numpy as np
from pyscf import lib
from pyscf.lib import logger

import splitopt as so

from .following import Move
from .gradients import Gradients, Hessian
from .method import Kind, Method, holding_constrained_state, kind_of
from .method.plain import plain_molecule
from .populations.constraints import Constraint, Population
from .populations.weights import Weights
from .properties.report import state_text, summary
from .scanning import Scanning
from .states import neighbours
from .states.checkpoint import CheckpointWriter, resume
from .states.moments import Moments, as_moments
from .states.notes import failure_note
from .states.settings import Settings, describe, solver_of
from .states.solution import Solution
from .states.solving import Search, solve
from .states.trail import Trail
from .support.arrays import Array, MeanField, Mole
from .support.files import PathLike, check_writable
from .support.spelling import unknown
from .systems import System
from .systems.space import Orbitals

ARRAYS = ("multipliers", "populations", "mo_energy", "mo_coeff", "mo_occ")
UNSOLVED: dict[str, Any] = {
    "e_tot": None,
    "e_free": None,
    "entropy": None,
    "result": None,
    "diagnosis": None,
    "overlap": None,
    "converged": False,
    "seconds": 0.0,
}
UNSOLVED |= dict.fromkeys(("fock_builds", "coarse_builds", "reference_builds"), 0)


class CDFT(lib.StreamObject):
    """A constrained DFT state: the lowest state of a mean-field object that meets the constraints.

    `run()` solves it and returns the object, and `kernel()` returns the energy. States with the charge or spin held on
    one fragment are the diabatic states of electron transfer.

    Parameters
    ----------
    mf : PySCF mean-field object
        RKS, ROKS, UKS or GKS, or its Hartree-Fock form, of a molecule or a cell. It need not be converged, and is left
        unchanged. The state takes its `verbose` and its `max_memory`, in MB.
    constraints : Constraint or iterable of Constraint, optional
        With none, this is the unconstrained state.
    weights : str or Weights, default "hirshfeld"
        How electrons are shared among atoms: "hirshfeld", "becke", "lowdin", "meta-lowdin", "mulliken", "minao" or
        "iao", or a `Hirshfeld` or `Becke` object.
    solver : str or splitopt.Solver, default "auto"
        As in `splitopt.solve`.
    tol : float, default 1e-6
        The largest norm of the orbital gradient, in Eh. On a mesh it is the root mean square over the k-points.
    constraint_tol : float, default 1e-8
        The largest miss of a target, in electrons.
    max_cycle : int, optional
        The limit on iterations. It is 600 for "auto", and other solvers have their own.
    callback : callable, optional
        Receives every `splitopt.Iterate`.
    chkfile : str or path, optional
        A checkpoint, which is saved as the run goes and on Ctrl-C.
    keep_state : bool, default False
        State following, as with the maximum overlap method: converge on the state nearest the start, even if it is a
        saddle. If that state is lost, the run has not converged.
    fast : bool, default True
        If false, use PySCF's own Fock build and no surrogate.
    initial_moments : array_like or mapping, optional
        The magnetic order that a run starts from; it holds nothing. It has a number of unpaired electrons for each
        atom, or for spinors a vector, or it maps some atoms to those. A `dm0` or a checkpoint comes first.

    Attributes
    ----------
    converged : bool
        Whether both tolerances are met, by the full Fock build.
    e_tot : float
        The DFT energy of the constrained density, with no constraint term, in Eh.
    e_free : float
        What is least, and what the multipliers and forces are derivatives of, in Eh: `e_tot`, less sigma × `entropy`
        with smearing, plus μN for each fixed multiplier.
    entropy : float
        That of the smeared occupations, in units of Boltzmann's constant.
    populations : ndarray
        One for each row of the constraints, in electrons, also for a `Charge`.
    multipliers : ndarray
        One for each row, in Eh per electron: dE/dN = −μ.
    mo_coeff, mo_occ, mo_energy : ndarray
        In PySCF's shapes, occupied ones first. The energies, in Eh, are those of the Fock matrix plus the
        constraining potential.
    overlap : float or None
        Of a kept state with its start: the least squared overlap of corresponding orbitals.
    notes : list of str
        What the numbers do not say. Every warning about the result is among them.
    fock_builds, coarse_builds, reference_builds : int
        The full Fock builds, those of the surrogate, and those for the ground state that a `Transfer` counts from.
    seconds : float
        The wall time of the run.
    result : splitopt.Result
        The optimiser's own result, with its `status` and `history`.
    diagnosis : splitopt.Diagnosis
        Which constraints are redundant, or have multipliers that mean little.

    Raises
    ------
    TypeError, ValueError
        For a setting or a constraint that does not fit the molecule, the orbitals or the weights.

    References
    ----------
    Wu and Van Voorhis, Phys. Rev. A 72, 024502 (2005).

    Su, Hu, Liu and Hu, A Damped Subspace Splitting Algorithm for Constrained Density Functional Theory.

    Examples
    --------
    >>> from pyscf import dft, gto
    >>> from chem import CDFT, Charge
    >>> mol = gto.M(atom="He 0 0 0; He 0 0 2", basis="6-31g", charge=1, spin=1, verbose=0)
    >>> state = CDFT(dft.UKS(mol, xc="pbe"), Charge([0], 0.9), weights="becke").run()
    >>> state.converged
    True
    >>> state.populations.round(6)
    array([1.1])
    """

    e_tot: float
    e_free: float
    entropy: float
    multipliers: Array
    populations: Array
    mo_energy: Array
    mo_coeff: Array
    mo_occ: Array
    result: so.Result
    diagnosis: so.Diagnosis
    notes: list[str]
    converged: bool
    overlap: float | None
    fock_builds: int
    coarse_builds: int
    reference_builds: int
    seconds: float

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
        initial_moments: Any = None,
    ) -> None:
        kind_of(mf)
        self.mf = mf
        self.weights = weights
        self.solver = solver
        self.constraints = constraints
        self.initial_moments = initial_moments
        self.tol = tol
        self.constraint_tol = constraint_tol
        self.max_cycle = max_cycle
        self.callback = callback
        self.chkfile = chkfile
        self.keep_state = keep_state
        self.fast = fast
        self.verbose = mf.verbose
        self.stdout = mf.stdout
        self.max_memory = mf.max_memory
        self.forget()
        self.rows()  # refuses what does not fit

    @property
    def constraints(self) -> list[Constraint]:
        """The constraints, as a list. One or several may be assigned."""
        return self._constraints

    @constraints.setter
    def constraints(self, given: Constraint | Iterable[Constraint]) -> None:
        self._constraints = [given] if isinstance(given, Constraint) else list(given)

    @property
    def mol(self) -> Mole:
        """The molecule or cell of `mf`."""
        return self.mf.mol

    @property
    def is_solved(self) -> bool:
        """Whether there are results, and they are those of the present constraints, weights, start and molecule."""
        latest = self._solution
        return latest is not None and latest.description == self._description()

    @property
    def solution(self) -> Solution:
        """The results of the latest run, which no later run or setting changes. Unless `is_solved`, a `ValueError`."""
        if self._solution is None:
            raise ValueError("the state has not been solved: call run() first")
        if not self.is_solved:
            raise ValueError(
                "the starting moments, constraints, weights or molecule have changed since the last run: "
                "call run() again"
            )
        return self._solution

    @property
    def moments(self) -> Array:
        """The moment of each `Moment` constraint, one in each row, in unpaired electrons."""
        return self.solution.moments

    @property
    def fields(self) -> Array:
        """The field B = −μ that holds each moment in place, in Eh per unpaired electron: dE/dm = B."""
        return self.solution.fields

    @property
    def torques(self) -> Array:
        """The torque B × m with which the rest of the system turns each moment, in Eh per radian."""
        return self.solution.torques

    def set(self, **settings: Any) -> CDFT:
        """Change settings, as in PySCF.

        Parameters
        ----------
        **settings
            Any parameter of `CDFT`, `verbose` or `max_memory`.

        Returns
        -------
        CDFT
            This object.

        Raises
        ------
        TypeError
            For a misspelt name, which PySCF would accept.
        """
        for name in settings:
            if not hasattr(self, name):
                known = [*inspect.signature(CDFT).parameters, "verbose", "max_memory"]
                raise TypeError(unknown("setting", name, known))
        return super().set(**settings)

    def reset(self, mol: Mole | None = None) -> CDFT:
        """Forget the results, integrals and grids. From here on the state works on a copy of `mf`.

        Parameters
        ----------
        mol : Mole or Cell, optional
            A new geometry to move to.

        Returns
        -------
        CDFT
            This object.
        """
        self.mf = self.method().moved(mol or self.mol)
        return self.forget()

    def problem(self) -> so.SplittingProblem:
        """The problem that `kernel` solves, for use with `splitopt.solve`."""
        return self.settings().problem(self.system())

    def kernel(self, dm0: Array | None = None) -> float:
        """Solve. A second call goes on from the first. `run` does the same, and returns this object.

        Parameters
        ----------
        dm0 : ndarray, optional
            A density matrix to start from, in PySCF's shape.

        Returns
        -------
        float
            `e_tot`, in Eh.

        Raises
        ------
        splitopt.InfeasibleError
            If a target lies outside its attainable range, or the targets contradict each other.
        FloatingPointError
            If a result is not finite.

        Warns
        -----
        splitopt.ConvergenceWarning
            If the run does not converge. The state then holds its best point.
        """
        goes_on = dm0 is None and self.is_solved and self.method().has_orbitals_like(self.solution.system.method)
        if goes_on and (before := self.solution.moved_from):
            return self.run_from(before.orbitals(), move=Move(before)).e_tot
        return self.run_from(self.orbitals() if goes_on else dm0).e_tot

    def restart(self, path: PathLike | None = None) -> CDFT:
        """Solve from a checkpoint.

        Parameters
        ----------
        path : str or path, optional
            By default `chkfile`.

        Returns
        -------
        CDFT
            This object.

        Raises
        ------
        CheckpointError
            If the file cannot be read, or is for another geometry, basis, charge, spin or kind of orbitals.
        """
        if (path := path or self.chkfile) is None:
            raise ValueError("restart needs a path, or chkfile to be set")
        return self.run_from(resume(path, self.system()))

    def report(self) -> str:
        """The text that `cdft run` prints."""
        return state_text(summary(self.solution) | {"notes": self.notes})

    def make_rdm1(self) -> Array:
        """The density matrix of `mo_coeff` and `mo_occ` over the atomic orbitals, in PySCF's shape."""
        return self.solution.system.method.exported_density(self.mo_coeff, self.mo_occ)

    def spin_square(self) -> tuple[float, float]:
        """⟨S²⟩ and the multiplicity that it implies."""
        if kind_of(self.mf) is Kind.RESTRICTED and not self.is_solved:
            return 0.0, 1.0
        return self.solution.spin_square()

    def to_scf(self) -> MeanField:
        """A copy of the mean-field object that holds this state's orbitals, for PySCF's analysis tools.

        While a constraint acts, it refuses nuclear derivatives, which would omit the constraint.
        """
        names = ("mo_energy", "mo_coeff", "mo_occ", "e_tot", "converged", "verbose", "max_memory")
        mf = self.solution.system.method.exported(**{name: getattr(self, name) for name in names})
        if self.solution.system.method.smearing:
            mf.set(e_free=self.e_free, entropy=self.entropy, e_zero=(self.e_tot + self.e_free) / 2)
        return holding_constrained_state(mf, self.e_tot) if self.solution.multipliers.any() else mf

    def stability(self) -> so.Stability:
        """Check with the full Fock build that the state is a minimum. If it is not, `descend()` goes further down."""
        return neighbours.stability(self.solution)

    def descend(self) -> CDFT:
        """Step down from a saddle and solve again. A stable state stays as it is."""
        check = self.stability()
        space = self.solution.system.space
        keeping = self.keep_state
        try:
            return self if check.stable else self.run(space.density(space.alignment(check.x)), keep_state=False)
        finally:
            self.keep_state = keeping

    def members(self) -> list[CDFT]:
        """This state and its degenerate partners, which have its nearly degenerate hole or electron elsewhere."""
        return [self._holding(member) for member in neighbours.members(self.solution, self._observe)]

    def choose(self, *, hole: str | int | None = None, electron: str | int | None = None) -> CDFT:
        """The state with its hole, or its unpaired electron, moved to another orbital, even if that is a saddle.

        Parameters
        ----------
        hole, electron : str or int, optional
            Give one: the orbital, as an AO label such as "2px", or as its index in `mo_coeff` for the spin concerned.

        Returns
        -------
        CDFT
            A copy that keeps that state, or this object if it is that state already.

        Raises
        ------
        RuntimeError
            If no stationary state keeps it there.
        """
        return self._holding(neighbours.choose(self.solution, hole, electron, self._observe))

    def nuc_grad_method(self) -> Gradients:
        """An object whose `kernel()` gives dE/dR, and `get_stress()` a cell's stress. `Gradients()` is the same."""
        return Gradients(self)

    def as_scanner(self) -> EnergyScanner:
        """A copy to call with a molecule, or with coordinates in its units, for the energy there in Eh.

        Each call keeps the state of the last converged one, and checks the move. A `Transfer` keeps the targets
        that it had at the first geometry. Check its `converged` after each call.
        """
        return EnergyScanner(self)

    Gradients = nuc_grad_method

    def Hessian(self) -> Hessian:
        """An object whose `kernel()` gives d²E/dR², by differences of the gradient."""
        return Hessian(self)

    _scf = None  # PySCF's finite_diff resets whatever this names when it has finished, and else the state itself

    # The rest serves the workflows, and is not in the manual.

    def method(self) -> Method:
        """What `mf` means, as it is now."""
        method = Method(self.mf)
        if self._solution is not None:
            method.check_followed(self._solution.system.method)
        return method

    def settings(self) -> Settings:
        """The present settings, frozen and checked."""
        given: dict[str, Any] = {entry.name: getattr(self, entry.name) for entry in fields(Settings)}
        given["constraints"] = tuple(self.constraints)
        given["solver"] = solver_of(self.solver)
        given["initial_moments"] = self._starting_moments()
        return Settings(**given)

    def rows(self) -> list[Population]:
        """The rows of all constraints, after every check that costs nothing."""
        return self.settings().rows(plain_molecule(self.mol), kind_of(self.mf))

    def system(self) -> System:
        """A new system for `mf`, which will hold its integrals and grids."""
        return self.settings().system(self.method())

    def orbitals(self) -> Orbitals:
        """The start for a run that goes on from `mo_coeff` and `mo_occ`."""
        solution = self.solution
        if np.array_equal(self.mo_coeff, solution.mo_coeff) and np.array_equal(self.mo_occ, solution.mo_occ):
            return solution.orbitals()
        return replace(solution.orbitals(), mo_coeff=self.mo_coeff, mo_occ=self.mo_occ, minimum=False)

    def forget(self) -> CDFT:
        """Forget the results alone."""
        self.__dict__.update(UNSOLVED | dict.fromkeys(ARRAYS), notes=[])
        self._solution: Solution | None = None
        return self

    def run_from(
        self,
        start: Orbitals | Array | None,
        shared: System | None = None,
        search: Search = Search.LOWEST,
        trail: Trail | None = None,
        began: float | None = None,
        move: Move | None = None,
    ) -> CDFT:
        """Solve, on a system of its own that is then released, or on one that the caller shares among states.

        `began` is when the caller's clock started, if that has done some of the work. A `move` is checked.
        """
        began = began or time.perf_counter()
        settings = self.settings()
        system = shared or self.system()
        if self.chkfile is not None:
            check_writable(self.chkfile)
        try:
            problem = settings.problem(system)
            with CheckpointWriter(self.chkfile, problem, self._observe) as writer:
                found = solve(problem, settings, start, began, writer.observe, search, trail)
                self._adopt(move.checked(found, writer.observe) if move else found)
                writer.finish(self.result)
        finally:
            if shared is None:
                system.release()
        if not self.converged:
            warnings.warn(failure_note(self.result), so.ConvergenceWarning, 3)
        return self

    def _starting_moments(self) -> Moments | None:
        return as_moments(self.initial_moments, self.mol.natm)

    def _description(self) -> str:
        return describe(self.constraints, self.weights, self.mol, self._starting_moments())

    def _observe(self, point: so.Iterate) -> None:
        line = "cycle %d  E = %.12f  |g| = %.2e  |N - target| = %.2e"
        logger.info(self, line, point.iteration, point.value, point.stationarity, point.feasibility)
        if self.callback is not None:
            self.callback(point)

    def _adopt(self, solution: Solution) -> CDFT:
        """Show a solution's results, with arrays that the user is free to change."""
        self._solution = solution
        self.notes = solution.all_notes
        self.__dict__.update({name: getattr(solution, name) for name in UNSOLVED})
        self.__dict__.update({name: getattr(solution, name).copy() for name in ARRAYS})
        logger.note(self, "%s CDFT energy = %.12f", "converged" if self.converged else "NOT converged", self.e_tot)
        for note in self.notes:
            logger.warn(self, "%s", note)
        return self

    def _holding(self, solution: Solution) -> CDFT:
        """This object if the solution is its own, and else a copy that keeps that state."""
        return (
            self if solution is self._solution else copy.copy(self).set(keep_state=True, chkfile=None)._adopt(solution)
        )


class EnergyScanner(Scanning, CDFT):
    """What `CDFT.as_scanner` returns."""
