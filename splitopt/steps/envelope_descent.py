"""The X-step of the method of multipliers.

Once 100 quasi-Newton steps cut the residuals by less than 5, trust-region Newton steps take over. While the active set
may still be changing, they must halve the residuals in 40 steps, or wait. A step that climbs the wall of a curved
valley is corrected by a few short steps before it is judged.
"""

import math
from dataclasses import dataclass
from typing import Literal

from ..linalg.arrays import Point, norm
from ..statement.preconditioning import preconditioner_of
from ..validation import check_choice, check_count
from .envelope import Evaluation
from .newton import Newton
from .quasi_newton import QuasiNewton, Sample
from .subproblem import Subproblem, XMove

STRETCH = 100  # quasi-Newton steps; the first stretch is left to find the basin
BRISK = 0.2  # a stretch that leaves more than this share of the residuals is a slow tail
NEAR = 1e-4  # relative residuals; above it the active set is still changing, and each kink cuts a Newton step short
TRIAL = 40  # Newton steps; with half as many, an ℓ1 term beside equalities loses them where they would have helped
USEFUL = 0.5  # a trial that leaves more than this share of the residuals has failed
MOST_STRETCHES = 10  # after which Newton steps take over even so


@dataclass(frozen=True)
class EnvelopeDescent:
    """One quasi-Newton or trust-region Newton step on the augmented Lagrangian, minimised over Y.

    Parameters
    ----------
    memory : int, default 20
        The number of past steps that the quasi-Newton method keeps.
    inner : str, default "auto"
        "auto" starts with quasi-Newton steps, and finishes with Newton steps where those are slow. "quasi-newton" and
        "newton" choose the kind from the start.
    """

    memory: int = 20
    inner: Literal["auto", "quasi-newton", "newton"] = "auto"

    objective_in = "x"

    def __post_init__(self) -> None:
        check_count("memory", self.memory, 1)
        check_choice("inner", self.inner, ("auto", "quasi-newton", "newton"))

    def __call__(self, subproblem: Subproblem, x: Point, y: Point) -> XMove:
        if self not in subproblem.memory:
            subproblem.memory[self] = _Descent(self, subproblem, x)
        descent: _Descent = subproblem.memory[self]
        return descent.step(x)


class _Descent:
    """The state of one run."""

    def __init__(self, settings: EnvelopeDescent, subproblem: Subproblem, x: Point) -> None:
        self.run = subproblem.run
        self.envelope = subproblem.envelope
        manifold, precondition = self.run.problem.manifold, preconditioner_of(self.run.problem)
        self.quasi_newton = QuasiNewton(manifold, settings.memory, 1 / self.envelope.usual_penalty, precondition)
        self.newton = Newton(manifold, x, precondition)
        self.may_switch = settings.inner == "auto"
        self.second_order = settings.inner == "newton"
        self.has_failed = False  # a trial of Newton steps
        self.stretches = 0
        self.steps = 0  # in this stretch
        self.least = math.inf  # of the residuals
        self.least_before = math.inf  # at the end of the last stretch

    def step(self, x: Point) -> XMove:
        here = self.envelope(x)
        self._choose_order(here)
        there = self._newton_step(here) if self.second_order else None
        phase = "newton" if there else "quasi-newton"
        there = there or self.quasi_newton.step(self.envelope, here) or here
        assert isinstance(there, Evaluation)
        self.envelope.keep(there)
        return XMove(there.x, phase=phase, step_size=self.quasi_newton.step_size, second_order=self.second_order)

    def _choose_order(self, here: Evaluation) -> None:
        """Newton steps take over a slow tail. While the active set may still be changing, they are only on trial."""
        if not self.may_switch:
            return
        misalignment = math.hypot(*(share.residual for share in here.shares))
        residuals = math.hypot(self.envelope.stationarity(here), self.envelope.usual_penalty * misalignment)
        self.least = min(self.least, residuals)
        self.steps += 1
        if self.steps < (TRIAL if self.second_order else STRETCH):
            return
        self.stretches += 1
        near = self.least < NEAR * self.envelope.usual_penalty * max(norm(here.x), 1.0)
        settled = near or not misalignment or self.stretches >= MOST_STRETCHES
        if self.second_order:
            self.may_switch = self.has_failed = not settled and self.least > USEFUL * self.least_before
            self.second_order = not self.has_failed
        elif self.least > BRISK * self.least_before and (settled or not self.has_failed):
            self.second_order = True
            self.may_switch = not settled
        self.least_before = self.least
        self.steps = 0

    def _newton_step(self, here: Evaluation) -> Sample | None:
        goal = max(self.envelope.accuracy(here, second_order=True), self.run.gradient_tol) / 2
        there = self.newton.step(self.envelope, self.envelope.near, here, goal)
        if there is None:
            self.newton = Newton(self.newton.manifold, here.x, self.newton.precondition)
        return there
