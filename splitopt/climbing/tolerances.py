"""How closely each step of the staircase is solved."""

import math
from dataclasses import dataclass, replace
from typing import Any

from ..checks.allowance import RELATIVE_GAP
from ..checks.quadratic.layout import Layout
from ..driver.counting import Counted
from ..driver.result import Result, Status
from ..linalg.arrays import norm
from ..statement.blocks import Affine
from ..statement.problem import SplittingProblem
from .columns import has_constraints, row_length

FIRST_LEVEL, LAST_LEVEL = 1e-3, 1e-16
TIGHTER = 10.0
RUNAWAY = 1e3  # a penalty that has grown by this factor, and still misses the first level, has not helped
FIRST_STEPS = 100  # a rank that is too low is not worth more iterations
FIRST_SWEEPS = 200  # nor more sweeps of coordinate descent
STEPS = 2000


@dataclass(frozen=True)
class Tolerances:
    """Those of the next solve are `level` times a unit. The last result must be within the `final` ones."""

    level: float
    gradient_unit: float  # the gradient's norm at a random point
    constraint_unit: float  # the length of a row of X there
    final_tol: float
    final_constraint_tol: float
    constrained: bool
    first_steps: int = FIRST_STEPS

    @classmethod
    def first(
        cls,
        problem: SplittingProblem,
        drawn: Layout,
        rtol: float | None,
        tol: float | None,
        constraint_tol: float | None,
    ) -> "Tolerances":
        x, alignment = drawn.template, problem.alignment
        slope = norm(alignment.pullback(x, Counted(problem.objective, problem)(alignment(x))[1])) / alignment.degree
        unit = row_length(problem, drawn)
        if isinstance(problem.block, Affine) and len(problem.block):  # its violation is in the units of its rows
            unit *= min(problem.block.lengths.min(), 1.0 if problem.terms else math.inf)
        final = constraint_tol or tol or (rtol or RELATIVE_GAP) * unit
        return cls(FIRST_LEVEL, slope or 1.0, unit, tol or math.inf, final, has_constraints(problem))

    @property
    def is_last(self) -> bool:
        return self.level <= LAST_LEVEL

    def options(self) -> dict[str, Any]:
        """For `solve`."""
        return {
            "tol": self.level * self.gradient_unit,
            "constraint_tol": self.level * self.constraint_unit,
            "max_iter": self.first_steps if self.level == FIRST_LEVEL else STEPS,
        }

    def are_met(self, result: Result) -> bool:
        return result.stationarity <= self.final_tol and result.feasibility <= self.final_constraint_tol

    def has_run_away(self, result: Result) -> bool:
        """Whether its multipliers are worthless. At too low a rank no point may be feasible, and they then diverge."""
        penalties = [record.penalty for record in result.history if record.penalty > 0]
        has_grown = max(penalties, default=0.0) > RUNAWAY * min(penalties, default=0.0)
        return has_grown and result.feasibility > FIRST_LEVEL * self.constraint_unit

    def below(self, result: Result, share: float) -> "Tolerances":
        """With at most this share of the result's stationarity, if that is not zero."""
        level = share * result.stationarity / self.gradient_unit
        return replace(self, level=max(min(self.level, level or self.level), LAST_LEVEL))

    def tighter(self, result: Result) -> "Tolerances":
        """Each solve must find its penalties afresh, so with constraints it goes all the way at once."""
        if result.status is Status.MAX_ITER and self.level < FIRST_LEVEL:
            return self
        reached = max(result.stationarity / self.gradient_unit, result.feasibility / self.constraint_unit)
        level = min(self.level, reached) / TIGHTER
        if self.constrained:
            level = min(level, self.final_constraint_tol / self.constraint_unit)
        return replace(self, level=max(level, LAST_LEVEL))
