"""One step of the secant method: minimise the model, evaluate f there, and adapt ρ to how well it was predicted."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...driver.result import Iterate
from ...driver.run import Run, tangent_residual
from ...linalg.arrays import EPSILON, Array, Point, flatten, inner, norm
from ...projectors.frame import Frame
from ...projectors.multipliers import centre_multipliers, constraint_gradients
from ...projectors.nested import frames
from ...statement.problem import require_projectors
from ...steps.domain import measure_towards
from ...steps.radius import GOOD, POOR, next_radius
from . import krylov, newton
from .model import Memory, Model, Solution

FIRST_RHO = 0.2  # as a share of the typical curvature
ATTEMPTS = 4  # at a step within the radius
FIRST_RADIUS = 1.5  # of ‖Δ‖; exchanging one column of X for another gives √2
LEAST_RADIUS = 0.01  # shorter steps are left to ρ, since the constraints alone may need them
FORCING = 0.05  # the model is solved to this share of the current residual, or further where f is nearly linear
RUNAWAY = 1e3  # a constraint term this many times the curvature scale marks the edge of reach
EDGE_MARGIN = 0.8  # the share of the constraints' tolerance that is used up there; the model's solver needs the rest
REFIT = 1e-3  # a larger relative change in μ is not rounding
NEARLY = 100  # tolerances; a larger violation with such a term is a local minimum of the violation, not the edge
MAX_FAILURES = 12  # rejected or infeasible steps in a row


class Descent:
    """The state of the method: the centre of the model, ρ, and the memory."""

    seeks_minimum = True

    def __init__(self, run: Run, start: Iterate, memory: Memory, explore: bool = True) -> None:
        self.explore = explore  # whether to follow negative curvature that the gradient misses
        self.aim = self.block = require_projectors(run.problem, "the secant solver")
        self.memory, self.steps_at_edge = memory, 0
        self.random = run.start.random
        # A random start, or a Y off the manifold, has no subspace worth keeping: the first step takes the lowest one.
        self.cold = self.random or run.start.y is not None
        self.centre, self.frames = start, frames(run.problem.manifold)
        self.matrix_free = self._suits_krylov()
        self.scale = self._find_scale()
        self.jump(start)
        self.feasible = not self.cold and start.feasibility <= run.constraint_tol
        self.rho: float = 0.0 if self.random else FIRST_RHO * self.scale

    def _suits_krylov(self) -> bool:
        return self.frames is Frame and krylov.suits(self.block, self.centre.x)

    def _find_scale(self) -> float:
        """The typical curvature at the centre."""
        self._frame: Frame | None = None
        hamiltonian = self.centre.gradient + self.block.subgradient(self.centre.multipliers)
        if self.matrix_free:
            return krylov.spread(hamiltonian)
        if self.cold and self.random:
            self._frame = self.frames.lowest(self.centre.x, hamiltonian)  # with ρ = 0 it is the first model's frame too
        return (self._frame or self.frames.at(self.centre.x, hamiltonian)).scale

    @property
    def stalled(self) -> bool:
        return self.failures >= MAX_FAILURES

    def jump(self, point: Iterate) -> None:
        """Go on from another point, whatever its value."""
        self.centre, self.feasible, self.failures, self.rho = point, False, 0, FIRST_RHO * self.scale
        self.radius, self.forcing = FIRST_RADIUS, FORCING
        self.memory.add(point.y, point.gradient)

    def branch(self, run: Run, start: Iterate) -> "Descent":
        """A descent for other constraints, which shares the memory. That is good here, so it starts with no shift."""
        other = Descent(run, start, self.memory, self.explore)
        other.rho = 0.0
        return other

    def correct(self, centre: Iterate, change: Callable[[Point], Point] | None) -> None:
        """Go on with another objective, given the centre as it measures it and the gradient's change, if known."""
        self.memory.follow(centre, change)
        if change is None:
            self.rho = FIRST_RHO * self.scale
        self.centre, self.failures = centre, 0

    def step(self, run: Run, least_rho: float, longest: float) -> Iterate:
        """Evaluate one trial point, within `longest`. `least_rho` is a floor for ρ, as a share of the scale."""
        self.rho, self.radius = max(self.rho, least_rho * self.scale), min(self.radius, longest)
        centre, (model, found) = self.centre, self._minimise_model(run)
        x, mu = self._centred(run, model, found)
        trial = measure_towards(run, centre.x, x, mu, eigengap=found.gap - self.rho, penalty=self.rho)
        if trial.x is not x:  # f is not finite at the model's minimum
            x, self.radius = trial.x, norm(trial.y - centre.y)
            found = replace(found, feasible=trial.feasibility <= run.constraint_tol)
        if self.aim is not self.block:
            trial = run.measure(x, self._refitted(run, trial), eigengap=trial.eigengap, penalty=self.rho)
        self.memory.add(trial.y, trial.gradient)
        self.steps_at_edge += self.aim is not self.block and trial.feasibility <= NEARLY * run.constraint_tol

        distance = norm(trial.y - centre.y)
        curvature = norm(trial.gradient - centre.gradient) / distance if distance else 0.0
        self.forcing = min(FORCING, curvature / self.scale) if distance else FORCING
        ratio = self._ratio(run, model, trial) if self.feasible else 0.5
        if self.cold and self.random:
            self.rho = FIRST_RHO * curvature
        elif ratio < POOR:
            self.rho = 3 * self.rho
        elif ratio > GOOD:
            self.rho = min(self.rho / 3, curvature)
        self.radius = next_radius(self.radius, distance, ratio, LEAST_RADIUS)
        accepted = ratio > 0 and (found.feasible or not self.feasible)
        if accepted:
            self.centre, self.feasible, self.cold = trial, found.feasible, False
        else:
            self.rho = max(self.rho, FIRST_RHO * centre.stationarity / max(distance, EPSILON))
        self.failures = 0 if accepted and self.feasible and distance > 10 * EPSILON else self.failures + 1
        return trial

    def _centred(self, run: Run, model: Model, found: Solution) -> tuple[Point, Array]:
        slope = model.slope(run.problem.alignment(found.x))
        return centre_multipliers(run.problem, found.x, slope, found.multipliers, run.constraint_tol)

    def _refitted(self, run: Run, point: Iterate) -> Array:
        """At the edge the model's solver gives μ only to a few digits, so the rest come from least squares."""
        mu, force = point.multipliers, self.block.subgradient(point.multipliers)
        gradients = constraint_gradients(run.problem, self.block, point.x) * (mu != 0)[:, None]
        residual = flatten(tangent_residual(run.problem, point.x, point.gradient + force))
        change = np.linalg.lstsq(gradients.T, -residual, rcond=1e-8)[0]
        change *= mu != 0
        return np.asarray(mu + change if (np.abs(change) <= REFIT * np.abs(mu)).all() else mu)

    def _minimise_model(self, run: Run) -> tuple[Model, Solution]:
        """Raise ρ until the minimum lies within the radius. That costs no evaluation."""
        centre, (z, curvature) = self.centre, self.memory.hessian(self.centre)
        for attempt in range(1, ATTEMPTS + 1):
            last = attempt == ATTEMPTS  # without negative curvature the step is as short as the constraints allow
            curvature = np.maximum(curvature, 0) if last else curvature
            model = Model(run.problem, centre.y, centre.gradient, z, curvature, self.rho)
            radius = self.radius if self.feasible and not last else math.inf
            try:
                if found := self._minimise(run, model, radius):
                    return model, found
            except krylov.UnsuitedError:
                self.matrix_free, guessed = False, self.scale
                self.scale = self._find_scale()
                self.rho *= self.scale / guessed
                return self._minimise_model(run)
            self.rho = max(3 * self.rho, min(centre.stationarity, self.scale) / radius)
        raise AssertionError("the last attempt has no radius to exceed")

    def _minimise(self, run: Run, model: Model, radius: float) -> Solution | None:
        centre, residual = self.centre, min(self.centre.stationarity, self.scale)
        tol = max(self.forcing * residual, 0.1 * run.gradient_tol)
        # The violation may be as large as the decrease that the step is judged by can bear.
        constraint_tol = max(1e-3 * (self.forcing / FORCING * residual / self.scale) ** 2, 0.1 * run.constraint_tol)
        if self.matrix_free:
            return krylov.minimise(model, self.block, centre.x, tol, constraint_tol, radius)
        return self._minimise_densely(run, model, (tol, constraint_tol, radius))

    def _minimise_densely(self, run: Run, model: Model, limits: tuple[float, float, float]) -> Solution | None:
        centre, block = self.centre, self.block
        hamiltonian = model.slope(centre.y) + block.subgradient(centre.multipliers)
        make_frame = self.frames.lowest if self.cold else self.frames.at
        frame, self._frame = self._frame or make_frame(centre.x, hamiltonian), None
        found = newton.minimise(model, self.aim, frame, centre.multipliers, *limits, self.explore or self.cold)
        if found is None:
            return None
        pulls = np.abs(found.multipliers) * block.matrices.spectral_norms
        if self.aim is block and (pulls > RUNAWAY * self.scale).any():
            # At the edge of reach no finite multiplier meets a target exactly, but one meets it within the tolerance.
            self.aim = block._widened(EDGE_MARGIN * run.constraint_tol)
            return self._minimise_densely(run, model, limits)
        return self._with_better_sign(model, found, limits) if self.cold and found.feasible else found

    def _with_better_sign(self, model: Model, found: Solution, limits: tuple[float, float, float]) -> Solution:
        """A column shared between two sites has a minimum for each relative sign. The higher has an inverted gap."""
        for restart in (self.frames.lowest, self.frames.at):
            if found.gap >= 0:
                break
            hamiltonian = model.slope(model.alignment(found.x)) + self.block.subgradient(found.multipliers)
            frame = restart(found.x, hamiltonian)
            if frame.gap < 0 and found.multipliers.any():
                frame = self.frames.at(frame.mirrored(self.block.matrices), hamiltonian)
            other = newton.minimise(model, self.aim, frame, found.multipliers, *limits, explore=True)
            if other and other.feasible:
                found = min(found, other, key=lambda solution: model.value(model.alignment(solution.x)))
        return found

    def _ratio(self, run: Run, model: Model, trial: Iterate) -> float:
        """Actual over predicted decrease of the Lagrangian."""
        centre = self.centre
        step, force = trial.y - centre.y, self.block.subgradient(trial.multipliers)
        work = float(trial.multipliers @ self.block.measure(step))
        cost = run.problem.manifold.cost(trial.x) - run.problem.manifold.cost(centre.x)
        actual, predicted = centre.value - trial.value - work, -model.value(trial.y) - cost - work
        if abs(predicted) > 1e4 * EPSILON * (abs(centre.value) + norm(centre.gradient + force) * norm(centre.y)):
            return actual / predicted if predicted > 0 else float(actual > 0)
        return self._ratio_in_rounding(run, trial)

    def _ratio_in_rounding(self, run: Run, trial: Iterate) -> float:
        """Rounding hides the decrease in f, but not the slopes at the two ends of the step."""
        centre, step, force = self.centre, trial.y - self.centre.y, self.block.subgradient(trial.multipliers)

        def slope(point: Iterate) -> float:
            residual: Point = tangent_residual(run.problem, point.x, point.gradient + force)
            return inner(residual, run.problem.alignment.pullback(point.x, step))

        if slope(centre) < 0:
            return 1 + slope(trial) / slope(centre)
        return float(trial.stationarity < centre.stationarity)
