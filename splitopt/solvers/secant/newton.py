"""Minimise the model by stabilised SQP on the manifold of projectors.

The merit function is the augmented Lagrangian Φ = m(Y) + Σ (σ_j/2) dist²(⟨W_j, Y⟩ + μ_j/σ_j, bounds). Each iteration is
a trust-region Newton step on Φ, with three changes that let σ be large without making the steps short:

- the Hessian uses the multipliers that the last step predicted, not those that σ times the violation would give;
- second-order corrections bend the step along the curved constraints;
- μ moves after every full Newton step, and σ grows as the residuals fall, which makes convergence superlinear even
  where the constraint gradients vanish or depend on each other.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...driver.run import tangent_residual
from ...linalg.arrays import EPSILON, Array, Point, norm
from ...projectors.frame import Frame
from ...projectors.nested import frames
from ...statement.blocks import Affine
from ...steps.radius import next_radius
from .model import Accuracy, Minimum, Model
from .omitted import Omitted
from .settings import SUBPROBLEM
from .trust_region import Reduction, Step, solve_trust_region


@dataclass(frozen=True, eq=False)
class Penalty:
    """The constraints' share of Φ, as a function of the change in their values.

    The change is kept apart from the values themselves because σ would magnify the rounding in their sum.
    """

    anchor: Array  # μ
    sigma: Array
    over_lower: Array  # value − lower
    over_upper: Array  # value − upper

    def multipliers(self, change: Array) -> Array:
        above = self.anchor + self.sigma * (self.over_upper + change)
        below = self.anchor + self.sigma * (self.over_lower + change)
        return np.maximum(above, 0.0) + np.minimum(below, 0.0)

    def value(self, change: Array) -> float:
        offset = np.clip(-self.anchor / self.sigma, self.over_upper + change, self.over_lower + change)
        return float(offset @ (self.anchor + self.sigma * offset / 2))

    def active(self, change: Array) -> Array:
        """−1 where the lower bound acts, 1 where the upper one does or they are equal, and 0 where neither does."""
        return np.where(self.over_lower == self.over_upper, 1.0, np.sign(self.multipliers(change)))


class _Quadratic:
    """Φ around one point, to second order, in the reduced coordinates."""

    def __init__(self, model: Model, block: Affine, frame: Frame, hamiltonian: Point, mu: Array, floor: float) -> None:
        self.model = model
        self.block = block
        self.frame = frame
        self.mu = mu
        self._floor = floor
        self._rows = np.vstack([frame.gradients(block.matrices), frame.gradients(model.z), frame.gradient(hamiltonian)])
        self._reduce(Omitted.unknown(frame))

    def _reduce(self, omitted: Omitted) -> None:
        self._omitted = omitted
        rows = np.insert(self._rows, -1, omitted.rows, axis=0) if len(omitted.rows) else self._rows
        self.reduction = Reduction(self.frame.diagonal, rows, self._floor)
        self.jacobian, z, (self.gradient,) = np.split(self.reduction.vectors, [len(self.block), len(rows) - 1])
        curvature = np.append(self.model.curvature, omitted.curvature)
        self.hessian = np.diag(self.reduction.diagonal) + (z.T * curvature) @ z

    def step(self, penalty: Penalty, radius: float, explore: bool) -> tuple[Step, float]:
        """The best step and the decrease it predicts."""
        while True:
            step, decrease = self._step(penalty, radius, explore)
            omitted = self._omitted.learnt_along(self.reduction.expand(step.vector), norm(self._rows[-1]))
            if omitted is None:
                return step, decrease
            self._reduce(omitted)

    def _step(self, penalty: Penalty, radius: float, explore: bool) -> tuple[Step, float]:
        """Passes over the active set settle the inequalities."""
        jacobian, still = self.jacobian, np.zeros(len(self.mu))
        active, found = penalty.active(still), []
        for _ in range(SUBPROBLEM.passes):
            excess = np.where(active > 0, penalty.over_upper, np.where(active < 0, penalty.over_lower, 0.0))
            pull = np.abs(active) * (penalty.anchor + penalty.sigma * excess) - self.mu
            hessian = self.hessian + (jacobian.T * (np.abs(active) * penalty.sigma)) @ jacobian
            step = solve_trust_region(self.gradient + pull @ jacobian, hessian, radius, self.reduction.floor, explore)
            s, change = step.vector, jacobian @ step.vector
            smooth = self.gradient @ s - self.mu @ change + s @ self.hessian @ s / 2
            found.append((step, penalty.value(still) - penalty.value(change) - smooth))
            assumed = active
            active = penalty.active(change)
            if np.array_equal(active, assumed):
                return found[-1]
        step, decrease = max(found, key=lambda pair: pair[1])
        return Step(step.vector, False, step.inverse), decrease

    def follow(self, step: Step, penalty: Penalty, values: Array, accuracy: float, noise: float) -> tuple[Point, float]:
        """Take the step, corrected until the constraints change as it predicted. Returns the new X and Φ there."""
        s, expected = step.vector, self.jacobian @ step.vector
        stiffness, best = np.abs(penalty.active(expected)) * penalty.sigma, (self.frame.x, math.inf)
        for _ in range(SUBPROBLEM.passes):
            x = self.frame.move(self.reduction.expand(s))
            change = self.block.measure(y := self.model.alignment(x)) - values
            merit = self.model.value(y) + penalty.value(change)
            if merit > best[1] + noise:
                break
            best = x, merit
            if np.abs(change - expected).max(initial=0.0) <= accuracy:
                break
            s = s - step.inverse @ ((stiffness * (change - expected)) @ self.jacobian)
        return best


@dataclass(frozen=True, eq=False)
class _Stage:
    """What is fixed between two moves of μ."""

    multipliers: Array
    sigma: Array
    boost: float = 1.0  # the further factor on σ while the violation refuses to fall
    violation: float = math.inf  # the largest, relative to its ‖W‖
    residual: float = math.inf


def minimise(
    model: Model, block: Affine, frame: Frame, mu: Array, accuracy: Accuracy, reach: float, explore: bool
) -> Minimum | None:
    """From a frame of the model's Hamiltonian ∇m + Σ μ_j W_j, find a second-order KKT point of the model.

    A path that leads farther than `reach` from the model's centre is cut short there, as in Steihaug's method. If that
    point is not feasible, it gives None. Without `explore`, it keeps any symmetry of the start, unless the constraints
    can only be met by breaking it.
    """
    if not frame.diagonal.size:
        return Minimum(frame.x, mu, frame.gap, feasible=True)
    lengths = block.matrices.spectral_norms
    size = norm(model.gradient) + model.rho * norm(model.centre)
    scale = max(frame.scale, SUBPROBLEM.floor * size / math.sqrt(frame.diagonal.size))
    x = frame.x
    radius = 1.0
    stage = _Stage(mu, 0 * mu)
    cut_short = False  # at the reach
    settled = True  # the last step was a full Newton step

    for k in range(SUBPROBLEM.iterations):
        y = model.alignment(x)
        values = block.measure(y)
        hamiltonian = model.hamiltonian(y, mu)
        if settled:
            excess = np.abs(values - block.targets(values, mu))
            residual = norm(tangent_residual(model, x, hamiltonian))
            at_rounding = stage.residual < residual < 10 * EPSILON * size
            if k and (excess <= accuracy.feasibility).all() and (residual <= accuracy.stationarity or at_rounding):
                break
            if (np.abs(mu) * lengths > SUBPROBLEM.runaway * (size or 1.0)).any():
                break
            stage = _next_stage(stage, mu, excess, residual, lengths, scale, accuracy)
        penalty = Penalty(stage.multipliers, stage.sigma, values - block.lower, values - block.upper)
        frame = frame.at(x, hamiltonian) if k else frame
        quadratic = _Quadratic(model, block, frame, hamiltonian, mu, SUBPROBLEM.floor * scale)
        before = model.value(y) + penalty.value(0 * values)
        noise = 50 * EPSILON * (size + float(np.abs(mu) @ lengths)) * norm(y)

        ratio = -math.inf
        while ratio < 0.05 and radius > EPSILON:
            step, predicted = quadratic.step(penalty, radius, explore or stage.violation > SUBPROBLEM.exchange)
            x, after = quadratic.follow(step, penalty, values, 0.1 * accuracy.feasibility, noise)
            start, end = norm(y - model.centre), norm(model.alignment(x) - model.centre)
            if end > reach:
                radius = 0.9 * norm(step.vector) * (reach - start) / (end - start)
                cut_short = True
                continue
            ratio = (before - after + noise) / (max(predicted, 0.0) + noise)
            radius = next_radius(radius, norm(step.vector), ratio)
        mu = penalty.multipliers(quadratic.jacobian @ step.vector)
        if cut_short:
            break
        settled = step.interior or predicted <= noise
        if settled:  # a new μ makes a new Φ, which deserves a fresh trust region
            radius = max(radius, SUBPROBLEM.floor)
    feasible = block.violation(model.alignment(x), mu) <= 10 * accuracy.feasibility
    return None if cut_short and not feasible else Minimum(x, mu, frame.gap, feasible)


def minimise_globally(model: Model, block: Affine, template: Point, mu: Array, accuracy: Accuracy) -> Minimum:
    """For a start that is no X. If f is linear, a KKT point that is the lowest subspace of its Hamiltonian is global.

    So the search starts from the lowest subspace, and again once μ is known, which also settles the choice among
    nearly equal levels. A column shared between two sites has a minimum for each relative sign, and the higher has an
    inverted gap. If that is where it ends, the other sign is tried.
    """
    kind = frames(model.manifold)

    def from_frame(frame: Frame, mu: Array) -> Minimum:
        found = minimise(model, block, frame, mu, accuracy, math.inf, explore=True)
        assert found is not None
        return found

    def hamiltonian(found: Minimum) -> Point:
        return model.hamiltonian(model.alignment(found.x), found.multipliers)

    def lagrangian(found: Minimum) -> float:
        y = model.alignment(found.x)
        values = block.measure(y)
        return model.value(y) + float(found.multipliers @ (values - block.targets(values, found.multipliers)))

    def lower(found: Minimum, other: Minimum) -> Minimum:
        return min(found, other, key=lagrangian) if other.feasible else found

    found = from_frame(kind.lowest(template, model.hamiltonian(model.centre, mu)), mu)
    if found.feasible and (found.gap < SUBPROBLEM.floor * model.rho):
        found = lower(found, from_frame(kind.lowest(found.x, hamiltonian(found)), found.multipliers))
    if found.feasible and found.gap < 0:
        frame = kind.at(found.x, hamiltonian(found))
        if frame.gap < 0 and found.multipliers.any():
            frame = kind.at(frame.mirrored(block.matrices), hamiltonian(found))
        found = lower(found, from_frame(frame, found.multipliers))
    return found


def _next_stage(
    last: _Stage, mu: Array, excess: Array, residual: float, lengths: Array, scale: float, accuracy: Accuracy
) -> _Stage:
    """σ grows as the residuals fall."""
    violation = (excess / lengths).max(initial=0.0)
    improving = (excess <= accuracy.feasibility).all() or violation < last.violation / 2
    boost = max(last.boost / 2, 1.0) if improving else min(4 * last.boost, SUBPROBLEM.most_boost)
    error = min(max(violation, residual / scale, accuracy.feasibility), 1 / SUBPROBLEM.stiffness)
    strength = max(scale, np.abs(mu * lengths).max(initial=0.0))
    sigma = strength * min(SUBPROBLEM.stiffness * boost / error, SUBPROBLEM.most_stiffness) / lengths**2
    return _Stage(mu, sigma, boost, violation, residual)
