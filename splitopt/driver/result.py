"""What comes back: a record of every iteration, and the result."""

import math
from dataclasses import dataclass, field, fields
from enum import Enum

from ..linalg.arrays import Point


class Status(Enum):
    """Why a run ended."""

    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    STALLED = "stalled"
    NOT_FINITE = "not_finite"
    STOPPED = "stopped"
    STATIONARY_INFEASIBLE = "stationary_infeasible"
    EDGE_OF_REACH = "edge_of_reach"
    LOST = "lost"

    @property
    def message(self) -> str:
        return {
            Status.CONVERGED: "both residuals are within tolerance",
            Status.MAX_ITER: "the iteration limit was reached",
            Status.STALLED: "the solver stopped making progress",
            Status.NOT_FINITE: "the objective, its gradient or an iterate was not finite",
            Status.STOPPED: "the callback stopped the run",
            Status.STATIONARY_INFEASIBLE: "the penalised problem is solved, but the constraints do not hold",
            Status.EDGE_OF_REACH: "a target lies at the edge of reach, where its multiplier grows without bound",
            Status.LOST: "the run ended on another state than the one that it was to keep",
        }[self]


@dataclass(frozen=True, kw_only=True)
class Record:
    """The numbers of one iteration. What a solver does not have is NaN."""

    value: float
    stationarity: float
    feasibility: float
    iteration: int = 0
    evaluations: int = 0
    alignment_error: float = 0.0  # ‖Y − alignment(X)‖
    step_size: float = math.nan
    eigengap: float = math.nan  # of the X-step's matrix in a splitting solver, else of the effective Hamiltonian
    penalty: float = math.nan  # β in a splitting solver, ρ in the secant solver
    estimated: bool = False  # the value and stationarity come from Y or from an approximation, not from f at X


@dataclass(frozen=True, kw_only=True, eq=False)
class Iterate(Record):
    """A record with its arrays: what a solver yields and a callback receives."""

    x: Point = field(repr=False)
    y: Point = field(repr=False)
    gradient: Point = field(repr=False)
    multipliers: Point = field(repr=False)
    dual: Point | None = field(default=None, repr=False)  # Λ, in a splitting solver
    saddle: bool = False  # the solver knows a way down from here, so small residuals do not end the run

    def record(self) -> Record:
        return Record(**{entry.name: getattr(self, entry.name) for entry in fields(Record)})


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The outcome of `solve`. The value, gradient and residuals are those of `x` itself, and y = alignment(x)."""

    status: Status
    value: float
    stationarity: float
    feasibility: float
    iterations: int
    evaluations: int
    approximate_evaluations: int = 0
    escapes: int = 0  # steps taken down from saddle points
    x: Point = field(repr=False)
    y: Point = field(repr=False)
    gradient: Point = field(repr=False)
    multipliers: Point = field(repr=False)
    history: tuple[Record, ...] = field(repr=False)

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED
