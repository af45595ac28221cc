"""Solve, certify, and then add columns or solve more closely."""

import logging
import math
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..checks.allowance import allowed_gap, forgiven_gap
from ..checks.bounds import Certificate, judged
from ..checks.quadratic import Bound, QuadraticDual
from ..checks.quadratic.layout import Layout
from ..driver.loop import deadline_after
from ..driver.result import Result, Status
from ..driver.run import Solver
from ..errors import ConvergenceWarning
from ..linalg.arrays import Point
from ..solvers import Fallback, method_of_multipliers
from ..solvers.rows import SWEEPS, RowDescent, has_unit_rows_alone
from ..solving import solve
from ..statement.problem import SplittingProblem, sample
from ..validation import check_count, check_range
from .columns import rank_axes, stepped, widened
from .tolerances import FIRST_SWEEPS, STEPS, Tolerances

logger = logging.getLogger("splitopt")

FIRST_RANK = 2
LAST_FIRST_RANK = 32  # the search for a rank to start at ends here, since the fault may lie elsewhere
ROUNDS = 100
FAILURES = 3  # solves in a row that do not converge, with no column added
CLEAR = 5.0  # a loss from curvature this many times the residual is worth a column
RESOLVED = 30.0  # the next solve goes this far below that loss, or it would not use the new columns
SURE = 1e3  # and one this many times the residual will outlast any closer solve
STALL = 1e-2  # a relative gain below this no longer shows that the rank was too low
INTERRUPTED = (Status.STOPPED, Status.MAX_TIME, Status.NOT_FINITE)


@dataclass(frozen=True, eq=False)
class Staircase:
    """The outcome of `staircase`; true if it is certified.

    Attributes
    ----------
    result : Result
        Of the last solve. Its counts and its history are of that solve alone.
    rank : int
        That of `problem`. The rank of X itself may be lower.
    certificate : Certificate
        Its bound holds at every rank.
    problem : SplittingProblem
        The one that `result` belongs to.
    ranks : tuple of int
        The rank of each solve, in turn.
    """

    result: Result
    rank: int
    certificate: Certificate
    problem: SplittingProblem = field(repr=False)
    ranks: tuple[int, ...] = field(repr=False)

    def __bool__(self) -> bool:
        return self.certificate.optimal


def staircase(
    problem_of: Callable[[int], SplittingProblem],
    rank: int | None = None,
    *,
    max_rank: int | None = None,
    rtol: float | None = None,
    solver: str | Solver | None = None,
    tol: float | None = None,
    constraint_tol: float | None = None,
    x0: Point | Result | None = None,
    max_time: float | None = None,
    warn: bool = True,
    **options: Any,
) -> Staircase:
    """Find the global minimum of a quadratic problem's semidefinite relaxation, at as low a rank as will do.

    Parameters
    ----------
    problem_of : callable
        Gives the problem at a rank. One axis of X, or of each factor of a product, must have that length: the columns
        of `Oblique`, `Sphere` or `Euclidean`, or the rows of `Stiefel`.
    rank : int, optional
        The rank to start at. By default it is the least, from 2 up, for which `problem_of` raises no `ValueError`:
        3 for a pose graph in space, and p for a stack of `Stiefel(rank, p)`.
    max_rank : int, optional
        The rank at which to give up.
    rtol : float, optional
        The gap that is small enough, as a share of the value. The default is that of `certify`.
    solver : str or Solver, optional
        For each solve. It should keep to its start, and not go on from random points. The default is "lagrangian",
        after coordinate descent if the matrix is sparse and unit rows are the only constraint.
    tol, constraint_tol : float, optional
        Tolerances that the last result must meet, as in `solve`. By default it is solved just as closely as the gap
        needs, and the constraints are held to `rtol` or 1e-7, relative to the length of a row of X.
    x0 : array, Parts or Result, optional
        A start at the first rank.
    max_time : float, optional
        Seconds for the whole climb, after which the last point is judged as it is.
    warn : bool, default True
        Whether to issue a `ConvergenceWarning` if it ends without a certificate.
    **options
        For each call of `solve`, such as `seed`, `callback` and `max_iter`.

    Returns
    -------
    Staircase
        The last result, with its rank and its certificate.

    Raises
    ------
    ValueError
        If the problem is not quadratic, or a higher rank does not relax it.

    References
    ----------
    Journée, Bach, Absil and Sepulchre (2010); Boumal (2015).

    Examples
    --------
    Max-cut on a cycle of five vertices:

    >>> import numpy as np
    >>> from splitopt import Identity, Oblique, Problem, staircase
    >>> C = np.roll(np.eye(5), 1, axis=0) + np.roll(np.eye(5), -1, axis=0)
    >>> found = staircase(lambda rank: Problem(lambda x: (np.vdot(x, C @ x), 2 * C @ x), Oblique(5, rank), Identity()))
    >>> found.certificate.optimal, round(found.certificate.bound, 4)
    (True, -8.0902)
    """
    _check_arguments(problem_of, rank, max_rank, rtol, tol=tol, constraint_tol=constraint_tol)
    deadline = deadline_after(max_time)
    rank = rank or _least_rank(problem_of, max_rank)
    climb = _Climb(problem_of, rank, max_rank, rtol, tol, constraint_tol, x0, solver)
    found = None
    while found is None:
        left = max(deadline - time.monotonic(), 1e-9)
        settings = climb.tolerances.options() | options
        found = climb.after(solve(climb.problem, climb.solver, x0=climb.start, max_time=left, warn=False, **settings))
    if warn and not found:
        message = f"not certified at rank {found.rank}: the gap is {found.certificate.gap:.1e}, and in the last solve "
        warnings.warn(message + found.result.status.message, ConvergenceWarning, stacklevel=2)
    return found


class _Climb:
    """What the next solve is to be: its `problem`, its `solver`, its `start` and its `tolerances`."""

    def __init__(
        self,
        problem_of: Callable[[int], SplittingProblem],
        rank: int,
        max_rank: int | None,
        rtol: float | None,
        tol: float | None,
        constraint_tol: float | None,
        start: Point | Result | None,
        solver: str | Solver | None,
    ) -> None:
        self.problem_of = problem_of
        self.problem = problem_of(rank)
        self.start = start
        self.rank = rank
        self.rtol = rtol
        drawn = sample(self.problem, np.random.default_rng(0))
        self.axes = rank_axes(drawn, rank, problem_of(rank + 1))
        layout = Layout(drawn, self.axes)
        unsolved = solve(self.problem, x0=drawn, max_iter=0, warn=False)
        dual = QuadraticDual(self.problem, unsolved).require(layout)  # so that a refusal comes before any long work
        self.max_rank = max_rank or max(len(layout.v), rank)
        self.tolerances = Tolerances.first(self.problem, layout, rtol, tol, constraint_tol)
        self.ranks: list[int] = []
        self.matrix = None  # the objective's, once it is known
        self.solver = "lagrangian" if solver is None else solver
        if solver is None and has_unit_rows_alone(self.problem):
            self.matrix = dual.cost_matrix(layout)
            if rows := RowDescent.for_problem(self.problem, self.matrix):
                self.solver = Fallback(rows, method_of_multipliers(), patience=STEPS)
                self.tolerances = replace(self.tolerances, first_steps=FIRST_SWEEPS // SWEEPS)
        self.last_value = math.inf
        self.failures = 0

    def after(self, result: Result) -> Staircase | None:
        """The outcome, if the climb ends with this result. Otherwise it prepares the next solve."""
        self.ranks.append(self.rank)
        layout = Layout(result.x, self.axes)
        dual = QuadraticDual(self.problem, result, self.matrix).require(layout)
        allowed = allowed_gap(self.problem, result, None, self.rtol)
        bound = dual.bound(layout, allowed, sharp=False)
        self.matrix = dual.hint
        allowed = forgiven_gap(self.problem, result, bound.rounding, allowed)
        certificate = judged(result, bound, allowed)
        logger.info("staircase: rank %d, value %.10g, gap %.2e", self.rank, result.value, certificate.gap)
        # A value well below the bound shows that the constraints are not yet held closely enough.
        is_solved = certificate.gap >= -allowed and self.tolerances.are_met(result)
        if not (certificate and is_solved):
            if self._goes_on(result, layout, bound, allowed, is_solved):
                return None
            certificate = judged(result, dual.bound(layout, allowed), allowed)
            certificate = replace(certificate, optimal=certificate.optimal and is_solved)
        return Staircase(result, self.rank, certificate, self.problem, tuple(self.ranks))

    def _goes_on(self, result: Result, layout: Layout, bound: Bound, allowed: float, is_solved: bool) -> bool:
        """Add columns, tighten the tolerances, or both. False if neither can help."""
        tolerances = self.tolerances
        if result.status in INTERRUPTED or len(self.ranks) == ROUNDS:
            return False
        is_curved = bound.curvature > max(allowed / 2, CLEAR * bound.residual)
        columns = widened(layout, bound, self.max_rank) if is_curved else None
        self.failures = 0 if columns or result.converged else self.failures + 1
        is_final = is_solved and bound.curvature > max(allowed, SURE * bound.residual)
        is_stuck = self.failures == FAILURES or tolerances.is_last or result.status is Status.ROUNDING
        if not columns and (is_final or is_stuck):
            return False
        # Columns that no longer lower the value only make up for inexact multipliers.
        has_stalled = self.last_value - result.value < STALL * abs(result.value)
        self.last_value = result.value
        if not columns or (tolerances.constrained and has_stalled and not is_solved):
            self.tolerances = tolerances.tighter(result)
        elif not tolerances.constrained:
            self.tolerances = tolerances.below(result, bound.curvature / (RESOLVED * bound.residual or math.inf))
        x = result.x
        if columns:
            if columns.rank != self.rank:
                self.rank = columns.rank
                self.problem = self.problem_of(self.rank)
            x = stepped(self.problem, layout, columns)
        self.start = x if tolerances.has_run_away(result) else replace(result, x=x)
        return True


def _least_rank(problem_of: Callable[[int], SplittingProblem], max_rank: int | None) -> int:
    """The first at which there is a problem. If there is none, the error is that of the lowest."""
    first = min(FIRST_RANK, max_rank or FIRST_RANK)
    for rank in range(first, min(max_rank or LAST_FIRST_RANK, LAST_FIRST_RANK) + 1):
        with suppress(ValueError):
            problem_of(rank)
            return rank
    return first


def _check_arguments(
    problem_of: Any, rank: int | None, max_rank: int | None, rtol: float | None, **positive: Any
) -> None:
    if not callable(problem_of):
        raise TypeError("problem_of must be a function that gives the problem at a rank")
    if rank is not None:
        check_count("rank", rank, 1)
    if max_rank is not None:
        check_count("max_rank", max_rank, rank or 1)
    if rtol is not None:
        check_range("rtol", rtol, "(0, 1)")
    for name, value in positive.items():
        if value is not None:
            check_range(name, value)
