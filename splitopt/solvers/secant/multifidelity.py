"""Multifidelity model management: correct a surrogate, let a stepper minimise it, and evaluate f.

A point at which the corrections settle is a KKT point of f. A correction holds only nearby, so the rounds between two
evaluations of f have a trust region of their own (Alexandrov, Dennis, Lewis and Torczon, 1998). A surrogate that stops
helping is replaced by its refinement, and in the end by f itself.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass, field, replace

from ...driver.progress import Progress
from ...driver.result import Iterate
from ...driver.run import Run
from ...linalg.arrays import EPSILON, Point, norm
from ...statement.problem import require_projectors
from ...statement.surrogate import Surrogate
from ...steps.radius import GOOD, next_radius
from .correction import Corrected, Sample, corrected, sample
from .secants import Secants, Tangent
from .settings import MULTIFIDELITY, STEPPING
from .stepper import State, Stepper


@dataclass(frozen=True, eq=False)
class Control:
    """What the rounds know about a surrogate."""

    objective: Corrected
    errors: Secants  # of f − f̃
    target: float  # for the residual in a round that has no anchor, as a share of the scale or of `first_residual`
    radius: float
    first_residual: float = 0.0  # of a cold start; like the surrogate's error it grows with the problem's size
    anchor: Sample | None = None  # where the correction is centred
    progress: Progress = field(default_factory=Progress)

    @classmethod
    def of(cls, objective: Corrected, tangent: Tangent, target: float | None = None) -> "Control":
        errors = Secants(MULTIFIDELITY.memory, tangent)
        return cls(objective, errors, target or MULTIFIDELITY.first_target, MULTIFIDELITY.radius)

    @property
    def surrogate(self) -> Surrogate:
        return self.objective.surrogate

    @property
    def given_up(self) -> bool:
        return self.progress.idle >= MULTIFIDELITY.idle_rounds

    def run(self, exact: Run) -> Run:
        """The run on the corrected surrogate."""
        return replace(exact, evaluate=self.objective)


@dataclass(frozen=True, eq=False)
class Search:
    """Where a run stands. The driver has not yet seen the `point`."""

    point: Iterate
    state: State
    control: Control | None  # None without a surrogate


def rounds(run: Run, stepper: Stepper, search: Search) -> Generator[Iterate, None, Search]:
    """Until f has converged, or the surrogate is given up. The state is then one on f."""
    point, state, control = search.point, search.state, search.control
    assert control is not None
    while run.error(point) > 1:
        if control.given_up or (state.at_edge and control.progress.idle):  # there no correction holds
            assert control.anchor is not None
            return Search(point, state.on_another_objective(control.anchor.exact), control)
        yield point
        state = yield from _round(run, stepper, state, control)
        found = sample(run, control.surrogate, state.centre, state.secants.tangent)
        point, before = found.exact, control
        control = _judged(run, control, state.centre, found, stepper.seeks_minimum)
        better = control.surrogate.refined() if _was_misled(run, before, point) else None
        if better is not None:
            assert control.anchor is not None
            control = anchored(run, Control.of(Corrected(better), state.secants.tangent), control.anchor.exact)
            state = state.on_another_objective(centre_of(run, control))
        else:
            state = _following(state, before.objective, control.objective, centre_of(run, control))
    return Search(point, state, control)


def anchored(run: Run, control: Control, point: Iterate) -> Control:
    """With the first evaluation of f, at this point."""
    found = sample(run, control.surrogate, point, control.errors.tangent)
    return _judged(run, control, point, found, seeks_minimum=False)


def centre_of(run: Run, control: Control) -> Iterate:
    """Where the next round starts, as its objective measures it."""
    assert control.anchor is not None
    exact = control.anchor.exact
    return control.run(run).measure(exact.x, exact.multipliers)


def _round(run: Run, stepper: Stepper, state: State, control: Control) -> Generator[Iterate, None, State]:
    """Steps on the corrected surrogate, until it is time to evaluate f. It yields every trial but the last.

    A long step along a soft mode leaves the floor of its valley. So at the edge of the trust region short steps go on
    while they halve the residual.
    """
    cheap, progress = control.run(run), Progress()
    while True:
        before = state.centre
        was_far = _is_far(control, before)
        longest = math.inf if control.anchor is None else control.radius * (MULTIFIDELITY.beyond if was_far else 1)
        outcome = stepper.step(cheap, state, MULTIFIDELITY.resolution, longest)
        state = outcome.state
        progress = progress.after(run.error(state.centre))  # the values of f̃ may fall for ever, and mean nothing
        if run.error(outcome.trial) <= 1:
            return replace(state, centre=outcome.trial)
        if progress.idle >= MULTIFIDELITY.idle_steps or _is_on_target(run, control, state):
            return state
        if was_far and state.centre.stationarity > before.stationarity / 2:
            return state
        yield replace(outcome.trial, estimated=True)


def _is_on_target(run: Run, control: Control, state: State) -> bool:
    point, anchor = state.centre, control.anchor
    if anchor is None:
        target = control.target * max(state.scale, control.first_residual)
    else:
        target = MULTIFIDELITY.gain * anchor.exact.stationarity
    feasible = point.feasibility <= max(run.constraint_tol, point.stationarity / state.scale)
    return feasible and not state.cold and point.stationarity <= target


def _is_far(control: Control, point: Iterate) -> bool:
    """Whether the correction may fail there.

    On a slope that dwarfs its whole error f̃ is a guide at any distance, unless it has already misled a round.
    """
    anchor = control.anchor
    if anchor is None:
        return False
    is_steep = point.stationarity > anchor.error.stationarity + anchor.exact.stationarity
    if is_steep and control.radius >= MULTIFIDELITY.radius:
        return False
    return norm(point.y - anchor.exact.y) > MULTIFIDELITY.far * control.radius


def _judged(run: Run, control: Control, predicted: Iterate, found: Sample, seeks_minimum: bool) -> Control:
    """After a round that has led to this sample. Unless it has gone uphill, the correction is centred there."""
    anchor, radius, value = found, control.radius, math.inf
    if control.anchor is not None:
        ratio = _ratio(run, control.anchor.exact, predicted, found.exact) if seeks_minimum else math.nan
        length = norm(found.exact.y - control.anchor.exact.y)
        radius = next_radius(radius, min(length, radius), ratio, STEPPING.least_radius)
        if ratio < 0 and length > STEPPING.least_radius:
            anchor = control.anchor
        if ratio > GOOD and length > STEPPING.least_radius:  # f̃ may be rough itself, and then predicts tiny steps well
            value = found.exact.value
    errors = control.errors.with_point(found.error)
    return replace(
        control,
        objective=corrected(run.problem, control.surrogate, anchor, errors),
        errors=errors,
        anchor=anchor,
        radius=radius,
        progress=control.progress.after(run.error(found.exact), value),
    )


def _ratio(run: Run, anchor: Iterate, predicted: Iterate, exact: Iterate) -> float:
    """A round's actual over its predicted decrease of the Lagrangian, or NaN where that says nothing."""
    block = require_projectors(run.problem, "the secant solver")
    work = float(exact.multipliers @ block.measure(exact.y - anchor.y))
    before = anchor.value - work
    decrease = before - predicted.value
    # Reaching the constraints may well lead uphill, and rounding hides a small decrease.
    if decrease <= 1e3 * EPSILON * abs(before):
        return math.nan
    return (before - exact.value) / decrease


def _was_misled(run: Run, before: Control, point: Iterate) -> bool:
    """Whether a round has failed to halve the residuals of f."""
    return before.anchor is not None and run.error(point) > max(run.error(before.anchor.exact) / 2, 1)


def _following(state: State, old: Corrected, new: Corrected, centre: Iterate) -> State:
    """The correction is a known function, so the stepper's secants can follow its change."""

    def change(y: Point) -> Point:
        return new.slope(y) - old.slope(y)

    return state.plus(change, centre)
