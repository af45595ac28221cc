"""One step towards the nearest stationary point, whatever its index: Newton's method on the secant model.

In a `Frame` the model's Hessian H is diagonal plus low rank. With J the gradients of the active constraints, g that of
the Lagrangian and c the violations, the step s and the change in μ are the real part of the solution of

    (H + iλ) s + Jᵀ Δμ = −g,        J s + iη Δμ = −c.

The real part of 1/(h + iλ) is h/(h² + λ²), so this is Levenberg-Marquardt damping: it keeps the sign of every
curvature, and leaves alone the modes softer than λ. The matrix stays diagonal plus low rank, and is never singular.
λ falls with the residual, so stiff modes relax first, and the soft ones move once their curvature is known.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...driver.result import Iterate
from ...driver.run import Run
from ...linalg.arrays import Array, Point, norm
from ...projectors.multipliers import WEAK_GRADIENT, centre_multipliers
from ...projectors.nested import frames
from ...statement.blocks import Affine
from ...statement.problem import require_projectors
from ...steps.domain import measure_towards
from ...steps.radius import next_radius
from .model import Model
from .omitted import Omitted
from .secants import Secants
from .settings import STEPPING, SUBPROBLEM
from .stepper import Outcome, State, Stepper


@dataclass(frozen=True)
class Approach(Stepper):
    """Its radius is in radians, and its steps are judged by their residuals."""

    seeks_minimum = False

    def begin(self, run: Run, start: Iterate, secants: Secants) -> State:
        hamiltonian = start.gradient + run.problem.block.subgradient(start.multipliers)
        scale = frames(run.problem.manifold).at(start.x, hamiltonian).scale
        return State(start, secants.with_point(start), scale, radius=STEPPING.turn / 2, shift=0.0)

    def step(self, run: Run, state: State, least_shift: float, longest: float) -> Outcome:
        """`least_shift` is a floor for λ. With λ as large as the residual, no mode turns by more than a radian."""
        centre = state.centre
        z, curvature = state.secants.hessian(centre)
        model = Model(run.problem, centre.y, centre.gradient, z, curvature, rho=0.0)
        block = require_projectors(run.problem, "the stationary solver")
        newton = _Newton(model, block, centre, state.scale, run.constraint_tol)
        damping = max(min(centre.stationarity, STEPPING.most_damping * state.scale), least_shift * state.scale)
        move = newton.step(damping, min(state.radius, longest, STEPPING.turn))
        slope = model.slope(run.problem.alignment(move.x))
        x, mu = centre_multipliers(run.problem, move.x, slope, move.multipliers, run.constraint_tol)
        trial = measure_towards(run, centre.x, x, mu, eigengap=newton.frame.gap, penalty=move.damping)

        before = newton.residual(centre)
        after = newton.residual(trial)
        predicted = newton.residual(replace(run, evaluate=model.objective, scale=None).measure(trial.x, mu))
        ratio = (before - after) / (before - predicted) if predicted < before else float(after < before)
        accepted = after < STEPPING.setback * before
        state = replace(
            state,
            centre=trial if accepted else centre,
            secants=state.secants.with_point(trial),
            radius=_next_radius(state.radius, move.angle, ratio, accepted),
        )
        return Outcome(trial, accepted, ratio, state)


def _next_radius(radius: float, angle: float, ratio: float, accepted: bool) -> float:
    """A poor step teaches the model, so there is a floor. It gives way while the steps within it are refused."""
    floor = 2 * STEPPING.least_radius
    following = next_radius(radius, angle, ratio)
    return max(following, floor) if accepted or radius > floor else following


@dataclass(frozen=True, eq=False)
class _Move:
    x: Point
    multipliers: Array
    angle: float
    damping: float  # λ


class _Newton:
    """The damped Newton equations at one point."""

    def __init__(self, model: Model, block: Affine, centre: Iterate, scale: float, constraint_tol: float) -> None:
        self.model = model
        self.block = block
        self.mu = centre.multipliers
        self.scale = scale
        self.constraint_tol = constraint_tol
        self.lengths = block.matrices.spectral_norms
        self.values = block.measure(centre.y)
        self.frame = frames(model.manifold).at(centre.x, centre.gradient + block.subgradient(self.mu))
        self.gradient = self.frame.gradient(centre.gradient)
        self.z = self.frame.gradients(model.z)
        self.jacobian = self.frame.gradients(block.matrices)
        self.omitted = Omitted.unknown(self.frame)

    def residual(self, point: Iterate) -> float:
        """One measure of both residuals. A violation counts as the turn that would mend it."""
        values = self.block.measure(point.y)
        excess = np.maximum(np.abs(values - self.block.targets(values, point.multipliers)) - self.constraint_tol / 2, 0)
        slopes = np.maximum(np.linalg.norm(self.jacobian, axis=1), WEAK_GRADIENT * self.lengths)
        turn = norm(excess / np.maximum(slopes, np.sqrt(excess * self.lengths)))
        return math.hypot(point.stationarity, self.scale * turn / 2)

    def step(self, damping: float, radius: float) -> _Move:
        """Both dampings, λ and η, rise until the step is short enough."""
        block = self.block
        stabiliser = 10 * self.constraint_tol / self.scale
        targets = block.targets(self.values, self.mu)
        side = np.where(targets == block.upper, 1.0, -1.0)
        active = block.equality | (self.mu != 0) | (targets != self.values)
        for _ in range(SUBPROBLEM.iterations):
            mu = self.mu * active
            solve = partial(self._solve, active, damping, stabiliser)
            slope = self.gradient + mu @ self.jacobian
            s, change = solve(slope, self.values - targets)
            released = active & ~block.equality & (side * (mu + change) < 0)
            strength = (np.abs(mu) * self.lengths).max(initial=self.scale)
            if omitted := self.omitted.learnt_along(s, norm(slope)):
                self.omitted = omitted
            elif released.any():
                active = active & ~released
            elif (np.abs(change) * self.lengths > STEPPING.level_shift * strength).any():
                stabiliser *= 4
            elif norm(s) > radius and damping < self.scale:
                damping *= 2
            else:
                break
        share = min(1.0, radius / (norm(s) or radius))
        mu = (self.mu + share * (mu + change - self.mu)) * active
        return _Move(self._bent(share * s, active, solve), mu, share * norm(s), damping)

    def _bent(self, s: Array, active: Array, solve: Callable[[Array, Array], tuple[Array, Array]]) -> Point:
        """X after the step, corrected until the curved constraints change as it predicted."""
        expected = self.values + self.jacobian @ s
        best = x = self.frame.move(s)
        least = math.inf
        for _ in range(SUBPROBLEM.passes):
            excess = (self.block.measure(self.model.alignment(x)) - expected) * active
            if norm(excess) >= least:
                break
            best, least = x, norm(excess)
            correction, _ = solve(np.zeros_like(s), excess)
            if least < 0.01 * self.constraint_tol or norm(correction) > norm(s):
                break
            s = s + correction
            x = self.frame.move(s)
        return best

    def _solve(
        self, active: Array, damping: float, stabiliser: float, gradient: Array, excess: Array
    ) -> tuple[Array, Array]:
        """s and Δμ. Eliminating s leaves one equation for each row of low rank."""
        rows = np.vstack([self.z, self.omitted.rows, self.jacobian[active]])
        curvature = np.append(self.model.curvature, self.omitted.curvature)
        inverse = 1 / (self.frame.diagonal + 1j * damping)
        corner = np.concatenate([1 / curvature, -1j * stabiliser * self.lengths[active]])
        scaled = rows * inverse
        right = np.concatenate([np.zeros(len(curvature)), excess[active]]) - scaled @ gradient
        forces = np.linalg.solve(scaled @ rows.T + np.diag(corner), right)
        change = np.zeros(len(active))
        change[active] = forces[len(curvature) :].real
        return (-inverse * gradient - forces @ scaled).real, change
