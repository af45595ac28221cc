"""What a solver needs of Pymanopt's open manifolds, and Pymanopt does not say.

Their metrics make the boundary infinitely far away, so the Riemannian gradient of a smooth function vanishes there.
A part of X that strays close to it would look stationary. So no part may take a long step, however short that is
beside the whole, and close to the boundary a gradient is given more weight than the metric gives it.
"""

import math

import numpy as np

from ...linalg.arrays import EPSILON, Array, hermitian, norm

BRINK = 1e-2  # how close to the boundary, relative to a typical point, a gradient keeps its weight


class Domain:
    """One of which nothing is known. A length or a norm of zero leaves the metric's own to count."""

    requirement = ""

    def contains(self, x: Array) -> bool:
        return True

    def longest(self, x: Array, tangent: Array) -> float:
        """The metric's length of the longest part of a step."""
        return 0.0

    def least_gradient_norm(self, x: Array, gradient: Array) -> float:
        return 0.0


class Definite(Domain):
    requirement = "be positive definite"

    def contains(self, x: Array) -> bool:
        """A pivot that is lost in the rounding of its diagonal entry leaves X singular for all that follows."""
        try:
            pivots = np.linalg.cholesky(hermitian(x)).diagonal(0, -2, -1).real ** 2
        except np.linalg.LinAlgError:
            return False
        return bool((pivots > x.shape[-1] * EPSILON * x.diagonal(0, -2, -1).real).all())

    def longest(self, x: Array, tangent: Array) -> float:
        """Half the 4-norm of the eigenvalues of X⁻¹V, which is about the largest of them."""
        ratio = np.linalg.solve(x, tangent)
        square = ratio @ ratio
        return math.sqrt(math.sqrt(np.abs(np.einsum("...ij,...ji->...", square, square)).max())) / 2


class Positive(Domain):
    requirement = "have positive entries"

    def contains(self, x: Array) -> bool:
        return bool(x.min() > 0)

    def longest(self, x: Array, tangent: Array) -> float:
        return float(np.abs(tangent / x).max())

    def least_gradient_norm(self, x: Array, gradient: Array) -> float:
        """Of the entries that would do better to grow."""
        return BRINK * math.exp(np.log(x).mean()) * norm(np.minimum(gradient, 0.0))


class Ball(Domain):
    requirement = "lie inside the unit ball"

    def contains(self, x: Array) -> bool:
        return bool((x * x).sum(axis=-1).max() < 1)

    def longest(self, x: Array, tangent: Array) -> float:
        return float((2 * np.linalg.norm(tangent, axis=-1) / (1 - (x * x).sum(axis=-1))).max())

    def least_gradient_norm(self, x: Array, gradient: Array) -> float:
        return BRINK * norm(gradient)


DOMAINS: dict[str, Domain] = {"_PositiveDefiniteBase": Definite(), "Positive": Positive(), "PoincareBall": Ball()}
