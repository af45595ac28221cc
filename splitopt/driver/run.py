"""One run of a solver: its start, its tolerances and its counted objective."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from ..errors import NotFiniteError
from ..linalg.arrays import EPSILON, Multipliers, Point, largest, norm
from ..statement.fantope import Fantope
from ..statement.manifolds import Flag, Manifold
from ..statement.problem import Objective, SplittingProblem
from ..statement.stacked import Stacked
from ..statement.surrogate import Surrogate
from ..statement.units import ORDINARY, unit_of
from .counting import Counted, CountedSurrogate
from .experience import Experience
from .result import Iterate, Record, Status
from .scale import Scale

Iterates: TypeAlias = Generator[Iterate, None, Status | None]

NOISE = 300 * EPSILON  # relative; what rounding leaves in a residual after a solver's own arithmetic
LUCK = 0.3 * EPSILON
FARTHEST = 1e6  # a larger X is no excuse for a residual: it is running away
DIVERGED = 1e100  # a Y this large is about to overflow in the next step's squares


@dataclass(frozen=True, eq=False)
class Start:
    """Where a run begins."""

    x: Point
    y: Point | None = None  # set where the start is a Y that need not belong to any X; x is then the nearest to it
    multipliers: Multipliers | None = None
    random: bool = False  # x says nothing about the solution


@dataclass(frozen=True, eq=False)
class Run:
    """All that a solver is given. Solvers call `evaluate`, never the problem's objective.

    Attributes
    ----------
    problem : SplittingProblem
        With its terms stacked.
    start : Start
        Its `x`, and perhaps `y` and `multipliers`.
    evaluate, approximate : callable
        The objective and its surrogate, if any, each checked, cached and counted.
    tol, constraint_tol : float
        For stationarity and feasibility.
    rng : Generator
        For the solver's random draws.
    history : list of Record
        The iterations so far.
    events : Counter
        Of Hessian products and of escapes from saddles.
    experience : Experience, optional
        As given to `solve`.
    scale : Scale, optional
        It follows the objective's size, if `tol` is the default.
    relative_constraints : bool
        Whether `constraint_tol` is the default.
    """

    problem: SplittingProblem
    start: Start
    evaluate: Objective
    tol: float
    constraint_tol: float
    rng: np.random.Generator
    approximate: Objective | None = None
    history: list[Record] = field(default_factory=list)
    events: Counter[str] = field(default_factory=Counter)
    experience: Experience | None = None
    scale: Scale | None = None
    relative_constraints: bool = False

    @property
    def gradient_tol(self) -> float:
        """The stationarity that would end the run now, in the objective's own units."""
        return self.tol if self.scale is None else self.tol * min(unit_of(self.scale.latest), 1.0)

    def surrogate(self) -> Surrogate | None:
        """`approximate` as a `Surrogate`, which may offer a refinement of itself."""
        if self.approximate is None or isinstance(self.approximate, Surrogate):
            return self.approximate
        return CountedSurrogate(self.approximate, self.problem)

    def sharpen(self) -> bool:
        """Ask the problem's own `sharpen` for a better approximation, and say whether there is one."""
        if isinstance(self.approximate, Counted) and self.problem.sharpen():
            self.approximate.forget()
            return True
        return False

    def initial_y(self) -> Point:
        """The Y that was given as the start, or else that of the starting X."""
        return self.problem.alignment(self.start.x) if self.start.y is None else self.start.y

    def initial_multipliers(self) -> Multipliers:
        """The multipliers that were given as the start, or else zeros."""
        given = self.start.multipliers
        return self.problem.block.zero_multipliers(self.initial_y()) if given is None else given

    def first(self) -> Iterate:
        """The iterate at the start."""
        return self.measure(self.start.x, self.initial_multipliers(), self.start.y, estimated=self.start.y is not None)

    def measure(
        self, x: Point, multipliers: Multipliers, y: Point | None = None, *, estimated: bool = False, **notes: Any
    ) -> Iterate:
        """Evaluate a point, with both KKT residuals.

        Parameters
        ----------
        x : array or Parts
            A point of the manifold.
        multipliers : array or Parts
            Those of the block.
        y : array or Parts, optional
            The solver's own Y, if that is not alignment(X).
        estimated : bool, default False
            Whether to evaluate f at that Y instead of at alignment(X).
        **notes
            Further fields of the iterate, such as `step_size`.

        Returns
        -------
        Iterate
        """
        if y is not None and not largest(y) < DIVERGED:
            raise NotFiniteError
        aligned = self.problem.alignment(x)
        objective, gradient = self.evaluate(y if estimated and y is not None else aligned)
        return Iterate(
            **self.residuals(x, aligned, objective, gradient, multipliers),
            y=aligned if y is None else y,
            alignment_error=0.0 if y is None else norm(y - aligned),
            estimated=estimated,
            **notes,
        )

    def residuals(
        self,
        x: Point,
        aligned: Point,
        objective: float,
        gradient: Point,
        multipliers: Multipliers,
        known: float | None = None,
    ) -> dict[str, Any]:
        """The fields of an iterate that say how good it is. `known` is its stationarity, if the caller has that."""
        block = self.problem.block
        cost = block.cost(aligned) + self.problem.manifold.cost(x)

        def judged(probe: bool) -> tuple[float, float]:
            unit = 1.0 if self.scale is None else unit_of(self.size(x, gradient, cost, probe))
            if known is not None:
                return unit, known
            return unit, self.stationarity(x, gradient + block.subgradient(multipliers), unit)

        unit, stationarity = judged(probe=False)
        if unit != 1 and not (self.history or self.start.random) and stationarity > self.tol * unit:
            unit, stationarity = judged(probe=True)  # a warm start may be where the gradient has vanished already
        return {
            "x": x,
            "value": objective + cost,
            "gradient": gradient,
            "multipliers": multipliers,
            "stationarity": stationarity,
            "feasibility": block.violation_in(aligned, multipliers, unit),
            "unit": unit,
        }

    def size(self, x: Point, gradient: Point, cost: float, probe: bool = False, scale: Scale | None = None) -> float:
        """Of the objective's gradient near X, given that gradient in Y and the blocks' cost."""
        alignment = self.problem.alignment
        pullback = alignment.own_pullback if isinstance(alignment, Stacked) else alignment.pullback

        def slope_at(other: Point) -> Point:
            return pullback(other, self.evaluate(alignment(other))[1]) / alignment.degree

        scale = scale or self.scale
        assert scale is not None
        return scale.at(x, pullback(x, gradient) / alignment.degree, cost, slope_at, probe)

    def stationarity(self, x: Point, gradient: Point, unit: float) -> float:
        """Given the Lagrangian's gradient in Y. On a Fantope it comes from a proximal step, whose length has a unit."""
        manifold = self.problem.manifold
        if unit != 1 and isinstance(manifold, Fantope):
            return unit * norm(x - manifold.prox(x - gradient / unit, 1 / unit))
        return manifold.gradient_norm(x, tangent_residual(self.problem, x, gradient))

    def error(self, record: Record) -> float:
        """The larger residual, in units of its tolerance: at most 1 means converged.

        A large size may be that of a stiff or a constant part of f, beside which the rest is not yet solved. So it
        loosens the tolerance only for a run that can get no further.
        """
        if math.isnan(record.stationarity + record.feasibility):
            return math.inf
        return max(record.stationarity / (self.tol * min(record.unit, 1.0)), record.feasibility / self.constraint_tol)

    def is_rounding(self, point: Iterate) -> bool:
        """Whether each residual is within its tolerance, or else as small as rounding lets it be."""
        return all(residual <= max(tol, NOISE * size) for residual, tol, size in self._limits(point))

    def is_hopeless(self, point: Iterate) -> bool:
        """Whether besides a tolerance is so far below that limit that not even luck will meet it."""
        unreachable = any(tol < min(residual, LUCK * size) for residual, tol, size in self._limits(point))
        return unreachable and self.is_rounding(point)

    def _limits(self, point: Iterate) -> list[tuple[float, float, float]]:
        """Each residual, its tolerance, and the size of the numbers from which it is computed."""
        slope = norm(point.gradient)
        size = max(slope * min(max(norm(point.x), 1.0), FARTHEST), ORDINARY * point.unit * (point.unit > 1))
        if self.problem.manifold.has_metric:  # near a boundary the ambient gradient blows up, and that is no excuse
            pulled = self.problem.alignment.pullback(point.x, point.gradient)
            size = min(size, FARTHEST * self.problem.manifold.gradient_norm(point.x, pulled))
        # The proximal map of a cost adds the multipliers to Y and takes them off again. A bound is met exactly.
        cancelled = slope / point.unit if self.problem.block.cost(point.y) else 0.0
        return [
            (point.stationarity, self.tol * min(point.unit, 1.0), size),
            (point.feasibility, self.constraint_tol, min(norm(point.y), FARTHEST) + cancelled),
        ]


def tangent_residual(problem: SplittingProblem, x: Point, gradient: Point) -> Point:
    """The part of a gradient in Y that X can act on. With the Gram alignment on Stiefel it is (I − XXᵀ)FX."""
    return problem.manifold.residual(x, problem.alignment.pullback(x, gradient)) / problem.alignment.degree


def name_of(solver: "Solver") -> str:
    return solver.name or type(solver).__name__


class Solver(ABC):
    """A method, holding settings only. Subclass it and write `iterate`, in whose local variables its state lives.

    Attributes
    ----------
    name : str
        What records and results call it; by default, its class.
    default_max_iter : int
        For `solve`.
    uses_preconditioner : bool
        If not, `solve` warns when a problem has one.
    also_takes : tuple of type
        Of `Flag` and `Fantope`, which a solver must know about.
    minimises : bool
        Whether of two feasible points the lower is the better.
    """

    name = ""
    default_max_iter = 10_000
    uses_preconditioner = False
    also_takes: tuple[type, ...] = ()
    minimises = True

    @abstractmethod
    def iterate(self, run: Run) -> Iterates:
        """Generate the iterates. The driver decides when to stop; to give up, return a `Status`.

        Parameters
        ----------
        run : Run
            The problem, the start and the tolerances.

        Yields
        ------
        Iterate
            From `run.measure`, for the start and then for every iteration.
        """

    def takes(self, manifold: Manifold) -> bool:
        """Whether this solver knows that kind of manifold."""
        return not isinstance(manifold, Flag | Fantope) or isinstance(manifold, self.also_takes)

    def check(self, problem: SplittingProblem) -> None:  # noqa: B027
        """Raise an error if this solver cannot handle the problem."""
