"""Choosing a solver, and moving on when it stalls."""

import logging
import math
from dataclasses import dataclass, replace
from typing import Literal

from ..driver.best import Best
from ..driver.progress import Progress
from ..driver.result import Status
from ..driver.run import Iterates, Run, Solver, Start, name_of
from ..linalg.arrays import flatten
from ..statement.fantope import Fantope
from ..statement.manifolds import Flag, Manifold
from ..statement.problem import SplittingProblem, has_projectors, is_relaxed
from ..statement.traces import TraceProblem
from ..validation import check_count
from .presets import method_of_multipliers, safeguarded_dassp
from .rows import RowDescent, has_unit_rows_alone
from .secant import Secant
from .subspace import Subspace

logger = logging.getLogger("splitopt")

RETRIES = 3
LONGEST_MEMORY = 80  # open d shells have this many stiff directions to learn, but only a small problem can keep them
MEMORY_BYTES = 8e6
RESTARTS = 20  # a secant run that ends infeasible takes only a dozen evaluations
SMALL_STEPS = 1000  # patience with a first-order method, whose residuals rise and fall for long stretches

DASSP = safeguarded_dassp()
MULTIPLIERS = method_of_multipliers()


class Fallback(Solver):
    """Run solvers in turn, each from the best point so far, or from a random one if none was nearly feasible.

    Parameters
    ----------
    *solvers : Solver
        One or more.
    patience : int, default 100
        A solver is left when it gives up, or after this many iterations that lower neither the residuals nor the value.
    restarts : int, default 0
        The further random starts that the first solver then gets, while no point is nearly feasible.
    """

    def __init__(self, *solvers: Solver, patience: int = 100, restarts: int = 0) -> None:
        if not solvers or not all(isinstance(solver, Solver) for solver in solvers):
            raise TypeError("Fallback takes one or more Solver objects")
        check_count("patience", patience, 1)
        check_count("restarts", restarts)
        self.solvers, self.patience, self.restarts = solvers, patience, restarts

    def takes(self, manifold: Manifold) -> bool:
        return all(solver.takes(manifold) for solver in self.solvers)

    @property
    def uses_preconditioner(self) -> bool:  # type: ignore[override]
        return any(solver.uses_preconditioner for solver in self.solvers)

    def check(self, problem: SplittingProblem) -> None:
        for solver in self.solvers:
            solver.check(problem)

    def iterate(self, run: Run) -> Iterates:
        start, best, violation = run.start, Best(run), math.inf
        origin = "the start"
        queue = self.solvers + self.solvers[:1] * self.restarts
        for k, solver in enumerate(queue, 1):
            reason = f"{self.patience} iterations lowered neither the residuals nor the value"
            progress = Progress()
            lowest = {False: math.inf, True: math.inf}  # by whether it is an estimate, which may be far too low
            iterates, point = solver.iterate(replace(run, start=start)), None
            while progress.idle < self.patience:
                try:
                    point = next(iterates)
                except StopIteration as stop:
                    if stop.value in (Status.EDGE_OF_REACH, Status.ROUNDING):  # no other solver can do better
                        return Status(stop.value)
                    if point is not None and run.is_hopeless(point):
                        return Status.ROUNDING
                    reason = Status(stop.value or Status.STALLED).message
                    break
                yield (point := point if point.solver else replace(point, solver=name_of(solver)))
                best.see(point)
                violation = min(violation, point.feasibility)
                progress = replace(progress, value=lowest[point.estimated]).after(run.error(point), point.value)
                lowest[point.estimated] = progress.value
                if point.saddle:  # what follows is lower, though its residuals are larger
                    progress = Progress()
            if violation > math.sqrt(run.constraint_tol):  # a local minimum of the violation: descent cannot leave it
                start = Start(run.problem.manifold.random_point(run.rng))
                origin = "a random point, since none was nearly feasible"
            elif k >= len(self.solvers):
                break
            elif (point_so_far := best.point(confirm=lambda point: point)) is not None:
                start = Start(point_so_far.x, multipliers=point_so_far.multipliers)
                origin = "the best point so far"
            if k < len(queue):
                names = name_of(solver), len(run.history) - 1, reason, name_of(queue[k]), origin
                logger.info("%s was left at iteration %d: %s; %s goes on from %s", *names)
        return Status.STALLED


@dataclass(frozen=True)
class Auto(Solver):
    """The solver named "auto": the best for the kind of problem, with others to fall back on.

    That is `Secant` for a subspace problem, Davidson's method for a large linear one, coordinate descent for a sparse
    `quadratic_form` over unit rows, and otherwise the method of multipliers.

    Parameters
    ----------
    second_order : bool, "auto" or "model", default "auto"
        As in `Secant`.
    """

    second_order: bool | Literal["auto", "model"] = "auto"

    default_max_iter = 20_000
    uses_preconditioner = True
    also_takes = (Flag, Fantope)

    def __post_init__(self) -> None:
        Secant(second_order=self.second_order)

    def iterate(self, run: Run) -> Iterates:
        splitting = [] if isinstance(run.problem.manifold, Flag) else [DASSP]
        secant = Secant(second_order=self.second_order)
        lagrangian = [MULTIPLIERS] * RETRIES
        if isinstance(run.problem, TraceProblem):
            subspace = Subspace(Auto(second_order=True))
            return Fallback(subspace, MULTIPLIERS, subspace, patience=SMALL_STEPS).iterate(run)
        if is_relaxed(run.problem):
            return Fallback(secant, replace(secant, approximate=False), secant).iterate(run)
        if has_projectors(run.problem) and run.problem.preconditioner() is None:
            affordable = int(MEMORY_BYTES / (2 * flatten(run.initial_y()).nbytes))
            secant = replace(secant, memory=min(max(affordable, secant.memory), LONGEST_MEMORY))
            exact = replace(secant, approximate=False)
            return Fallback(secant, exact, *splitting, *lagrangian, secant, restarts=RESTARTS).iterate(run)
        matrix = run.problem.quadratic_form() if has_unit_rows_alone(run.problem) else None
        rows = RowDescent.for_problem(run.problem, matrix)
        first = [rows] if rows else []
        return Fallback(*first, *lagrangian, *splitting, MULTIPLIERS, patience=SMALL_STEPS).iterate(run)
