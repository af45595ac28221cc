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
from dataclasses import replace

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
from .model import Memory, Model

FIRST_RADIUS = 0.3  # radians; stationary points lie 45° apart or more
LEAST_RADIUS = 0.02  # a poor step teaches the model at any length, so a shorter one gains nothing
LONGEST = 0.5  # radians
DAMPING = 1.0  # λ as a multiple of the residual, so that no mode turns by more than about a radian
MOST_DAMPING = 0.3  # as a share of the curvature scale; more would hold back the stiff modes too
SHIFT = 0.5  # as a share of the curvature scale, how far Δμ may move the levels; more could make them cross
SETBACK = 2.0  # a trial is kept unless its residual is this many times the centre's
CORRECTIONS = 3  # second-order corrections gain little after this many
ATTEMPTS = 40  # enough for η to cross its whole range
MAX_FAILURES = 30  # steps in a row that do not lower the least residual


class Approach:
    """The state of the method: the centre of the model, the radius and the memory. It is used as `Descent` is."""

    seeks_minimum = False
    steps_at_edge = 0  # its steps in μ are bounded

    def __init__(self, run: Run, start: Iterate, memory: Memory) -> None:
        self.block, self.memory = require_projectors(run.problem, "the stationary solver"), memory
        hamiltonian = start.gradient + self.block.subgradient(start.multipliers)
        self.scale = frames(run.problem.manifold).at(start.x, hamiltonian).scale
        self.jump(start)

    @property
    def stalled(self) -> bool:
        return self.failures >= MAX_FAILURES

    def jump(self, point: Iterate) -> None:
        self.centre, self.radius, self.failures, self.least = point, FIRST_RADIUS, 0, math.inf
        self.memory.add(point.y, point.gradient)

    def branch(self, run: Run, start: Iterate) -> "Approach":
        """An approach for other constraints, which shares the memory. That is good here, so it may take long steps."""
        other = Approach(run, start, self.memory)
        other.radius = LONGEST
        return other

    def correct(self, centre: Iterate, change: Callable[[Point], Point] | None) -> None:
        """Go on with another objective, given the centre as it measures it and the gradient's change, if known."""
        self.memory.follow(centre, change)
        self.centre, self.failures, self.least = centre, 0, math.inf

    def step(self, run: Run, least_damping: float, longest: float) -> Iterate:
        """Evaluate one trial point, within `longest`. `least_damping` is a floor for λ, as a share of the scale."""
        centre, (z, curvature) = self.centre, self.memory.hessian(self.centre)
        model = Model(run.problem, centre.y, centre.gradient, z, curvature, rho=0.0)
        newton = _Newton(model, self.block, centre, self.scale, run.constraint_tol)
        damping = max(min(DAMPING * centre.stationarity, MOST_DAMPING * self.scale), least_damping * self.scale)
        x, mu, length = newton.step(damping, min(self.radius, longest, LONGEST))
        slope = model.slope(run.problem.alignment(x))
        x, mu = centre_multipliers(run.problem, x, slope, mu, run.constraint_tol)
        trial = measure_towards(run, centre.x, x, mu, eigengap=newton.frame.gap, penalty=newton.damping)
        self.memory.add(trial.y, trial.gradient)

        modelled = replace(run, evaluate=model.objective, scale=None).measure(trial.x, mu)
        before, predicted, after = (newton.residual(point) for point in (centre, modelled, trial))
        ratio = (before - after) / (before - predicted) if predicted < before else float(after < before)
        self.radius = next_radius(self.radius, length, ratio, LEAST_RADIUS)
        if after < SETBACK * before:
            self.centre = trial
        self.failures, self.least = 0 if after < 0.9 * self.least else self.failures + 1, min(self.least, after)
        return trial


class _Newton:
    """The damped Newton equations at one point."""

    def __init__(self, model: Model, block: Affine, centre: Iterate, scale: float, constraint_tol: float) -> None:
        self.model, self.block, self.mu, self.scale = model, block, centre.multipliers, scale
        self.frame = frame = frames(model.manifold).at(centre.x, centre.gradient + block.subgradient(self.mu))
        self.gradient, self.values = frame.gradient(centre.gradient), block.measure(centre.y)
        self.z, self.jacobian = frame.gradients(model.z), frame.gradients(block.matrices)
        self.lengths, self.constraint_tol = block.matrices.spectral_norms, constraint_tol
        self.damping, self.stabiliser = 0.0, 10 * constraint_tol / scale  # λ and η

    def residual(self, point: Iterate) -> float:
        """One measure of both residuals. A violation counts as the turn that would mend it."""
        values = self.block.measure(point.y)
        excess = np.maximum(np.abs(values - self.block.targets(values, point.multipliers)) - self.constraint_tol / 2, 0)
        slopes = np.maximum(np.linalg.norm(self.jacobian, axis=1), WEAK_GRADIENT * self.lengths)
        return math.hypot(
            point.stationarity, self.scale * norm(excess / np.maximum(slopes, np.sqrt(excess * self.lengths))) / 2
        )

    def step(self, damping: float, radius: float) -> tuple[Point, Array, float]:
        """The new X and μ, and the angle turned. Both dampings rise until the step is short enough."""
        block, self.damping = self.block, damping
        targets = block.targets(self.values, self.mu)
        active = block.equality | (self.mu != 0) | (targets != self.values)
        for _ in range(ATTEMPTS):
            mu = self.mu * active
            s, change = self._solve(active, self.gradient + mu @ self.jacobian, self.values - targets)
            side = np.where(targets == block.upper, 1.0, -1.0)
            released = active & ~block.equality & (side * (mu + change) < 0)
            if released.any():
                active = active & ~released
            elif (np.abs(change) * self.lengths).max(initial=0.0) > SHIFT * max(
                self.scale, *np.abs(mu) * self.lengths, 0.0
            ):
                self.stabiliser *= 4
            elif norm(s) > radius and self.damping < self.scale:
                self.damping *= 2
            else:
                break
        share = min(1.0, radius / (norm(s) or radius))
        s, mu = share * s, (self.mu + share * (mu + change - self.mu)) * active
        return (*self._bend(s, mu, active), norm(s))

    def _bend(self, s: Array, mu: Array, active: Array) -> tuple[Point, Array]:
        """Take the step, corrected until the curved constraints change as it predicted."""
        expected, x, miss = self.values + self.jacobian @ s, self.frame.move(s), math.inf
        best = x
        for _ in range(1 + CORRECTIONS):
            excess = (self.block.measure(self.model.alignment(x)) - expected) * active
            if norm(excess) >= miss:
                break
            best, miss = x, norm(excess)
            correction = self._solve(active, np.zeros_like(s), excess)[0]
            if miss < 0.01 * self.constraint_tol or norm(correction) > norm(s):
                break
            x = self.frame.move(s := s + correction)
        return best, mu

    def _solve(self, active: Array, gradient: Array, excess: Array) -> tuple[Array, Array]:
        """By eliminating s, which leaves one equation for each row of low rank."""
        rows, inverse = np.vstack([self.z, self.jacobian[active]]), 1 / (self.frame.diagonal + 1j * self.damping)
        corner = np.concatenate([1 / self.model.curvature, -1j * self.stabiliser * self.lengths[active]])
        scaled = rows * inverse
        right = np.concatenate([np.zeros(len(self.z)), excess[active]]) - scaled @ gradient
        forces = np.linalg.solve(scaled @ rows.T + np.diag(corner), right)
        change = np.zeros(len(active))
        change[active] = forces[len(self.z) :].real
        return (-inverse * gradient - forces @ scaled).real, change
