"""Minimise the model without an eigenproblem, which pays when p ≪ n.

This is the trust-region Newton method on the projectors that meet the constraints. Truncated conjugate gradients give a
step along them, and Gauss-Newton leads back onto them. It needs equalities with sound gradients, an open eigengap and a
moderate spread of eigenvalues. Where it finds one of them missing it gives up, and the dense method takes over.
"""

import math
from collections.abc import Callable

import numpy as np

from ...linalg.arrays import EPSILON, Array, Point, adjoint, each, flatten, norm, parts, unflatten
from ...linalg.stack import Stack
from ...projectors.frame import Frame
from ...projectors.multipliers import WEAK_GRADIENT
from ...statement.blocks import Affine
from ...steps.newton import truncated_cg
from ...steps.radius import next_radius
from .model import Accuracy, Minimum, Model
from .settings import SUBPROBLEM


class UnsuitedError(Exception):
    """This model needs the dense method."""


def suits(block: Affine, x: Point) -> bool:
    n = max(map(len, parts(x)))
    p = max(part.shape[1] for part in parts(x))
    return bool(block.equality.all()) and n >= SUBPROBLEM.krylov_size and 0 < p <= SUBPROBLEM.krylov_columns * n


def spread(hamiltonian: Point) -> float:
    """The standard deviation of the eigenvalues, which stands in for a frame's curvature scale."""
    variances = (norm(part) ** 2 / len(part) - abs(np.trace(part) / len(part)) ** 2 for part in parts(hamiltonian))
    return math.sqrt(max(0.0, *variances)) or 1.0


class _Traces:
    """⟨W_j, XXᴴ⟩ for every matrix of a stack, and their Riemannian gradients in X, one in each row."""

    def __init__(self, stack: Stack, x: Point) -> None:
        self.values, rows = np.zeros(len(stack)), []
        for k, basis in enumerate(parts(x)):
            images = stack.times(k, basis)
            blocks = adjoint(basis) @ images
            self.values += np.trace(blocks, axis1=1, axis2=2).real
            rows.append(2 * (images - basis @ blocks).reshape(len(stack), basis.size).view(float))
        self.gradients = np.hstack(rows)


class _Constrained:
    """A point moved onto the constraints, with an orthonormal basis of their gradients."""

    def __init__(self, model: Model, block: Affine, x: Point, accuracy: Array) -> None:
        lengths = block.matrices.spectral_norms
        for _ in range(SUBPROBLEM.passes):
            traces = _Traces(block.matrices, x)
            left, singular, right = np.linalg.svd(traces.gradients / lengths[:, None], full_matrices=False)
            kept = singular > WEAK_GRADIENT
            self.normals, self._inverse = right[kept], left[:, kept] / singular[kept] / lengths[:, None]
            self.x, self.excess = x, traces.values - block.lower
            if (np.abs(self.excess) <= accuracy).all():
                return
            x = model.manifold.retract(x, unflatten(x, -self.excess @ self._inverse @ self.normals))
        raise UnsuitedError

    def along(self, vector: Array) -> Array:
        """The part of a tangent vector that keeps the constraints."""
        return vector - (self.normals @ vector) @ self.normals

    def multipliers(self, gradient: Array) -> Array:
        return -self._inverse @ (self.normals @ gradient)


class _Expansion:
    """The model around a point, to second order, from products with X alone."""

    def __init__(self, model: Model, linear: Stack, offsets: Array, point: _Constrained) -> None:
        first, second = _Traces(linear, point.x), _Traces(model.z, point.x)
        self.model = model
        self.linear = linear
        self.point = point
        self.z_gradients = second.gradients
        self.z_weights = model.curvature * (second.values - offsets)
        self.value = first.values[0] + self.z_weights @ (second.values - offsets) / 2
        gradient = first.gradients[0] + self.z_weights @ second.gradients
        self.gradient, self.mu = point.along(gradient), point.multipliers(gradient)

    def lagrangian(self, mu: Array) -> float:
        return float(self.value + mu @ self.point.excess)

    def hamiltonian(self) -> Point:
        return self.linear[0] + self.model.z.combine(self.z_weights) + self.model.block.subgradient(self.mu)

    def hessian(self) -> Callable[[Array], Array]:
        x = self.point.x
        z = self.z_gradients
        hamiltonian = self.hamiltonian()
        levels = each(lambda f, basis: adjoint(basis) @ (f @ basis), hamiltonian, x)

        def rotate(f: Array, basis: Array, level: Array, v: Array) -> Array:
            image = f @ v - v @ level
            return 2 * (image - basis @ (adjoint(basis) @ image))

        def multiply(vector: Array) -> Array:
            image = flatten(each(rotate, hamiltonian, x, levels, unflatten(x, vector)))
            return self.point.along(image + (self.model.curvature * (z @ vector)) @ z)

        return multiply


def minimise(model: Model, block: Affine, x: Point, accuracy: Accuracy, reach: float) -> Minimum | None:
    """From X, find a KKT point of the model that is the lowest subspace of its own Hamiltonian.

    Returns None if that lies farther than `reach` from the model's centre.
    """
    tol, constraint_tol = accuracy.stationarity, accuracy.feasibility
    linear = Stack.from_rows(flatten(model.gradient - model.rho * model.centre)[None], model.centre)
    offsets, scale = model.z.apply(model.centre), spread(linear[0])
    noise = 50 * EPSILON * norm(linear[0]) * norm(x)

    def expand(x: Point, distance: float) -> _Expansion:
        """After a long step, the constraints need only hold well enough to judge it."""
        slack = np.maximum(constraint_tol, SUBPROBLEM.floor * distance**2 * block.matrices.spectral_norms)
        return _Expansion(model, linear, offsets, _Constrained(model, block, x, slack))

    radius = 1.0
    here = expand(x, radius)
    budget = SUBPROBLEM.krylov_products
    while (residual := norm(here.gradient) / 2) > tol or (np.abs(here.point.excess) > constraint_tol).any():
        if residual <= tol:
            here = expand(here.point.x, 0.0)
            continue
        goal = max(2 * residual * min(SUBPROBLEM.forcing, residual / scale), tol)
        step, predicted, products = truncated_cg(here.hessian(), here.gradient, radius, goal, budget)
        if (budget := budget - products) <= 0:
            raise UnsuitedError
        there = expand(model.manifold.retract(here.point.x, unflatten(x, step)), norm(step))
        ratio = (here.lagrangian(here.mu) - there.lagrangian(here.mu) + noise) / (predicted + noise)
        radius = next_radius(radius, norm(step), ratio)
        here = there if ratio > 0 else here

    if norm(model.alignment(here.point.x) - model.centre) > reach:
        return None
    if not Frame.gap_exceeds(here.point.x, here.hamiltonian(), 0.0):
        raise UnsuitedError
    return Minimum(here.point.x, here.mu, math.nan, feasible=True)
