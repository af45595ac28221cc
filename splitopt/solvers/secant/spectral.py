"""Minimise the model on a Fantope, through its dual.

With t_i = curvature_i ⟨Z_i, Y − Y_k⟩, the minimum is the `Filling` of G − ρY_k + Σ μ_j W_j + Σ t_i Z_i. Its value, less
the work of μ and Σ t_i²/(2 curvature_i), is concave in μ and in the t_i of positive curvature, and Newton's method
maximises it over those. What is left is minimised over the other t_i, again by Newton's method. Each trial takes one
diagonalisation. The dearer second derivatives are kept for as long as they predict well.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...linalg.arrays import EPSILON, Array, inner, norm
from ...linalg.stack import Stack
from ...statement.blocks import Affine
from ...statement.fantope import Fantope, Filling
from .model import Accuracy, Minimum, Model
from .settings import SUBPROBLEM


@dataclass(frozen=True, eq=False)
class _Trial:
    variables: Array  # μ, then t
    filling: Filling
    value: float
    slope: Array


class Dual:
    """The dual function of one model. `scale` is the typical curvature of the objective."""

    def __init__(self, model: Model, block: Affine, scale: float, accuracy: Accuracy) -> None:
        if not (kept := model.curvature != 0).all():
            z = Stack([rows[kept] for rows in model.z.rows], model.z.shapes, model.z.product)
            model = Model(model, model.centre, model.gradient, z, model.curvature[kept], model.rho)
        assert isinstance(model.manifold, Fantope)
        self.model = model
        self.fantope = model.manifold
        self.block = block
        self.scale = scale
        self.count = len(block)
        self._linear, self._origin = model.gradient - model.rho * model.centre, model.z.apply(model.centre)
        self._compliance = np.append(np.zeros(len(block)), 1 / model.curvature)
        self._typical = np.append(block.lengths**2, np.ones(len(model.z))) / (scale + model.rho)
        self._tolerances = np.append(
            np.full(len(block), accuracy.feasibility), accuracy.stationarity / np.abs(model.curvature)
        )
        self._noise = 100 * EPSILON * norm(self._linear) * max(norm(model.centre), 1.0)
        self._concave = self._compliance >= 0
        self._trials = 0
        self._damping = SUBPROBLEM.floor  # as a share of the typical response
        self._hessian = np.zeros((0, 0))  # with its sign reversed

    def solve(self, mu: Array, reach: float) -> Minimum | None:
        """None as soon as the path leads farther than `reach` from the model's centre."""
        here = self._at(np.append(mu, np.zeros(len(self.model.z))))
        self._differentiate(here)
        here = self._maximise(here)
        for _ in range(SUBPROBLEM.passes):
            if self._is_far(here, reach) or self._error(here, ~self._concave) <= 1:
                break
            lower = self._descend(here)
            if lower is here:
                break
            here = lower
        if self._is_far(here, reach):
            return None
        feasible = self._error(here, np.arange(len(here.slope)) < self.count) <= 10
        return Minimum(here.filling.y, here.variables[: self.count], math.nan, feasible)

    def _at(self, variables: Array) -> _Trial:
        mu, t = np.split(variables, [self.count])
        model, block = self.model, self.block
        self._trials += 1
        filling = self.fantope.fill(self._linear + block.subgradient(mu) + model.z.combine(t), model.rho)
        values, moved = block.measure(filling.y), model.z.apply(filling.y) - self._origin
        targets = block.targets(values, mu)
        value = filling.value - mu @ targets - t @ self._origin - variables**2 @ self._compliance / 2
        return _Trial(variables, filling, value, np.append(values - targets, moved - t / model.curvature))

    def _differentiate(self, here: _Trial) -> None:
        self._hessian = here.filling.response(self.block.matrices, self.model.z) + np.diag(self._compliance)
        self._known_at = here

    def _error(self, here: _Trial, chosen: Array) -> float:
        return float(np.abs(here.slope / self._tolerances)[chosen].max(initial=0.0))

    def _is_far(self, here: _Trial, reach: float) -> bool:
        return norm(here.filling.y - self.model.centre) > reach

    def _free(self, here: _Trial) -> Array:
        """The concave variables, without the multipliers of slack constraints."""
        return self._concave & ((here.variables != 0) | (here.slope != 0) | self._padded(self.block.equality, True))

    def _padded(self, entries: Array, rest: float) -> Array:
        return np.append(entries, np.full(len(self.model.z), rest))

    def _moved(self, here: _Trial, step: Array) -> Array:
        """The multiplier of an inequality stops at zero."""
        side, moved = np.where(here.variables != 0, here.variables, here.slope), here.variables + step
        return np.where(self._padded(self.block.equality, True) | (moved * side > 0), moved, 0.0)

    def _damped(self, free: Array) -> Array:
        return np.asarray((self._hessian + np.diag(self._damping * self._typical))[np.ix_(free, free)])

    def _maximise(self, here: _Trial) -> _Trial:
        """Levenberg and Marquardt's method. Across a gap the function is linear, and the damping sets the step."""
        while self._error(here, self._concave) > 1 and self._trials < 3 * SUBPROBLEM.iterations:
            free, step = self._free(here), np.zeros(len(here.slope))
            step[free] = np.linalg.solve(self._damped(free), here.slope[free])
            step = (trial := self._at(self._moved(here, step))).variables - here.variables
            predicted = here.slope @ step - step @ self._hessian @ step / 2
            ratio = self._rise(here, trial) / predicted if predicted > 0 else -1.0
            stale, last = self._known_at is not here, self._error(here, self._concave)
            if ratio > 0:
                here = trial
            if ratio > 0.7:
                self._damping = max(self._damping / 10, 1 / SUBPROBLEM.runaway)
            elif ratio < 0.25 and not stale:
                own = step @ self._hessian @ step / (step**2 @ self._typical) if step.any() else 0.0
                self._damping = max(4 * self._damping, float(own) / 2)
            if self._known_at is not here and self._error(here, self._concave) > max(SUBPROBLEM.forcing * last, 1):
                self._differentiate(here)
            pulls = np.abs(here.variables[: self.count]) * self.block.matrices.spectral_norms
            if self._damping > SUBPROBLEM.runaway or (pulls > SUBPROBLEM.runaway * self.scale).any():
                break
        return here

    def _descend(self, here: _Trial) -> _Trial:
        """One step along the t_i of negative curvature, which the others follow."""
        free, convex = self._free(here), ~self._concave
        follow = -np.linalg.solve(self._damped(free), self._hessian[np.ix_(free, convex)])
        reduced = -self._hessian[np.ix_(convex, convex)] - self._hessian[np.ix_(convex, free)] @ follow
        roots = np.sqrt(-self._compliance[convex])
        values, vectors = np.linalg.eigh(reduced / np.outer(roots, roots))
        step = np.zeros(len(here.slope))
        values = np.maximum(values, SUBPROBLEM.least_curvature)
        step[convex] = -vectors @ (here.slope[convex] / roots @ vectors / values) / roots
        step[free] = follow @ step[convex]
        for share in (1.0, 0.3, 0.1):
            trial = self._maximise(self._at(self._moved(here, share * step)))
            if self._rise(here, trial) < 0:
                if self._error(trial, convex) > max(SUBPROBLEM.forcing * self._error(here, convex), 1):
                    self._differentiate(trial)
                return trial
        return here

    def _rise(self, start: _Trial, end: _Trial) -> float:
        """Where rounding hides it in the values, the slopes still show it."""
        if abs(end.value - start.value) > 100 * self._noise:
            return end.value - start.value
        return inner(start.slope + end.slope, end.variables - start.variables) / 2
