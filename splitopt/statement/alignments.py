"""The maps that tie the two blocks together: Y = alignment(X)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from ..linalg.arrays import Point, adjoint, each, hermitian
from ..linalg.spectra import dominant_parts
from .manifolds import Manifold, is_stiefel


class Alignment(ABC):
    """A smooth map from X to Y. A new one needs `__call__` and `pullback`."""

    degree = 1  # stationarity is the Riemannian gradient's norm over this; for XXᵀ that gives the paper's ‖(I − XXᵀ)FX‖

    @abstractmethod
    def __call__(self, x: Point) -> Point:
        """The Y that belongs to `x`."""

    @abstractmethod
    def pullback(self, x: Point, gradient: Point) -> Point:
        """The Euclidean gradient in X of ⟨gradient, alignment(X)⟩."""

    def restrict(self, matrix: Point) -> Point:
        """Project a matrix on the linear space that Y lives in."""
        return matrix

    def has_nearest(self, manifold: Manifold) -> bool:
        """Whether `nearest` works on this manifold."""
        return False

    def nearest(self, manifold: Manifold, a: Point, template: Point) -> Point:
        """The X, shaped like `template`, whose alignment is closest to `a`."""
        raise NotImplementedError(f"{type(self).__name__} has no closed-form nearest point")


@dataclass(frozen=True)
class Gram(Alignment):
    """Y = XXᵀ (XXᴴ if complex). On the Stiefel manifold, Y is the projector on the span of X."""

    degree = 2

    def __call__(self, x: Point) -> Point:
        return each(lambda part: part @ adjoint(part), x)

    def pullback(self, x: Point, gradient: Point) -> Point:
        return each(lambda part, g: 2 * (g @ part), x, gradient)

    def restrict(self, matrix: Point) -> Point:
        return each(hermitian, matrix)

    def has_nearest(self, manifold: Manifold) -> bool:
        return is_stiefel(manifold)

    def nearest(self, manifold: Manifold, a: Point, template: Point) -> Point:
        return dominant_parts(a, template)[0]


@dataclass(frozen=True)
class Identity(Alignment):
    """Y = X."""

    def __call__(self, x: Point) -> Point:
        return x

    def pullback(self, x: Point, gradient: Point) -> Point:
        return gradient

    def has_nearest(self, manifold: Manifold) -> bool:
        return manifold.has_nearest

    def nearest(self, manifold: Manifold, a: Point, template: Point) -> Point:
        return manifold.nearest(a)
