"""The secant solver's loop: descend, on the cheap approximation where there is one, and leave any saddle."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

from ...driver.experience import Experience
from ...driver.result import Iterate, Status
from ...driver.run import Iterates, Run, Solver
from ...linalg.arrays import Point, flatten, norm
from ...projectors.curvature import FLAT, Hessian
from ...projectors.multipliers import fit_multipliers
from ...projectors.nested import frames
from ...statement.fantope import Fantope
from ...statement.manifolds import Flag
from ...statement.problem import SplittingProblem, is_relaxed, require_projectors
from ...validation import check_count
from .approach import Approach
from .descent import Descent
from .levels import Levels
from .model import Memory
from .relaxed import RelaxedDescent
from .valley import Valley

MAX_ESCAPES = 4
EDGE_PATIENCE = 30  # steps; a run that converges at the edge of reach takes about half as many
ALONG = 0.7  # a direction with this share in a valley belongs to it
DOUBT = 30  # below this many thresholds, a curvature from the approximation is checked on f itself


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
        descent = RelaxedDescent if is_relaxed(run.problem) else Descent
        return _iterate(self, run, partial(descent, explore=bool(self.second_order)), self._way_down)

    def _way_down(self, levels: Levels, point: Iterate, scale: float) -> Point | None:
        """A point below a saddle, or None for a minimum."""
        run, hamiltonian = levels.exact, point.gradient + levels.exact.problem.block.subgradient(point.multipliers)
        if self.second_order in (False, "model") or run.events["escape"] >= MAX_ESCAPES:
            return None
        least = run.problem.saddle_gap + FLAT * scale
        by_gap = self.second_order == "auto"
        if by_gap and not levels.relaxed and frames(run.problem.manifold).gap_exceeds(point.x, hamiltonian, least):
            return None
        hessian = Hessian(run.problem, point)
        if by_gap and levels.relaxed and hessian.frame.gap > least:
            return None
        curvature, vector = hessian.lowest(run.approximate or run.evaluate, run.rng)
        if levels.flat and norm(levels.flat.apply(hessian.tangent(vector))) > ALONG:
            return None  # the valley's own descent has seen the curvature of f there
        if run.approximate and curvature < DOUBT * hessian.threshold:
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
        return _iterate(self, replace(run, start=replace(run.start, y=None, random=False)), Approach, lambda *_: None)


def _iterate(
    settings: Secant | Stationary,
    run: Run,
    make_stepper: Callable[[Run, Iterate, Memory], Descent | Approach],
    way_down: Callable[[Levels, Iterate, float], Point | None],
) -> Iterates:
    """`way_down` gives a point below a saddle that is to be left, or None."""
    levels = Levels(run if settings.approximate else replace(run, approximate=None), settings.minimises)
    known = _experience(run)
    point, memory = _first_point(levels, known), Memory(settings.memory, levels.tangent)
    centre = point if point.estimated else levels.run.measure(point.x, point.multipliers)
    memory.recall(centre, known.secants)
    stepper = make_stepper(run, centre, memory)
    saddle: Iterate | None = None

    while True:
        if point.estimated and run.error(point) <= 1:
            point = run.measure(point.x, point.multipliers, eigengap=point.eigengap, penalty=point.penalty)
        if run.error(point) > 1:
            yield point
        elif saddle is not None and point.value >= saddle.value - run.gradient_tol**2 / (FLAT * stepper.scale):
            yield saddle  # the way down led nowhere lower
        else:
            lower = way_down(levels, point, stepper.scale)
            _hand_on(levels, stepper)
            yield replace(point, saddle=lower is not None)
            saddle, run.events["escape"] = point, run.events["escape"] + 1
            levels.restart()
            stepper.jump(levels.run.measure(lower, point.multipliers))
        if stepper.steps_at_edge >= EDGE_PATIENCE or (stepper.stalled and stepper.steps_at_edge):
            return Status.EDGE_OF_REACH if _is_strained(run, stepper.centre, stepper.scale) else Status.STALLED
        if stepper.steps_at_edge:  # there the multipliers swing, and what looks flat is not
            levels.entrance = None
        if levels.sharpen():
            stepper.correct(levels.centre(), None)
        if levels.entrance:
            point = yield from Valley(levels, stepper, levels.entrance).follow()
            levels.leave_valley()
            if run.error(point) > 1:
                stepper.jump(levels.centre())
                stepper.correct(stepper.centre, levels.change if levels.cheap else None)
            continue
        if stepper.stalled:
            return Status.STALLED

        point = stepper.step(levels.run, levels.resolution, levels.radius)
        if levels.cheap and (stepper.stalled or (point is stepper.centre and levels.due(point, stepper.scale))):
            point = levels.correct(stepper.centre, stepper.scale)
            stepper.correct(levels.centre(), levels.change if levels.cheap else None)
        elif levels.cheap:
            point = replace(point, estimated=True)


def _is_strained(run: Run, point: Iterate, scale: float) -> bool:
    """Whether a constraint pulls harder than the objective. The model of a rough f can run away where none does."""
    block = require_projectors(run.problem, "the secant solver")
    return bool((abs(point.multipliers) * block.matrices.spectral_norms > scale).any())


def _experience(run: Run) -> Experience:
    """What is known from a similar problem, if this run starts near its solution."""
    if (known := run.experience) is None or run.start.random or run.start.y is not None:
        return Experience()
    size = len(flatten(run.initial_y()))
    sizes = {len(step) for step, _ in known.secants} | ({size} if known.error is None else {len(flatten(known.error))})
    return known if sizes == {size} else Experience()


def _hand_on(levels: Levels, stepper: Descent | Approach) -> None:
    if (experience := levels.exact.experience) is not None:
        anchor = levels.anchor if levels.cheap else None
        experience.error = anchor and levels.tangent(anchor.exact.x, anchor.error.gradient - anchor.smooth)
        experience.secants = stepper.memory.secants(stepper.centre)


def _first_point(levels: Levels, known: Experience) -> Iterate:
    run, start = levels.run, levels.run.start
    if start.random or start.y is not None:
        return replace(run.first(), estimated=True) if levels.cheap else run.first()
    mu = run.initial_multipliers()
    if start.multipliers is None and not levels.relaxed:
        block = require_projectors(run.problem, "the secant solver")
        mu = fit_multipliers(run.problem, block, start.x, levels.exact.evaluate(run.initial_y())[1])
    if levels.cheap and known.error is not None:
        levels.expect(run.initial_y(), known.error)
        return replace(run.measure(start.x, mu), estimated=True)
    point = run.measure(start.x, mu)
    return levels.correct(point, scale=0.0) if levels.cheap else point
