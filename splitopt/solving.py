"""The front door: check the input, choose the solver and the start, and run."""

import logging
import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .baselines import DoubleLoop, PaperDoubleLoop, PenaltyPCAL, PenaltyPymanopt, PenaltySCF
from .checks.meaning import check_alignment_varies, loose_tolerances
from .checks.reach import check_reachable, out_of_reach
from .driver.counting import Counted, CountedSurrogate, count
from .driver.experience import Experience
from .driver.loop import Callback, deadline_after, drive
from .driver.result import Iterate, Result, Status, amended, joined
from .driver.run import Run, Solver, Start, name_of
from .driver.scale import Scale
from .driver.starts import find_start, start_stream
from .errors import ConvergenceWarning, InfeasibleError
from .forms import FactoredForm, Form, RescaledForm, StackedForm
from .linalg.arrays import Array, Multipliers, Point
from .solvers import AugmentedLagrangian, Auto, Secant, Splitting, Stationary, dassp, safeguarded_dassp
from .statement.preconditioning import check_preconditioner
from .statement.problem import SplittingProblem, leanest, sample
from .statement.rescaled import rescaled, row_sizes, row_units
from .statement.units import DEFAULT_TOL
from .validation import check_choice, check_count, check_range

logger = logging.getLogger("splitopt")

DRAWS = 50  # of a random start, to find one at which the objective is finite

SOLVERS: dict[str, Callable[[], Solver]] = {
    "auto": Auto,
    "secant": Secant,
    "stationary": Stationary,
    "dassp": safeguarded_dassp,
    "dassp-paper": dassp,
    "lagrangian": AugmentedLagrangian,
    "wv": DoubleLoop,
    "wv-paper": PaperDoubleLoop,
    "qp-scf": PenaltySCF,
    "qp-pcal": PenaltyPCAL,
    "qp-pymanopt": PenaltyPymanopt,
}


def get_solver(solver: str | Solver) -> Solver:
    """The solver object behind a name.

    Parameters
    ----------
    solver : str or Solver
        One of the names that `solve` takes. An object is returned as it is.

    Returns
    -------
    Solver

    Raises
    ------
    ValueError
        If the name is unknown. The message lists the choices.
    """
    if isinstance(solver, Solver):
        return solver
    if not isinstance(solver, str):
        raise TypeError(f"solver must be a name or a Solver object, not {solver!r}")
    check_choice("solver", solver, SOLVERS)
    return SOLVERS[solver]()


def solve(
    problem: SplittingProblem,
    solver: str | Solver = "auto",
    *,
    tol: float | None = None,
    constraint_tol: float | None = None,
    x0: Point | Result | Iterate | None = None,
    y0: Point | None = None,
    multipliers0: Multipliers | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callback | None = None,
    seed: int | np.random.Generator | None = 0,
    warn: bool = True,
    experience: Experience | None = None,
) -> Result:
    """Find a KKT point of the problem.

    Parameters
    ----------
    problem : SplittingProblem
        What to minimise, on which manifold and with which constraints.
    solver : str or Solver, default "auto"
        "auto" chooses by the kind of problem. The other names are "secant", "stationary", "lagrangian", "dassp",
        "dassp-paper", "wv", "wv-paper", "qp-scf", "qp-pcal" and "qp-pymanopt".
    tol : float, optional
        The stationarity at which the run has converged, in the objective's units. By default it is 1e-8 for a gradient
        of size 1 to 1e4, and in proportion outside that range, so that units do not matter.
    constraint_tol : float, optional
        Likewise for feasibility, in the constraints' units. It is `tol` if that is given.
    x0 : array, Parts, Result or Iterate, optional
        The start. An earlier result brings its multipliers.
    y0 : array or Parts, optional
        Any matrix shaped like Y to start from. Without a start, the problem's guess is used, or a random point.
    multipliers0 : array, optional
        The block's multipliers at the start.
    max_iter : int, optional
        The default depends on the solver.
    max_time : float, optional
        In seconds on the clock. The run ends with the first iteration that finishes later. By default, or if it is
        infinite, there is no limit.
    callback : callable, optional
        Receives an `Iterate` at the start and after every iteration, and may raise `StopIteration` to end the run.
    seed : int or Generator, default 0
        For a random start, which has a stream of its own, and for the solvers' own draws.
    warn : bool, default True
        Whether to warn. A `ConvergenceWarning` says that the run has not converged, or that a tolerance is too loose
        to mean anything.
    experience : Experience, optional
        Carries what was learnt from one problem to the next.

    Returns
    -------
    Result
        If the run has not converged, its best point, with the reason in `status`.

    Raises
    ------
    InfeasibleError
        If the constraints provably cannot hold.
    TypeError, ValueError
        If the problem's parts, the start and the solver do not fit together.

    References
    ----------
    Y. Su, Y. Hu, X. Liu and G. Hu, "A Damped Subspace Splitting Algorithm for Constrained Density Functional Theory".

    Examples
    --------
    >>> import numpy as np
    >>> from splitopt import Identity, Problem, Sphere, solve
    >>> a = np.array([3.0, 4.0])
    >>> round(solve(Problem(lambda x: (a @ x, a), Sphere(2), Identity())).value, 8)
    -5.0
    """
    deadline = deadline_after(max_time)
    solver = get_solver(solver)
    constraint_tol = tol if constraint_tol is None else constraint_tol
    max_iter = solver.default_max_iter if max_iter is None else max_iter
    for name, value in (("tol", tol), ("constraint_tol", constraint_tol)):
        if value is not None:
            check_range(name, value)
    check_count("max_iter", max_iter)
    if not (callback is None or callable(callback)):
        raise TypeError("callback must be a function of one Iterate")
    if not (experience is None or isinstance(experience, Experience)):
        raise TypeError(f"experience must be an Experience, not {type(experience).__name__}")

    rng = np.random.default_rng(seed)
    lean = _leanest(problem, solver, y0)
    x = sample(lean, rng)
    if not solver.takes(lean.manifold):
        raise ValueError(f'this solver does not work on a {type(problem.manifold).__name__}; use "auto" or "secant"')
    solver.check(lean)
    sizes = row_sizes(lean, x)
    units = row_units(sizes) if constraint_tol is None else None
    _check_reachable(lean, units, constraint_tol or DEFAULT_TOL)
    stream = start_stream(seed)
    start = find_start(lean, x, x0, y0, multipliers0, stream)
    if (doubt := check_alignment_varies(lean, x, start)) and warn:
        warnings.warn(doubt, stacklevel=2)
    check_preconditioner(lean, start.x)
    if warn and lean.preconditioner() is not None and not solver.uses_preconditioner:
        warnings.warn(f'the solver "{name_of(solver)}" ignores the preconditioner; "auto" uses it', stacklevel=2)

    job = _Job(problem, solver, tol, constraint_tol, sizes, units, rng, experience, callback, deadline, warn)
    result = job.run(lean, start, max_iter, x0)
    if start.random:
        result = _examined(
            result, lambda: job.run(lean, replace(start, x=lean.manifold.random_point(stream)), max_iter)
        )
    if lean is not problem and FactoredForm.may_finish_densely(result, tol or DEFAULT_TOL):
        logger.info("the factored form ended with: %s; the dense form goes on from there", result.status.message)
        rest = job.run(problem, Start(result.x, multipliers=result.multipliers), max_iter - result.iterations)
        result = joined(result, rest)
    if warn:
        _warn(result, job.doubts, _ignored_metric(lean, solver))
    return result


@dataclass
class _Job:
    """What the runs of one call of `solve` share."""

    problem: SplittingProblem
    solver: Solver
    tol: float | None
    constraint_tol: float | None
    row_sizes: Array
    row_units: Array | None
    rng: np.random.Generator
    experience: Experience | None
    callback: Callback | None
    deadline: float
    warn: bool
    doubts: list[str] = field(default_factory=list)  # about the last run

    def run(self, lean: SplittingProblem, start: Start, max_iter: int, x0: Any = None) -> Result:
        """Solve the problem, or this factored form of it."""
        forms = self._forms(lean, start.x)
        for form in forms:
            start = form.start(start, x0)
        stated = forms[-1].problem
        self.solver.check(stated)
        surrogate = stated.approximation()
        run = Run(
            stated,
            start,
            Counted(stated.objective, stated),
            self.tol or DEFAULT_TOL,
            self.constraint_tol or DEFAULT_TOL,
            self.rng,
            None if surrogate is None else CountedSurrogate(surrogate, stated),
            experience=self.experience,
            scale=Scale(stated.manifold) if self.tol is None else None,
            relative_constraints=self.constraint_tol is None,
        )

        def report(point: Iterate) -> None:
            assert self.callback is not None
            for form in reversed(forms):
                point = form.iterate(point)
            self.callback(point)

        result = drive(self.solver, run, max_iter, None if self.callback is None else report, self.deadline)
        if self.warn:
            self.doubts = loose_tolerances(run, result, self.row_sizes)
            result = replace(result, evaluations=count(run.evaluate))
        for form in reversed(forms):
            result = form.result(result)
        return result

    def _forms(self, lean: SplittingProblem, x: Point) -> list[Form]:
        """From the user's to the solver's."""
        forms: list[Form] = [] if lean is self.problem else [FactoredForm(self.problem, lean)]
        if self.row_units is not None:
            forms.append(RescaledForm(lean, self.row_units))
        inner = forms[-1].problem if forms else lean
        return [*forms, StackedForm(inner, x, self.constraint_tol or DEFAULT_TOL) if inner.terms else Form(inner)]


def _leanest(problem: SplittingProblem, solver: Solver, y0: Point | None = None) -> SplittingProblem:
    """The factored form, if there is one, and neither the solver nor the start needs the n × n matrices."""
    on_envelope = isinstance(solver, Splitting) and solver.objective_in == "x"
    suits = on_envelope or isinstance(solver, Auto | AugmentedLagrangian)
    return leanest(problem) if suits and y0 is None else problem


def _check_reachable(problem: SplittingProblem, units: Array | None, tol: float) -> None:
    """In ordinary units, but with an error in the user's."""
    try:
        check_reachable(problem if units is None else rescaled(problem, units), tol)
    except InfeasibleError as error:
        if units is not None and error.reachable is not None:
            j = error.constraints[0]
            raise out_of_reach(problem.block, j, *(units[j] * np.array(error.reachable))) from None
        raise


def _examined(result: Result, again: Callable[[], Result]) -> Result:
    """Run again from a new random start if the last was outside the objective's domain, or was stationary already."""
    spent = 0
    for _ in range(DRAWS):
        if result.history or result.status is not Status.NOT_FINITE:
            break
        logger.info("the objective is not finite at the random start; another is drawn")
        spent += result.evaluations
        result = again()
    if result.converged and not result.iterations:
        logger.info("the random start is stationary, and may be a maximum; it is compared with a run from another")
        other = again()
        if other.value < result.value or other.status in (Status.MAX_ITER, Status.MAX_TIME, Status.STOPPED):
            result, other = other, result
        spent += other.evaluations
    return amended(result, evaluations=result.evaluations + spent) if spent else result


def multistart(
    problem: SplittingProblem, solver: str | Solver = "auto", *, starts: int = 8, seed: int | None = 0, **options: Any
) -> Result:
    """Solve from the usual start and then from random ones, for a problem with several local minima.

    Parameters
    ----------
    problem : SplittingProblem
        What to solve.
    solver : str or Solver, default "auto"
        As in `solve`.
    starts : int, default 8
        The number of runs, the first included.
    seed : int or None, default 0
        For the random starts.
    **options
        For `solve`. A start applies to the first run alone, and `max_time` to all the runs together.

    Returns
    -------
    Result
        The converged one with the lowest value. If none converges, the one with the least residuals.

    Examples
    --------
    >>> import numpy as np
    >>> from splitopt import Identity, Problem, Sphere, multistart
    >>> problem = Problem(lambda x: (x[0] ** 3 - x[0] / 2, np.array([3 * x[0] ** 2 - 0.5, 0])), Sphere(2), Identity())
    >>> round(multistart(problem).value, 8)
    -0.5
    """
    check_count("starts", starts, 1)
    warn = options.pop("warn", True)
    max_time = options.pop("max_time", None)
    start = {name: options.pop(name, None) for name in ("x0", "y0", "multipliers0")}
    deadline = deadline_after(max_time)
    first, *others = np.random.default_rng(seed).spawn(starts)
    best = solve(problem, solver, seed=first, warn=False, max_time=max_time, **options, **start)
    for rng in others:
        if (left := deadline - time.monotonic()) <= 0:
            break
        x0 = problem.manifold.random_point(start_stream(rng))
        best = min(best, solve(problem, solver, seed=rng, warn=False, max_time=left, x0=x0, **options), key=_rank)
    if warn:
        _warn(best, [])
    return best


def _rank(result: Result) -> tuple[int, float]:
    if result.converged:
        return 0, result.value
    return 1, np.nan_to_num(result.stationarity / result.unit + result.feasibility, nan=math.inf)


def _ignored_metric(problem: SplittingProblem, solver: Solver) -> str:
    """A likely cause, should the run not converge."""
    if solver.uses_preconditioner or not problem.manifold.has_metric:
        return ""
    return f'; the solver "{name_of(solver)}" takes its steps without the manifold\'s metric; "auto" uses it'


def _warn(result: Result, doubts: list[str], hint: str = "") -> None:
    residuals = f"stationarity {result.stationarity:.1e}, feasibility {result.feasibility:.1e}"
    failures = [] if result.converged else [f"not converged: {result.status.message} ({residuals}){hint}"]
    for text in failures + doubts:
        warnings.warn(text, ConvergenceWarning, stacklevel=3)
