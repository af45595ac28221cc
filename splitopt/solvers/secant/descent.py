"""One step towards a minimum: minimise the model, evaluate f there, and adapt ρ to how well that was predicted."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...driver.result import Iterate
from ...driver.run import Run, tangent_residual
from ...linalg.arrays import EPSILON, Array, Point, flatten, inner, norm
from ...projectors.frame import Frame
from ...projectors.multipliers import centre_multipliers, constraint_gradients
from ...projectors.nested import frames
from ...statement.blocks import Affine
from ...statement.problem import require_projectors
from ...steps.domain import measure_towards
from ...steps.radius import GOOD, POOR, next_radius
from . import krylov, newton
from .model import Accuracy, Minimum, Model
from .secants import Secants
from .settings import STEPPING
from .stepper import Outcome, State, Stepper


@dataclass(frozen=True)
class Descent(Stepper):
    """With `explore`, it follows negative curvature that the gradient misses."""

    explore: bool = True

    seeks_minimum = True

    def begin(self, run: Run, start: Iterate, secants: Secants) -> State:
        cold = run.start.random or run.start.y is not None
        matrix_free = self._suits_krylov(run, start)
        scale = krylov.spread(_hamiltonian(run, start)) if matrix_free else self._scale(run, start, cold)
        return State(
            centre=start,
            secants=secants.with_point(start),
            scale=scale,
            radius=STEPPING.first_radius,
            shift=0.0 if run.start.random else STEPPING.first_shift * scale,
            feasible=not cold and start.feasibility <= run.constraint_tol,
            cold=cold,
            matrix_free=matrix_free,
        )

    def step(self, run: Run, state: State, least_shift: float, longest: float) -> Outcome:
        radius = max(state.radius, state.centre.stationarity / state.scale)  # room to relax the stiff modes
        state = replace(state, shift=max(state.shift, least_shift * state.scale), radius=min(radius, longest))
        state, model, found = self._propose(run, state)
        x, mu = self._centred(run, model, found)
        trial = measure_towards(run, state.centre.x, x, mu, eigengap=found.gap - model.rho, penalty=model.rho)
        feasible = found.feasible
        if trial.x is not x:  # f is not finite at the model's minimum
            state = replace(state, radius=norm(trial.y - state.centre.y))
            feasible = trial.feasibility <= run.constraint_tol
        if state.at_edge:
            trial = _with_refitted_multipliers(run, trial)
        ratio = self._ratio(run, state.centre, model, trial) if state.feasible else (POOR + GOOD) / 2
        accepted = ratio > 0 and (feasible or not state.feasible)
        state = _adapted(run, state, trial, ratio, accepted)
        if accepted:
            state = replace(state, centre=trial, feasible=feasible, cold=False)
        return Outcome(trial, accepted, ratio, state)

    def _propose(self, run: Run, state: State) -> tuple[State, Model, Minimum]:
        """The model and its minimum, with the state changed as the search for that required."""
        try:
            model, found = self._within_radius(run, state)
        except krylov.UnsuitedError:
            scale = self._scale(run, state.centre, state.cold)
            dense = replace(state, matrix_free=False, scale=scale, shift=state.shift * scale / state.scale)
            return self._propose(run, dense)
        if not state.at_edge and self._has_met_edge(run, state, found):
            return self._propose(run, replace(state, at_edge=True, shift=model.rho))
        return replace(state, shift=model.rho), model, found

    def _within_radius(self, run: Run, state: State) -> tuple[Model, Minimum]:
        """Raise ρ until the minimum lies within the radius. That costs no evaluation."""
        centre, rho = state.centre, state.shift
        z, curvature = state.secants.hessian(centre)
        accuracy = _accuracy(run, state)
        radius = state.radius if state.feasible else math.inf
        for _ in range(STEPPING.attempts - 1):
            model = Model(run.problem, centre.y, centre.gradient, z, curvature, rho)
            if found := self._minimise(run, state, model, accuracy, radius):
                return model, found
            rho = max(3 * rho, min(centre.stationarity, state.scale) / radius)
        # Without negative curvature the step is as short as the constraints allow.
        model = Model(run.problem, centre.y, centre.gradient, z, np.maximum(curvature, 0), rho)
        found = self._minimise(run, state, model, accuracy, math.inf)
        assert found is not None
        return model, found

    def _minimise(self, run: Run, state: State, model: Model, accuracy: Accuracy, radius: float) -> Minimum | None:
        centre, block = state.centre, _block(run)
        if state.matrix_free:
            return krylov.minimise(model, block, centre.x, accuracy, radius)
        if state.at_edge:  # no finite multiplier meets a target exactly, but one meets it within the tolerance
            block = block._widened(STEPPING.edge_margin * run.constraint_tol)
        if state.cold:
            return newton.minimise_globally(model, block, centre.x, centre.multipliers, accuracy)
        frame = frames(model.manifold).at(centre.x, model.hamiltonian(centre.y, centre.multipliers))
        return newton.minimise(model, block, frame, centre.multipliers, accuracy, radius, self.explore)

    def _suits_krylov(self, run: Run, start: Iterate) -> bool:
        return frames(run.problem.manifold) is Frame and krylov.suits(_block(run), start.x)

    def _scale(self, run: Run, point: Iterate, cold: bool) -> float:
        kind = frames(run.problem.manifold)
        make_frame = kind.lowest if cold and run.start.random else kind.at
        return make_frame(point.x, _hamiltonian(run, point)).scale

    def _has_met_edge(self, run: Run, state: State, found: Minimum) -> bool:
        return not state.matrix_free and pull(run, found.multipliers) > STEPPING.edge * state.scale

    def _centred(self, run: Run, model: Model, found: Minimum) -> tuple[Point, Array]:
        slope = model.slope(run.problem.alignment(found.x))
        return centre_multipliers(run.problem, found.x, slope, found.multipliers, run.constraint_tol)

    def _ratio(self, run: Run, centre: Iterate, model: Model, trial: Iterate) -> float:
        """Actual over predicted decrease of the Lagrangian."""
        block, manifold = _block(run), run.problem.manifold
        work = float(trial.multipliers @ block.measure(trial.y - centre.y))
        actual = centre.value - trial.value - work
        predicted = manifold.cost(centre.x) - manifold.cost(trial.x) - model.value(trial.y) - work
        size = abs(centre.value) + norm(centre.gradient + block.subgradient(trial.multipliers)) * norm(centre.y)
        if abs(predicted) > 1e4 * EPSILON * size:
            return actual / predicted if predicted > 0 else float(actual > 0)
        return self._ratio_in_rounding(run, centre, trial)

    def _ratio_in_rounding(self, run: Run, centre: Iterate, trial: Iterate) -> float:
        """Rounding hides the decrease in f, but not the slopes at the two ends of the step."""
        step = trial.y - centre.y
        force = run.problem.block.subgradient(trial.multipliers)

        def slope(point: Iterate) -> float:
            residual = tangent_residual(run.problem, point.x, point.gradient + force)
            return inner(residual, run.problem.alignment.pullback(point.x, step))

        if slope(centre) < 0:
            return 1 + slope(trial) / slope(centre)
        return float(trial.stationarity < centre.stationarity)


def jumped(state: State, point: Iterate) -> State:
    """The state for a descent that goes on from another point, whatever its value."""
    return replace(
        state,
        centre=point,
        secants=state.secants.with_point(point),
        radius=STEPPING.first_radius,
        shift=STEPPING.first_shift * state.scale,
        forcing=STEPPING.forcing,
        feasible=False,
        cold=False,
    )


def pull(run: Run, multipliers: Array) -> float:
    """The size of the largest constraint term."""
    return float((np.abs(multipliers) * _block(run).matrices.spectral_norms).max(initial=0.0))


def _block(run: Run) -> Affine:
    return require_projectors(run.problem, "the secant solver")


def _hamiltonian(run: Run, point: Iterate) -> Point:
    return point.gradient + run.problem.block.subgradient(point.multipliers)


def _accuracy(run: Run, state: State) -> Accuracy:
    """The violation may be as large as the decrease that the step is judged by can bear."""
    residual = min(state.centre.stationarity, state.scale)
    bearable = 1e-3 * (state.forcing / STEPPING.forcing * residual / state.scale) ** 2
    return Accuracy(max(state.forcing * residual, 0.1 * run.gradient_tol), max(bearable, 0.1 * run.constraint_tol))


def _adapted(run: Run, state: State, trial: Iterate, ratio: float, accepted: bool) -> State:
    """With the new secant, and with ρ and the radius that the trial calls for."""
    centre, shift = state.centre, state.shift
    distance = norm(trial.y - centre.y)
    curvature = norm(trial.gradient - centre.gradient) / distance if distance else 0.0
    if state.cold and run.start.random:
        shift = STEPPING.first_shift * curvature
    elif ratio < POOR:
        shift = 3 * shift
    elif ratio > GOOD:
        shift = min(shift / 3, curvature)
    if not accepted:
        shift = max(shift, STEPPING.first_shift * centre.stationarity / max(distance, EPSILON))
    return replace(
        state,
        secants=state.secants.with_point(trial),
        shift=shift,
        radius=next_radius(state.radius, distance, ratio, STEPPING.least_radius),
        forcing=min(STEPPING.forcing, curvature / state.scale) if distance else STEPPING.forcing,
    )


def _with_refitted_multipliers(run: Run, point: Iterate) -> Iterate:
    """At the edge the model's minimiser gives μ only to three digits, so the rest come from least squares."""
    mu = point.multipliers
    active = mu != 0
    gradients = constraint_gradients(run.problem, _block(run), point.x) * active[:, None]
    residual = flatten(tangent_residual(run.problem, point.x, _hamiltonian(run, point)))
    change = np.linalg.lstsq(gradients.T, -residual, rcond=1e-8)[0] * active
    if (STEPPING.edge * np.abs(change) > np.abs(mu)).any():
        return point
    return run.measure(point.x, mu + change, eigengap=point.eigengap, penalty=point.penalty)
