"""The matrix of a quadratic function that is known only by its values and gradients."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ...errors import NotFiniteError
from ...linalg.arrays import EPSILON, Array, Point, gaussian, inner, norm
from ...linalg.operators import Operator, from_products
from ...linalg.probing import entries_of
from ...statement.manifolds import Manifold
from .layout import Layout

MISMATCH = 1e-10  # relative; more is not rounding
SIZES = (1.0, -30.0, 1 / 30)  # of the test points, relative to X: a function may be quadratic only piece by piece

Function: TypeAlias = Callable[[Point], tuple[float, Point]]


@dataclass(frozen=True, eq=False)
class Quadratic:
    """q(X) = `constant` + 2⟨`linear`, X⟩ + ⟨X, `times`(X)⟩ on the manifold, if `holds`."""

    function: Function
    x: Point

    @cached_property
    def linear(self) -> Point:
        return self.function(0.0 * self.x)[1] / 2

    @cached_property
    def gradient(self) -> Point:
        """Half of that at X."""
        return self.function(self.x)[1] / 2

    @cached_property
    def constant(self) -> float:
        return self.function(self.x)[0] - inner(self.gradient + self.linear, self.x)

    def times(self, v: Point) -> Point:
        """Taken at the size of X, so that the linear part does not swamp it in any units."""
        scale = (norm(self.x) or 1.0) / (norm(v) or 1.0) if norm(self.linear) else 1.0
        return (self.function(scale * v)[1] / 2 - self.linear) / scale

    @cached_property
    def _probe(self) -> tuple[Point, Point]:
        drawn = gaussian(self.x, np.random.default_rng(1))
        drawn = drawn * ((norm(self.x) or 1.0) / norm(drawn))
        return drawn, self.times(drawn)

    def _agrees(self, found: Point, expected: Point, size: float) -> bool:
        rounding = 100 * EPSILON * size * norm(self.linear)
        return norm(found - expected) <= MISMATCH * max(norm(expected), size * norm(self._probe[1])) + rounding

    def holds(self, manifold: Manifold) -> bool:
        """Whether the gradient is affine and the values follow it, as far as X and random points can show."""
        try:
            with np.errstate(all="ignore"):
                return self._is_affine() and self._values_follow(manifold.random_point(np.random.default_rng(2)))
        except NotFiniteError:
            return False

    def _is_affine(self) -> bool:
        drawn, image = self._probe
        at_x = self.gradient - self.linear
        for size in SIZES:
            found = self.function(size * (drawn + self.x))[1] / 2 - self.linear
            if not self._agrees(found, size * (image + at_x), max(abs(size), 1.0)):
                return False
        return True

    def _values_follow(self, other: Point) -> bool:
        value, gradient = self.function(other)
        expected = self.constant + inner(gradient / 2 + self.linear, other)
        size = norm(gradient) * norm(other) + (norm(self.gradient) + norm(self.linear)) * norm(self.x)
        return abs(value - expected) <= MISMATCH * size + 100 * EPSILON * abs(self.constant)

    def acts_on_columns(self, layout: Layout) -> bool:
        """Whether `times` multiplies V from the left by a matrix."""
        drawn, image = self._probe
        mixing = np.linalg.qr(gaussian(np.empty((layout.v.shape[1],) * 2, layout.v.dtype), np.random.default_rng(3)))[0]
        if mixing.size == 1 and np.iscomplexobj(mixing):
            mixing = np.array([[1j]])
        mixed = self.times(layout.point(layout.matrix(drawn) @ mixing))
        return self._agrees(layout.matrix(mixed), layout.matrix(image) @ mixing, 1.0)

    def matrix(self, layout: Layout, guesses: Iterable[Any], most_columns: float = np.inf) -> Operator:
        """C: the first guess that has the right product, or else what `entries_of` makes of its products."""
        drawn, image = map(layout.matrix, self._probe)
        n, width = drawn.shape
        if not image.any():
            return sparse.csr_array((n, n))
        for guess in guesses:
            if getattr(guess, "shape", None) == (n, n) and self._agrees(guess @ drawn, image, 1.0):
                return entries_of(guess, 1, most_columns)

        def times(v: Array) -> Array:
            padded = np.zeros((n, v.shape[1] + -v.shape[1] % width), drawn.dtype)
            padded[:, : v.shape[1]] = v
            pieces = np.hsplit(padded, padded.shape[1] // width)
            return np.hstack([layout.matrix(self.times(layout.point(piece))) for piece in pieces])[:, : v.shape[1]]

        return entries_of(from_products(n, drawn.dtype, times), width, most_columns)
