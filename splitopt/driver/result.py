"""What comes back: a record of every iteration, and the result."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from enum import Enum
from typing import TYPE_CHECKING, Any, TypeVar, cast

from ..linalg.arrays import Multipliers, Point


class Status(Enum):
    """Why a run ended. Only `CONVERGED` is a success, and `message` gives the reason in words.

    Attributes
    ----------
    CONVERGED
        Both residuals are within tolerance at the returned point.
    MAX_ITER, MAX_TIME, STOPPED
        A limit was reached, or the callback raised `StopIteration`.
    STALLED
        The solver stopped making progress.
    ROUNDING
        The tolerance is below what rounding allows, and the residuals are at that limit.
    NOT_FINITE
        The objective, its gradient or an iterate was not finite.
    STATIONARY_INFEASIBLE
        The penalised problem is solved, but the constraints do not hold.
    EDGE_OF_REACH
        A target lies at the boundary of its attainable range, where its multiplier grows without bound.
    OFF_MANIFOLD
        The residuals are small, but a custom X-step has left the manifold.
    LOST, NO_GAP
        From `chem` only: the run ended on another state than the one to keep, or a metal needs smearing.
    """

    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    STALLED = "stalled"
    NOT_FINITE = "not_finite"
    STOPPED = "stopped"
    STATIONARY_INFEASIBLE = "stationary_infeasible"
    ROUNDING = "rounding"
    EDGE_OF_REACH = "edge_of_reach"
    LOST = "lost"
    NO_GAP = "no_gap"
    MAX_TIME = "max_time"
    OFF_MANIFOLD = "off_manifold"

    @property
    def message(self) -> str:
        """The reason in words."""
        return {
            Status.CONVERGED: "both residuals are within tolerance",
            Status.MAX_ITER: "the iteration limit was reached",
            Status.STALLED: "the solver stopped making progress",
            Status.NOT_FINITE: "the objective, its gradient or an iterate was not finite",
            Status.STOPPED: "the callback stopped the run",
            Status.STATIONARY_INFEASIBLE: "the penalised problem is solved, but the constraints do not hold",
            Status.ROUNDING: "the tolerance is below what rounding allows; the residuals are at that limit",
            Status.EDGE_OF_REACH: "a target is at the boundary of its attainable range, where its multiplier diverges",
            Status.LOST: "the run ended on another state than the one that it was to keep",
            Status.NO_GAP: "the blocks share no gap, so fractional occupations (smearing) would give a lower value",
            Status.MAX_TIME: "the time limit was reached",
            Status.OFF_MANIFOLD: "the residuals are small, but X is not on its manifold: the X-step must return to it",
        }[self]


@dataclass(frozen=True, kw_only=True)
class Record:
    """The numbers of one iteration. What a solver does not have is NaN.

    Attributes
    ----------
    value : float
        The objective, with the costs of the block and the terms.
    stationarity : float
        The norm of the Lagrangian's Riemannian gradient, in the objective's units.
    feasibility : float
        The largest violation of a constraint.
    iteration, evaluations : int
        How many there have been so far.
    alignment_error : float
        ‖Y − alignment(X)‖, the primal residual of the splitting.
    step_size : float
        That of the gradient or quasi-Newton step.
    eigengap : float
        Of the X-step's matrix in a splitting solver, else of the effective Hamiltonian.
    penalty : float
        β in a splitting solver, the largest if there are several; ρ in the secant solver.
    estimated : bool
        Whether the value and stationarity come from Y or from a surrogate, and not from f at X.
    unit : float
        The size of the objective that a default tolerance follows. It is 1 if `tol` was given, or f is of ordinary
        size.
    solver : str
        The one that made this iteration.
    phase : str
        What it was doing, such as "start", "quasi-newton" or "newton".
    """

    value: float
    stationarity: float
    feasibility: float
    iteration: int = 0
    evaluations: int = 0
    alignment_error: float = 0.0
    step_size: float = math.nan
    eigengap: float = math.nan
    penalty: float = math.nan
    estimated: bool = False
    unit: float = 1.0
    solver: str = ""
    phase: str = ""


@dataclass(frozen=True)
class Deferred:
    """A value that is computed when it is first read, because it is large or costly and few will want it."""

    compute: Callable[[], Point]
    large: bool = False  # so it stays deferred in a copy too


def deferred(compute: Callable[[], Point], large: bool = False) -> Point:
    """For a field of a result, which gives the point to whoever reads it."""
    return cast(Point, Deferred(compute, large))


class _Defers:
    """Lets any field of a dataclass be given as `Deferred`."""

    def __post_init__(self) -> None:
        waiting = {name: value for name, value in vars(self).items() if type(value) is Deferred}
        for name in waiting:
            vars(self)[f"_{name}"] = vars(self).pop(name)

    def __getstate__(self) -> dict[str, object]:
        """A copy holds the values, since what computes them may not be picklable."""
        small = [name for name, value in vars(self).items() if type(value) is Deferred and not value.large]
        values = {name[1:]: getattr(self, name[1:]) for name in small}
        return {name: value for name, value in vars(self).items() if name not in small} | values

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            if f"_{name}" not in vars(self):
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            return vars(self).setdefault(name, vars(self)[f"_{name}"].compute())


@dataclass(frozen=True, kw_only=True, eq=False)
class Iterate(Record, _Defers):
    """A `Record` with its arrays: what a solver yields and a callback receives.

    Attributes
    ----------
    x, y : array or Parts
        The point on the manifold, and that in the block's space.
    gradient : array or Parts
        The objective's Euclidean gradient, shaped like Y.
    multipliers : array or Parts
        Those of the block.
    dual : array or Parts, optional
        In a splitting solver, the multiplier Λ of Y = alignment(X).
    saddle : bool
        Whether the solver knows a way down from here, so that small residuals do not end the run.
    """

    x: Point = field(repr=False)
    y: Point = field(repr=False)
    gradient: Point = field(repr=False)
    multipliers: Multipliers = field(repr=False)
    dual: Point | None = field(default=None, repr=False)
    saddle: bool = False

    def record(self) -> Record:
        """Its numbers without its arrays, for the history."""
        return Record(**{name: getattr(self, name) for name in NUMBERS})


NUMBERS = [entry.name for entry in fields(Record)]


@dataclass(frozen=True, kw_only=True, eq=False)
class TermResult(_Defers):
    """One term at a result, in the user's units.

    Attributes
    ----------
    y : array or Parts
        The block's own point beside h(X), with exact zeros and bounds.
    multipliers : array or Parts
        A subgradient of the term's block there; for `Affine`, one number for each row.
    violation : float
        The largest entry of h(X) − y; for `Affine`, the largest distance to a row's bound.
    """

    y: Point = field(repr=False)
    multipliers: Multipliers = field(repr=False)
    violation: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(_Defers):
    """The outcome of `solve`. The value, gradient and residuals are those of `x` itself.

    Attributes
    ----------
    status : Status
        Why the run ended. `converged` says whether that was a success.
    value : float
        The objective, with the costs of the block and the terms.
    stationarity, feasibility : float
        The two KKT residuals, as in a `Record`.
    iterations, evaluations, approximate_evaluations, hessian_products : int
        The steps, and the calls of the problem's objective, its surrogate and its `hessian`.
    escapes : int
        The steps taken down from saddle points.
    solver : str
        The one that found `x`.
    violation : float
        The largest of the block or of any term, in the user's own units.
    unit : float
        As in a `Record`.
    x, y : array or Parts
        The point on the manifold, and alignment(x).
    gradient : array or Parts
        The objective's Euclidean gradient at `y`.
    multipliers : array or Parts
        Those of the block.
    history : tuple of Record
        The start, and then each iteration.
    block_point : array or Parts
        The block's own point beside `y`. It has exact zeros, and keeps its bounds exactly.
    terms : tuple of TermResult
        One for each term.
    """

    status: Status
    value: float
    stationarity: float
    feasibility: float
    iterations: int
    evaluations: int
    approximate_evaluations: int = 0
    escapes: int = 0
    solver: str = ""
    violation: float = field(default=math.nan, repr=False)
    unit: float = field(default=1.0, repr=False)
    x: Point = field(repr=False)
    y: Point = field(repr=False)
    gradient: Point = field(repr=False)
    multipliers: Multipliers = field(repr=False)
    history: tuple[Record, ...] = field(repr=False)
    block_point: Point = field(default_factory=lambda: cast(Point, None), repr=False)  # a default would hide a deferral
    terms: tuple[TermResult, ...] = field(default=(), repr=False)
    hessian_products: int = field(default=0, repr=False)

    @property
    def converged(self) -> bool:
        """Whether the status is `CONVERGED`."""
        return self.status is Status.CONVERGED


Outcome = TypeVar("Outcome", Iterate, Result)


def joined(first: Result, rest: Result) -> Result:
    """The outcome of a run that went on from the first, with the counts and the history of both."""
    later = (
        replace(r, iteration=first.iterations + r.iteration, evaluations=first.evaluations + r.evaluations)
        for r in rest.history[1:]
    )
    names = ("iterations", "evaluations", "approximate_evaluations", "hessian_products", "escapes")
    counts = {name: getattr(first, name) + getattr(rest, name) for name in names}
    return replace(rest, history=(*first.history, *later), **counts)


def amended(outcome: Outcome, **changes: Any) -> Outcome:
    """As `dataclasses.replace`, but quicker, and what is deferred stays so."""
    other = object.__new__(type(outcome))
    vars(other).update(vars(outcome), **changes)
    return other
