"""What a manifold provides; orthonormal columns, unit rows and products."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Generic, cast

import numpy as np

from ...linalg.arrays import Array, Parts, Point, XPoint, adjoint, gaussian, hermitian, inner, norm
from ...linalg.frames import polar_after_step, stacked_adjoint
from ...validation import check_count


class Manifold(ABC, Generic[XPoint]):
    """What a solver needs to know of a manifold.

    Its points are arrays, and its tangent vectors are arrays of the same shape. It has the inner product of those
    arrays, unless it overrides `inverse_metric`.

    A subclass writes `random_point`, `project`, and `nearest` if that has a closed form, else `retract`.

    Attributes
    ----------
    bounded : bool
        Whether it is compact, so that a linear function has a least value on it. True unless overridden.
    may_be_factor : bool
        Whether a `Product` takes it. True unless overridden.
    """

    bounded = True
    may_be_factor = True

    @abstractmethod
    def random_point(self, rng: np.random.Generator) -> XPoint:
        """Draw a point.

        Parameters
        ----------
        rng : numpy.random.Generator

        Returns
        -------
        array or Parts
        """

    @abstractmethod
    def project(self, x: XPoint, vector: XPoint) -> XPoint:
        """The orthogonal projection on a tangent space.

        Parameters
        ----------
        x, vector : array or Parts
            A point of the manifold, and anything of its shape.

        Returns
        -------
        array or Parts
            A tangent vector at `x`.
        """

    def retract(self, x: XPoint, tangent: XPoint) -> XPoint:
        """Take a step on the manifold.

        Parameters
        ----------
        x, tangent : array or Parts
            A point, and a tangent vector there.

        Returns
        -------
        array or Parts
            A point of the manifold that agrees with `x + tangent` to first order.
        """
        return self.nearest(cast(XPoint, x + tangent))

    def nearest(self, a: XPoint) -> XPoint:
        """The point closest to `a`. Override this where it has a closed form, and `retract` where it has none.

        Parameters
        ----------
        a : array or Parts
            Anything of a point's shape.

        Returns
        -------
        array or Parts
        """
        raise NotImplementedError(f"{type(self).__name__} has no closed-form nearest point")

    def restore(self, a: XPoint) -> XPoint:
        """A point of the manifold near a distant array. Where there is no `nearest`, this lets a whole step be tried.

        Parameters
        ----------
        a : array or Parts
            Such as a point plus the step of a preconditioner.

        Returns
        -------
        array or Parts
        """
        return self.nearest(a)

    def inverse_metric(self, x: XPoint, gradient: XPoint) -> XPoint:
        """The Riemannian gradient at `x`, from the projected Euclidean one. Override this to bring a metric.

        The map must be linear, symmetric and positive on the tangent space. Solvers use it as a preconditioner, and
        measure stationarity in it.

        Parameters
        ----------
        x, gradient : array or Parts
            A point, and the projected Euclidean gradient there.

        Returns
        -------
        array or Parts
        """
        return gradient

    def gradient_norm(self, x: XPoint, gradient: XPoint) -> float:
        """The stationarity: the norm of the Riemannian gradient. Override it if that misleads, as near a boundary.

        Parameters
        ----------
        x, gradient : array or Parts
            A point, and the projected Euclidean gradient there.

        Returns
        -------
        float
        """
        return math.sqrt(abs(inner(gradient, self.inverse_metric(x, gradient))))

    def relative_length(self, x: XPoint, tangent: XPoint) -> float:
        """The length of a step, where 1 is as far as a retraction can be trusted. Override it with the metric.

        Parameters
        ----------
        x, tangent : array or Parts
            A point, and a tangent vector there.

        Returns
        -------
        float
        """
        return norm(tangent) / max(norm(x), 1.0)

    def check_point(self, x: XPoint) -> None:
        """Raise an error if neither `nearest` nor `retract` can bring a user's start on to the manifold.

        Parameters
        ----------
        x : array or Parts
            The start.
        """

    def residual(self, x: XPoint, gradient: XPoint) -> XPoint:
        """What vanishes where `x` is stationary for a function with this Euclidean gradient."""
        return self.project(x, gradient)

    def cost(self, y: Point) -> float:
        """A convex cost that comes with the set. Only a `Fantope` has one."""
        return 0.0

    @property
    def has_nearest(self) -> bool:
        """Whether `nearest` is implemented."""
        return type(self).nearest is not Manifold.nearest

    @property
    def can_restore(self) -> bool:
        """Whether `restore` is implemented."""
        return self.has_nearest or type(self).restore is not Manifold.restore

    @property
    def has_metric(self) -> bool:
        """Whether it brings a metric of its own."""
        return type(self).inverse_metric is not Manifold.inverse_metric

    @property
    def factors(self) -> tuple["Manifold", ...]:
        """The factors of a product; otherwise the manifold alone."""
        return (self,)


@dataclass(frozen=True)
class Stiefel(Manifold[Array]):
    """The n × p matrices with orthonormal columns, or a stack of them. With n = p they are orthogonal or unitary.

    Parameters
    ----------
    n, p : int
        The rows and columns of each matrix.
    complex : bool, default False
        Whether the entries are complex.
    count : int, optional
        The number of matrices, which are then held in one array of shape (count, n, p). That is many times faster
        than a `Product` of as many factors.
    """

    n: int
    p: int
    complex: bool = False
    count: int | None = None

    def __post_init__(self) -> None:
        check_count("n", self.n, 1)
        check_count("p", self.p)
        check_count("count", 1 if self.count is None else self.count, 1)
        if self.p > self.n:
            raise ValueError(f"p = {self.p} exceeds n = {self.n}: at most n columns can be orthonormal")

    def random_point(self, rng: np.random.Generator) -> Array:
        shape = (self.n, self.p) if self.count is None else (self.count, self.n, self.p)
        q, r = np.linalg.qr(gaussian(np.empty(shape, complex if self.complex else float), rng))
        signs = np.sign(np.diagonal(r, axis1=-2, axis2=-1))  # LAPACK's own would leave out half of the manifold
        return q * signs[..., None, :]

    def project(self, x: Array, vector: Array) -> Array:
        return vector - x @ hermitian(stacked_adjoint(x) @ vector)

    def retract(self, x: Array, tangent: Array) -> Array:
        """The polar factor of X + V, through its p × p Gram matrix I + VᵀV, which is well conditioned."""
        moved = x + tangent
        if self.count is not None:
            return polar_after_step(moved)
        values, vectors = np.linalg.eigh(adjoint(moved) @ moved)
        if values.max(initial=1.0) > 100 * values.min(initial=1.0):
            return self.nearest(moved)
        return moved @ ((vectors / np.sqrt(values)) @ adjoint(vectors))

    def nearest(self, a: Array) -> Array:
        """The polar factor of `a`."""
        left, _, right = np.linalg.svd(a, full_matrices=False)
        return left @ right


@dataclass(frozen=True)
class Oblique(Manifold[Array]):
    """The n × p matrices whose rows have unit length, real or complex.

    Parameters
    ----------
    n, p : int
        The rows and the columns.
    complex : bool, default False
        Whether the entries are complex.
    """

    n: int
    p: int
    complex: bool = False

    def __post_init__(self) -> None:
        check_count("n", self.n, 1)
        check_count("p", self.p, 1)

    def random_point(self, rng: np.random.Generator) -> Array:
        return self.nearest(gaussian(np.empty((self.n, self.p), complex if self.complex else float), rng))

    def project(self, x: Array, vector: Array) -> Array:
        normal = x * np.einsum("ij,ij->i", x.conj(), vector).real[:, None]
        return np.subtract(vector, normal, out=normal if normal.dtype == vector.dtype else None)

    def nearest(self, a: Array) -> Array:
        a = np.where(a.any(axis=1, keepdims=True), a, np.eye(1, self.p))  # every unit vector is as near to zero
        return a / np.linalg.norm(a, axis=1, keepdims=True)

    def retract(self, x: Array, tangent: Array) -> Array:
        moved = x + tangent
        moved /= np.sqrt(np.einsum("ij,ij->i", moved.conj(), moved).real)[:, None]
        return moved


class Product(Manifold[Parts]):
    """Several manifolds side by side, such as one for each spin. Its points are `Parts`.

    Parameters
    ----------
    *factors : Manifold
        One or more, or a list of them.

    Raises
    ------
    TypeError
        If one is a `Product`, a `Flag`, a `Fantope` or a fixed-rank manifold.
    """

    def __init__(self, *factors: Any) -> None:
        if len(factors) == 1 and isinstance(factors[0], list | tuple):
            factors = tuple(factors[0])
        if not factors or any(not isinstance(f, Manifold) or isinstance(f, Product) for f in factors):
            raise TypeError("Product takes one or more manifolds, none of them a product itself")
        if not all(factor.may_be_factor for factor in factors):
            raise TypeError(
                "a Flag, a Fantope or a fixed-rank manifold cannot be a factor of a Product; "
                "a Fantope takes a list of sizes"
            )
        self._factors: tuple[Manifold, ...] = factors
        self.bounded = all(factor.bounded for factor in factors)
        self._has_metric = any(factor.has_metric for factor in factors)

    def __repr__(self) -> str:
        return f"Product({', '.join(map(repr, self.factors))})"

    @property
    def factors(self) -> tuple[Manifold, ...]:
        return self._factors

    @property
    def has_nearest(self) -> bool:
        return all(factor.has_nearest for factor in self.factors)

    @property
    def has_metric(self) -> bool:
        return self._has_metric

    def random_point(self, rng: np.random.Generator) -> Parts:
        return Parts(factor.random_point(rng) for factor in self.factors)

    def project(self, x: Parts, vector: Parts) -> Parts:
        return Parts(f.project(a, b) for f, a, b in zip(self.factors, x, vector, strict=True))

    def retract(self, x: Parts, tangent: Parts) -> Parts:
        return Parts(f.retract(a, b) for f, a, b in zip(self.factors, x, tangent, strict=True))

    def nearest(self, a: Parts) -> Parts:
        return Parts(factor.nearest(part) for factor, part in zip(self.factors, a, strict=True))

    def inverse_metric(self, x: Parts, gradient: Parts) -> Parts:
        if not self.has_metric:
            return gradient
        return Parts(f.inverse_metric(a, b) for f, a, b in zip(self.factors, x, gradient, strict=True))

    def relative_length(self, x: Parts, tangent: Parts) -> float:
        if not self.has_metric:
            return super().relative_length(x, tangent)
        return max(f.relative_length(a, b) for f, a, b in zip(self.factors, x, tangent, strict=True))

    def check_point(self, x: Parts) -> None:
        for factor, part in zip(self.factors, x, strict=True):
            factor.check_point(part)


def is_stiefel(manifold: Manifold) -> bool:
    """Whether this is a Stiefel manifold or a product of them, with no stack."""
    return all(isinstance(factor, Stiefel) and factor.count is None for factor in manifold.factors)
