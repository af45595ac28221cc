"""The outer loop of the secant solver: a regularised quasi-Newton method whose every iterate is feasible."""

from dataclasses import dataclass

from ...arrays import EPSILON, Point, inner, norm
from ...frame import Frame
from ...multipliers import fit_multipliers
from ...problem import SplittingProblem, require_subspace_problem
from ...result import Iterate, Status
from ...run import Iterates, Run, Solver, tangent_residual
from ...validation import check_count
from .model import Memory, Model
from .newton import minimise
from .trust_region import typical_curvature

FIRST_RHO = 0.2  # as a share of the typical curvature of the linear term
FORCING = 1e-2  # the model is solved to this share of the current residual
MAX_FAILURES = 12  # rejected or infeasible steps in a row


@dataclass(frozen=True)
class Secant(Solver):
    """For a costly objective: learn its Hessian from the last `memory` gradients, and minimise the model exactly."""

    memory: int = 20

    default_max_iter = 500

    def __post_init__(self) -> None:
        check_count("memory", self.memory, 1)

    def check(self, problem: SplittingProblem) -> None:
        require_subspace_problem(problem, "the secant solver")

    def iterate(self, run: Run) -> Iterates:
        return Descent(run, self.memory).iterate()


class Descent:
    def __init__(self, run: Run, memory: int) -> None:
        self.run, self.memory = run, Memory(memory)
        self.block = require_subspace_problem(run.problem, "the secant solver")

    def iterate(self) -> Iterates:
        run, block, start = self.run, self.block, self.run.start
        mu = run.initial_multipliers()
        if start.multipliers is None and start.y is None and not start.random:
            mu = fit_multipliers(run.problem, block, start.x, run.evaluate(run.initial_y())[1])
        centre = run.measure(start.x, mu, start.y, estimated=start.y is not None)
        yield centre
        self.memory.add(centre.y, centre.gradient)
        hamiltonian = centre.gradient + block.subgradient(mu)
        frame = Frame.lowest(centre.x, hamiltonian) if start.random else Frame.at(centre.x, hamiltonian)
        scale = typical_curvature(frame.diagonal) or norm(hamiltonian) or 1.0
        rho = 0.0 if start.random else FIRST_RHO * scale
        feasible, failures = centre.feasibility <= run.constraint_tol and not (centre.estimated or start.random), 0
        first = True

        while failures < MAX_FAILURES:
            model = Model(run.problem, centre.y, centre.gradient, *self.memory.hessian(centre.y, centre.gradient), rho)
            hamiltonian = model.slope(centre.y) + block.subgradient(centre.multipliers)
            if first and centre.estimated:
                frame = Frame.lowest(centre.x, hamiltonian)
            elif not (first and start.random):
                frame = Frame.at(centre.x, hamiltonian)
            residual = min(centre.stationarity, scale)
            found = minimise(
                model, block, frame, centre.multipliers,
                max(FORCING * residual, 0.1 * run.tol),
                max(1e-3 * (residual / scale) ** 2, 0.1 * run.constraint_tol),
            )
            trial = run.measure(found.x, found.multipliers, eigengap=found.gap - rho, penalty=rho)
            self.memory.add(trial.y, trial.gradient)
            yield trial

            distance = norm(trial.y - centre.y)
            curvature = norm(trial.gradient - centre.gradient) / distance if distance else 0.0
            ratio = self._ratio(model, centre, trial) if feasible else 0.5
            if first and start.random:
                rho = FIRST_RHO * curvature
            elif ratio < 0.25:
                rho = max(3 * rho, 1e-2 * curvature, 1e-6 * scale)
            elif ratio > 0.6:
                rho = min(rho / 3, curvature)
            accepted = ratio > 0 and (found.feasible or not feasible)
            if accepted:
                centre, feasible = trial, found.feasible
            failures = 0 if accepted and feasible and distance > 10 * EPSILON else failures + 1
            first = False
        return Status.STALLED

    def _ratio(self, model: Model, centre: Iterate, trial: Iterate) -> float:
        """Actual over predicted decrease of the Lagrangian."""
        step, force = trial.y - centre.y, self.block.subgradient(trial.multipliers)
        work = trial.multipliers @ self.block.measure(step)
        predicted = -model.value(trial.y) - work
        noise = 100 * EPSILON * (abs(centre.value) + norm(centre.gradient + force) * norm(centre.y))
        if abs(predicted) > 100 * noise:
            return (centre.value - trial.value - work) / predicted if predicted > 0 else float(trial.value < centre.value)

        def slope(point: Iterate) -> float:
            residual: Point = tangent_residual(self.run.problem, point.x, point.gradient + force)
            return inner(residual, self.run.problem.alignment.pullback(point.x, step))

        # Rounding hides the decrease in f, but not the slopes at the two ends of the step.
        return 1 + slope(trial) / slope(centre) if slope(centre) < 0 else float(trial.stationarity < centre.stationarity)
