"""From a start to a KKT point: on a surrogate while that helps, and then on the objective itself."""

import math
from collections.abc import Generator
from dataclasses import replace

from ...driver.experience import Experience
from ...driver.progress import Progress
from ...driver.result import Iterate, Status
from ...driver.run import Run
from ...linalg.arrays import Array, Point, flatten
from ...projectors.multipliers import fit_multipliers
from ...projectors.nested import frames
from ...statement.problem import SplittingProblem, is_relaxed, require_projectors
from .correction import Corrected, corrected_by_experience
from .descent import jumped, pull
from .multifidelity import Control, Search, anchored, centre_of, rounds
from .secants import Secants, Tangent
from .settings import LIMITS, MULTIFIDELITY
from .stepper import State, Stepper


def begin(run: Run, stepper: Stepper, memory: int) -> Search:
    known = _experience(run)
    tangent = _tangent(run.problem)
    surrogate = run.surrogate()
    control = None if surrogate is None else Control.of(Corrected(surrogate), tangent)
    if run.start.random or run.start.y is not None:
        point = centre = run.first() if control is None else replace(control.run(run).first(), estimated=True)
        control = control and replace(control, first_residual=point.stationarity)
    elif control is None:
        point = centre = run.measure(run.start.x, _first_multipliers(run))
    elif known.error is None:
        point = run.measure(run.start.x, _first_multipliers(run))
        control = anchored(run, control, point)
        centre = centre_of(run, control)
    else:
        objective = corrected_by_experience(run.problem, control.surrogate, run.initial_y(), known.error)
        control = Control.of(objective, tangent, MULTIFIDELITY.expected_target)
        point = centre = replace(control.run(run).measure(run.start.x, _first_multipliers(run)), estimated=True)
    if point.estimated and run.error(point) <= 1:
        point = run.measure(point.x, point.multipliers)
    secants = Secants(memory, tangent).recalling(centre, known.secants)
    return Search(point, stepper.begin(run, centre, secants), control)


def converge(run: Run, stepper: Stepper, search: Search) -> Generator[Iterate, None, Search]:
    """Until f has converged or the steps have stalled. It yields every point but a converged one."""
    if search.control is not None:
        search = yield from rounds(run, stepper, search)
    point, state = search.point, search.state
    progress = Progress()
    while run.error(point) > 1:
        yield point
        if progress.idle >= LIMITS.patience:
            break
        outcome = stepper.step(run, state, least_shift=0.0, longest=math.inf)
        point, state = outcome.trial, outcome.state
        progress = stepper.progress(run, state, progress)
    return Search(point, state, search.control)


def moved(run: Run, search: Search, x: Point) -> Search:
    """For a descent from a distant X, below a saddle. The surrogate keeps its correction, and gets a new chance.

    One that cannot show the saddle would lead back to it. So that one is corrected at X, and its rounds judged by f.
    """
    mu = search.point.multipliers
    if search.control is None:
        point = run.measure(x, mu)
        return Search(point, jumped(search.state, point), None)
    control = Control.of(search.control.objective, search.state.secants.tangent)
    if not control.surrogate.shows_saddles:
        point = run.measure(x, mu)
        control = anchored(run, control, point)
        centre = centre_of(run, control)
        return Search(point, jumped(search.state, centre).on_another_objective(centre), control)
    point = replace(control.run(run).measure(x, mu), estimated=True)
    state = jumped(search.state, point)
    return Search(point if run.error(point) > 1 else run.measure(x, mu), state, control)


def failure(run: Run, state: State) -> Status:
    """Why the steps have stalled. A large violation is a local minimum of the violation, and not the edge."""
    centre = state.centre
    nearly_feasible = centre.feasibility <= 100 * run.constraint_tol
    strained = pull(run, centre.multipliers) > state.scale  # the model of a rough f can run away where nothing pulls
    return Status.EDGE_OF_REACH if state.at_edge and nearly_feasible and strained else Status.STALLED


def hand_on(run: Run, search: Search) -> None:
    """Bring the run's `Experience` up to date. The next run starts unrefined, so a refinement's error is not kept."""
    if run.experience is None:
        return
    control = search.control
    is_helpful = control is not None and control.surrogate is run.approximate and not control.given_up
    anchor = control.anchor if control and is_helpful else None
    run.experience.error = None if anchor is None else anchor.rough
    run.experience.secants = search.state.secants.directions(search.state.centre)


def _experience(run: Run) -> Experience:
    """What is known from a similar problem, if this run starts near its solution."""
    known = run.experience
    if known is None or run.start.random or run.start.y is not None:
        return Experience()
    vectors = [step for step, _ in known.secants] + ([] if known.error is None else [flatten(known.error)])
    size = len(flatten(run.initial_y()))
    return known if all(len(vector) == size for vector in vectors) else Experience()


def _first_multipliers(run: Run) -> Array:
    if run.start.multipliers is not None or is_relaxed(run.problem):
        return run.initial_multipliers()
    block = require_projectors(run.problem, "the secant solver")
    _, gradient = run.evaluate(run.initial_y())
    return fit_multipliers(run.problem, block, run.start.x, gradient)


def _tangent(problem: SplittingProblem) -> Tangent:
    """On a Fantope Y can move in every direction."""
    return (lambda x, matrix: matrix) if is_relaxed(problem) else frames(problem.manifold).tangent_part
