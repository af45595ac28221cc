"""The one loop that runs every solver. It owns stopping, counting, the history and callbacks."""

import math
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import TypeAlias

from ..errors import NotFiniteError
from ..statement.problem import Objective
from .best import Best
from .result import Iterate, Result, Status
from .run import Counted, Run, Solver

Callback: TypeAlias = Callable[[Iterate], object]

UNFINISHED = (Status.MAX_ITER, Status.STALLED, Status.STOPPED, Status.EDGE_OF_REACH, Status.ROUNDING)
ROUNDING_PATIENCE = 10  # iterations at the limit of rounding that do not halve the residuals


def drive(solver: Solver, run: Run, max_iter: int, callback: Callback | None = None) -> Result:
    best, last, least, stuck = Best(run, solver.minimises), None, math.inf, 0
    closest: Iterate | None = None  # to convergence
    with closing(solver.iterate(run)) as iterates:
        while True:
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
            last = replace(point, iteration=len(run.history), evaluations=count(run.evaluate))
            run.history.append(last.record())
            best.see(last)
            if not (last.estimated or last.saddle) and (closest is None or run.error(last) < run.error(closest)):
                closest = last
            try:
                if callback is not None:
                    callback(last)
                stopped = False
            except StopIteration:
                stopped = True
            if run.error(last) <= 1 and not last.saddle:
                status = Status.CONVERGED
                break
            if run.error(last) < least / 2 or last.estimated:
                least, stuck = min(least, run.error(last)), 0
            elif (stuck := stuck + 1) >= ROUNDING_PATIENCE and run.is_hopeless(last):
                status = Status.ROUNDING
                break
            if stopped or last.iteration >= max_iter:
                status = Status.STOPPED if stopped else Status.MAX_ITER
                break
    if closest and (status is Status.ROUNDING or (status is Status.STALLED and run.is_rounding(closest))):
        return _result(run, closest, Status.ROUNDING)
    confirm = partial(_confirmed_if_finite, run)
    return _result(run, best.point(confirm) if status in UNFINISHED else last and confirm(last), status)


def count(objective: Objective | None) -> int:
    return objective.count if isinstance(objective, Counted) else 0


def _confirmed(run: Run, point: Iterate) -> Iterate:
    """Replace estimates by the value and residuals at X itself."""
    exact = run.measure(point.x, point.multipliers)
    return replace(point, value=exact.value, gradient=exact.gradient, stationarity=exact.stationarity, estimated=False)


def _confirmed_if_finite(run: Run, point: Iterate) -> Iterate:
    with suppress(NotFiniteError):
        return _confirmed(run, point) if point.estimated else point
    return point


def _result(run: Run, point: Iterate | None, status: Status) -> Result:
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
        x=point.x,
        y=run.problem.alignment(point.x),
        gradient=point.gradient,
        multipliers=point.multipliers,
        history=tuple(run.history),
    )
