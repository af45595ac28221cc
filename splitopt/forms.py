"""The form in which a solver gets a problem, and the way back to the form in which the user stated it."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .driver.result import Iterate, Outcome, Result, Status, TermResult, amended, deferred
from .driver.run import Start
from .linalg.arrays import Array, Point, flatten, parts
from .projectors.multipliers import least_norm
from .statement.problem import SplittingProblem
from .statement.rescaled import rescaled
from .statement.stacked import Layout, StackedProblem, is_uniform, scale_at

DOUBT = 10  # where a gradient vanishes, a violation of tol is a distance of about √tol; this many times more is far
DENSE_FINISH, DENSE_GAIN = 2000, 1e3  # the most rows, and the most that the residual can be expected to fall


class Form:
    """The problem just as it is stated."""

    def __init__(self, problem: SplittingProblem) -> None:
        self.stated = self.problem = problem

    def start(self, start: Start, x0: Any) -> Start:
        """`x0` is what the user gave, which may be an earlier result."""
        return start

    def iterate(self, point: Iterate) -> Iterate:
        return point

    def result(self, result: Result) -> Result:
        multipliers = least_norm(self.problem, result.y, result.multipliers)
        own = deferred(partial(self.problem.block.own_point, result.y, multipliers, 1 / result.unit))
        return replace(result, multipliers=multipliers, block_point=own, violation=result.feasibility)


class RescaledForm(Form):
    """With each constraint of its affine block divided by a unit."""

    def __init__(self, problem: SplittingProblem, units: Array) -> None:
        self.stated = problem
        self.problem = rescaled(problem, units)
        self._units = units

    def start(self, start: Start, x0: Any) -> Start:
        return start if start.multipliers is None else replace(start, multipliers=start.multipliers * self._units)

    def iterate(self, point: Iterate) -> Iterate:
        return replace(point, multipliers=point.multipliers / self._units)

    def result(self, result: Result) -> Result:
        y, multipliers = self.stated.alignment(result.x), result.multipliers / self._units
        violation = self.stated.block.violation(y, multipliers)
        return amended(
            result,
            y=y,
            multipliers=multipliers,
            feasibility=max(violation, result.feasibility) if result.terms else violation,
            violation=max([violation, *(term.violation for term in result.terms)]),
        )


class StackedForm(Form):
    """With its terms stacked."""

    problem: StackedProblem

    def __init__(self, problem: SplittingProblem, start: Point, constraint_tol: float) -> None:
        self.stated = problem
        self.problem = StackedProblem(problem, start, constraint_tol)
        self._tol = constraint_tol

    def start(self, start: Start, x0: Any) -> Start:
        block, aligned = self.problem.block, self.problem.alignment(start.x)
        y = None if start.y is None else Layout.join([start.y, *block.layout.split(aligned)[1:]])
        zeros = block.multiplier_layout.split(block.zero_multipliers(aligned))
        earlier = [term.multipliers for term in getattr(x0, "terms", ())]
        fits = [flatten(given).size for given in earlier] == [flatten(zero).size for zero in zeros[1:]]
        if start.multipliers is None and not fits:
            return replace(start, y=y)
        own = zeros[0] if start.multipliers is None else start.multipliers
        return replace(start, y=y, multipliers=Layout.join([own, *(earlier if fits else zeros[1:])]))

    def iterate(self, point: Iterate) -> Iterate:
        dual = None if point.dual is None else self.problem.block.layout.split(point.dual)[0]
        return replace(self._own(point), dual=dual)

    def result(self, result: Result) -> Result:
        block, terms = self.problem.block, []
        pieces, multipliers = block.layout.split(result.y), block.multiplier_layout.split(result.multipliers)
        for term, scale, y, own in zip(
            self.stated.terms, self.problem.scales, pieces[1:], multipliers[1:], strict=True
        ):
            arguments = y / scale, own, scale**-2 / result.unit
            point = deferred(partial(term.block.own_point, *arguments))
            terms.append(TermResult(y=point, multipliers=own, violation=term.block.distance(*arguments)))
        point = deferred(partial(self.stated.block.own_point, pieces[0], multipliers[0], 1 / result.unit))
        violations = [self.stated.block.violation_in(pieces[0], multipliers[0], result.unit)]
        violation = max(violations + [term.violation for term in terms])
        distance = self._distance(result) if result.converged else 0.0
        if distance > DOUBT * math.sqrt(self._tol):
            result = replace(result, status=Status.STALLED, feasibility=distance)
        return replace(self._own(result), block_point=point, terms=tuple(terms), violation=violation)

    def _distance(self, result: Result) -> float:
        """From the terms whose Jacobians may have shrunk on the way, which would make a large violation look small."""
        problem, distances = self.problem, [0.0]
        pieces = problem.block.pieces(result.y, result.multipliers)[1:]
        for term, weights, scale, (block, y, own) in zip(
            self.stated.terms, problem.weights, problem.scales, pieces, strict=True
        ):
            if not is_uniform(term) and (distance := block.distance(y, own, 1 / result.unit)):
                distances.append(
                    distance * float(np.max(scale_at(problem.manifold, term, [result.x], weights) / scale))
                )
        return max(distances)

    def _own(self, outcome: Outcome) -> Outcome:
        block = self.problem.block
        y, gradient = (block.layout.split(point)[0] for point in (outcome.y, outcome.gradient))
        return replace(
            outcome, y=y, gradient=gradient, multipliers=block.multiplier_layout.split(outcome.multipliers)[0]
        )


class FactoredForm(Form):
    """With no n × n matrix. The stated problem's Y and gradient are formed only for a user who reads them."""

    def __init__(self, problem: SplittingProblem, factored: SplittingProblem) -> None:
        self.stated, self.problem = problem, factored

    def iterate(self, point: Iterate) -> Iterate:
        return replace(point, **self._deferred(point.x))

    def result(self, result: Result) -> Result:
        own = deferred(partial(_own_point, self.stated, result.x), large=True)
        return replace(result, block_point=own, **self._deferred(result.x))

    @staticmethod
    def may_finish_densely(result: Result, tol: float) -> bool:
        """Dense eigensolvers keep a digit or two more than products do, and are affordable up to a point."""
        close = result.status is Status.ROUNDING and result.stationarity < DENSE_GAIN * tol * result.unit
        return (close or result.status is Status.STALLED) and max(map(len, parts(result.x))) <= DENSE_FINISH

    def _deferred(self, x: Point) -> dict[str, Any]:
        functions = {"y": _aligned, "gradient": _slope}
        return {name: deferred(partial(function, self.stated, x), large=True) for name, function in functions.items()}


def _aligned(problem: SplittingProblem, x: Point) -> Point:
    problem.alignment.check(x)
    return problem.alignment(x)


def _slope(problem: SplittingProblem, x: Point) -> Point:
    return problem.objective(_aligned(problem, x))[1]


def _own_point(problem: SplittingProblem, x: Point) -> Point:
    return problem.block.prox(_aligned(problem, x), 1.0)
