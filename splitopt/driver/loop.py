"""The one loop that runs every solver. It owns stopping, counting, the history and callbacks."""

import math
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TypeAlias

from ..errors import NotFiniteError
from ..validation import check_range
from .best import Best
from .counting import Counted, count
from .progress import Progress
from .result import Iterate, Result, Status, amended
from .run import Run, Solver, name_of
from .verdict import distance_from, in_own_units

Callback: TypeAlias = Callable[[Iterate], object]

EXHAUSTED = (Status.MAX_ITER, Status.STALLED, Status.ROUNDING)
UNFINISHED = (*EXHAUSTED, Status.MAX_TIME, Status.STOPPED, Status.EDGE_OF_REACH)
ROUNDING_PATIENCE = 10  # iterations at the limit of rounding that do not halve the residuals
LUCK_PATIENCE = 50


def deadline_after(max_time: float | None) -> float:
    """The reading of `time.monotonic` after this many seconds. None and infinity both mean no limit."""
    if max_time is None or (isinstance(max_time, Real) and max_time == math.inf):
        return math.inf
    check_range("max_time", max_time)
    return time.monotonic() + max_time


def drive(
    solver: Solver, run: Run, max_iter: int, callback: Callback | None = None, deadline: float = math.inf
) -> Result:
    """Run a solver until it converges or must stop. `deadline` is a reading of `time.monotonic`."""
    monitor = _Monitor(run, solver)
    status = None
    with closing(solver.iterate(run)) as iterates:
        while status is None:
            try:
                point = next(iterates)
                if point.estimated and run.error(point) <= 1:
                    point = _confirmed(run, point)
            except StopIteration as stop:
                status = stop.value or Status.STALLED
                break
            except NotFiniteError:
                status = Status.NOT_FINITE
                break
            point, status = monitor.record(point)
            if _stops(callback, point):
                status = status or Status.STOPPED
            if point.iteration >= max_iter:
                status = status or Status.MAX_ITER
            if time.monotonic() >= deadline:
                status = status or Status.MAX_TIME
    return monitor.result(status)


class _Monitor:
    """What a run has seen, and what follows from it."""

    def __init__(self, run: Run, solver: Solver) -> None:
        self._run = run
        self._name = name_of(solver)
        self._best = Best(run, solver.minimises)
        self._last: Iterate | None = None
        self._closest: Iterate | None = None  # to convergence
        self._progress = Progress()
        self._distance = math.inf  # from the manifold, when the residuals last met their tolerances

    def record(self, point: Iterate) -> tuple[Iterate, Status | None]:
        """The point as the history has it, and the status if it ends the run."""
        run, status = self._run, None
        if run.error(point) <= 1 and not point.saddle:
            distance = distance_from(run.problem.manifold, point.x)
            point = amended(point, feasibility=max(point.feasibility, distance))
            if distance <= run.constraint_tol:
                status = Status.CONVERGED
            elif not distance < self._distance:
                status = Status.OFF_MANIFOLD
            self._distance = distance
        point = self._last = amended(
            point,
            iteration=len(run.history),
            evaluations=count(run.evaluate),
            solver=point.solver or self._name,
            phase=point.phase or _phase(run, point),
        )
        run.history.append(point.record())
        self._best.see(point)
        error = run.error(point)
        if not (point.estimated or point.saddle) and (self._closest is None or error < run.error(self._closest)):
            self._closest = point
        if point.estimated:
            self._progress = replace(self._progress, idle=0)
        else:
            self._progress = self._progress.after(error, math.inf if run.scale is None else point.value)
        if status is None and self._is_at_rounding(point):
            status = Status.ROUNDING
        return point, status

    def _is_at_rounding(self, point: Iterate) -> bool:
        """A tolerance that luck might meet is worth waiting for, unless the objective's own size asks for less."""
        if self._progress.idle >= LUCK_PATIENCE and point.unit > 1:
            return self._run.is_rounding(point)
        return self._progress.idle >= ROUNDING_PATIENCE and self._run.is_hopeless(point)

    def result(self, status: Status) -> Result:
        run, closest = self._run, self._closest
        confirm = partial(_confirmed_if_finite, run)
        if status is Status.STALLED and isinstance(run.evaluate, Counted) and run.evaluate.failed:
            status = Status.NOT_FINITE  # no step back was short enough
        is_cut_short = status is Status.MAX_ITER and self._progress.idle < ROUNDING_PATIENCE
        if closest and status in EXHAUSTED and not is_cut_short:
            if (near := in_own_units(run, closest, probe=status is not Status.MAX_ITER)) is not None:
                return _result(run, near, Status.CONVERGED)
            if status is Status.ROUNDING or (status is Status.STALLED and run.is_rounding(closest)):
                return _result(run, closest, Status.ROUNDING)
        point = self._best.point(confirm) if status in UNFINISHED else self._last and confirm(self._last)
        return _result(run, point, status, self._name)


def _stops(callback: Callback | None, point: Iterate) -> bool:
    try:
        if callback is not None:
            callback(point)
    except StopIteration:
        return True
    return False


def _phase(run: Run, point: Iterate) -> str:
    """For a solver that does not name its own."""
    if not run.history:
        return "start"
    if point.saddle:
        return "saddle check"
    return "surrogate" if point.estimated and run.approximate else "descent"


def _confirmed(run: Run, point: Iterate) -> Iterate:
    """Replace estimates by the value and residuals at X itself."""
    exact = run.measure(point.x, point.multipliers)
    names = ("value", "gradient", "stationarity", "feasibility", "unit", "estimated")
    return replace(point, **{name: getattr(exact, name) for name in names})


def _confirmed_if_finite(run: Run, point: Iterate) -> Iterate:
    with suppress(NotFiniteError):
        return _confirmed(run, point) if point.estimated else point
    return point


def _result(run: Run, point: Iterate | None, status: Status, solver: str = "") -> Result:
    if point is None:  # not even the start could be evaluated
        x, y, mu = run.start.x, run.initial_y(), run.initial_multipliers()
        point = Iterate(
            x=x, y=y, multipliers=mu, gradient=math.nan * y, value=math.nan, stationarity=math.nan, feasibility=math.nan
        )
    return Result(
        status=status,
        value=point.value,
        stationarity=point.stationarity,
        feasibility=point.feasibility,
        iterations=max(len(run.history) - 1, 0),
        evaluations=count(run.evaluate),
        approximate_evaluations=count(run.approximate),
        hessian_products=run.events["hessian"],
        escapes=run.events["escape"],
        solver=point.solver or solver,
        unit=point.unit,
        x=point.x,
        y=run.problem.alignment(point.x),
        gradient=point.gradient,
        multipliers=point.multipliers,
        history=tuple(run.history),
    )
