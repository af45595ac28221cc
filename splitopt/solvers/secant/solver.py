"""The two secant solvers: one converges on a minimum and leaves any saddle, the other on any stationary point."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from ...driver.counting import Counted
from ...driver.result import Iterate
from ...driver.run import Iterates, Run, Solver
from ...errors import NotFiniteError
from ...linalg.arrays import Point
from ...projectors.curvature import FLAT, Hessian
from ...projectors.nested import frames
from ...statement.fantope import Fantope
from ...statement.manifolds import Flag
from ...statement.problem import SplittingProblem, is_relaxed, require_projectors
from ...validation import check_count
from .approach import Approach
from .descent import Descent
from .multifidelity import Search
from .relaxed import RelaxedDescent
from .search import begin, converge, failure, hand_on, moved
from .settings import LIMITS


@dataclass(frozen=True)
class Secant(Solver):
    """For a costly objective: learn its Hessian from the last gradients, and minimise that model exactly.

    Parameters
    ----------
    memory : int, default 20
        The number of gradients that the model keeps.
    second_order : {"auto", True, False, "model"}, default "auto"
        When to check a KKT point for negative curvature, and step down it: when its eigengap is below the problem's
        `saddle_gap`, always, or never. With False, no step follows negative curvature that the gradient misses, so a
        symmetry is kept. "model" makes no check either, but follows what the model shows.
    approximate : bool, default True
        Whether to use the problem's surrogate, its `approximation`.
    """

    memory: int = 20
    second_order: bool | Literal["auto", "model"] = "auto"
    approximate: bool = True

    name = "secant"
    default_max_iter = 1000
    also_takes = (Flag, Fantope)

    def __post_init__(self) -> None:
        check_count("memory", self.memory, 1)
        if self.second_order not in (True, False, "auto", "model"):
            raise ValueError(f"second_order must be True, False, 'auto' or 'model', not {self.second_order!r}")

    def check(self, problem: SplittingProblem) -> None:
        require_projectors(problem, "the secant solver")

    def iterate(self, run: Run) -> Iterates:
        return _surviving_the_surrogate(self._iterate, run if self.approximate else replace(run, approximate=None))

    def _iterate(self, run: Run) -> Iterates:
        stepper = (RelaxedDescent if is_relaxed(run.problem) else Descent)(explore=bool(self.second_order))
        search = begin(run, stepper, self.memory)
        saddle: Iterate | None = None
        while True:
            search = yield from converge(run, stepper, search)
            if saddle is not None and not _is_below(run, search, saddle):
                yield saddle  # the way down led nowhere lower
            if run.error(search.point) > 1:
                return failure(run, search.state)
            lower = self._way_down(run, search)
            hand_on(run, search)
            yield replace(search.point, saddle=lower is not None)
            if lower is None:
                return None
            saddle = search.point
            run.events["escape"] += 1
            search = moved(run, search, lower)

    def _way_down(self, run: Run, search: Search) -> Point | None:
        """A point below a saddle, or None for a minimum."""
        if self.second_order in (False, "model") or run.events["escape"] >= LIMITS.escapes:
            return None
        if self.second_order == "auto" and _has_safe_gap(run.problem, search.point, search.state.scale):
            return None
        hessian = Hessian(run.problem, search.point)
        surrogate = search.control.surrogate if search.control else None
        if surrogate is None or not surrogate.shows_saddles:
            curvature, vector = hessian.lowest(run.evaluate, run.rng)
        else:
            curvature, vector = hessian.lowest(surrogate, run.rng)
            if curvature < LIMITS.doubt * hessian.threshold:
                curvature = float(vector @ hessian.product(run.evaluate)(vector))
        return hessian.escape(vector) if curvature < -hessian.threshold else None


@dataclass(frozen=True)
class Stationary(Solver):
    """Converge on the stationary point nearest the start, whether that is a minimum or a saddle of any index.

    It learns the Hessian as `Secant` does, but takes damped Newton steps, which do not seek a lower value.

    Parameters
    ----------
    memory : int, default 20
        As in `Secant`.
    approximate : bool, default True
        As in `Secant`.
    """

    memory: int = 20
    approximate: bool = True

    name = "stationary"
    default_max_iter = 1000
    minimises = False
    also_takes = (Flag,)

    def __post_init__(self) -> None:
        check_count("memory", self.memory, 1)

    def check(self, problem: SplittingProblem) -> None:
        require_projectors(problem, "the stationary solver")

    def iterate(self, run: Run) -> Iterates:
        run = replace(run, start=replace(run.start, y=None, random=False))
        return _surviving_the_surrogate(self._iterate, run if self.approximate else replace(run, approximate=None))

    def _iterate(self, run: Run) -> Iterates:
        stepper = Approach()
        search = yield from converge(run, stepper, begin(run, stepper, self.memory))
        if run.error(search.point) > 1:
            return failure(run, search.state)
        hand_on(run, search)
        yield search.point
        return None


def _surviving_the_surrogate(iterate: Callable[[Run], Iterates], run: Run) -> Iterates:
    """If a surrogate is not finite, the run starts again without one."""
    try:
        return (yield from iterate(run))
    except NotFiniteError:
        if run.approximate is None or (isinstance(run.evaluate, Counted) and run.evaluate.failed):
            raise
    return (yield from iterate(replace(run, approximate=None)))


def _has_safe_gap(problem: SplittingProblem, point: Iterate, scale: float) -> bool:
    least = problem.saddle_gap + FLAT * scale
    if is_relaxed(problem):
        return Hessian(problem, point).frame.gap > least
    hamiltonian = point.gradient + problem.block.subgradient(point.multipliers)
    return frames(problem.manifold).gap_exceeds(point.x, hamiltonian, least)


def _is_below(run: Run, search: Search, saddle: Iterate) -> bool:
    """By more than the tolerances leave open."""
    point = search.point if run.error(search.point) <= 1 else search.state.centre
    doubt = run.gradient_tol**2 / (FLAT * search.state.scale)
    if run.error(point) > 1:
        doubt += float(abs(point.multipliers).sum()) * (point.feasibility + saddle.feasibility)
    return bool(point.value < saddle.value - doubt)
