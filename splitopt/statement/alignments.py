"""The maps that tie the two blocks together: Y = alignment(X)."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic

from ..linalg.arrays import Point, XPoint, YPoint, adjoint, each, hermitian, parts
from ..linalg.spectra import dominant_parts, nested_dominant
from .manifolds import Flag, Manifold, is_stiefel

GRAM_COPIES = 12  # n × n arrays that the leanest solver holds at once


class Alignment(ABC, Generic[XPoint, YPoint]):
    """A smooth map from X to Y. A new one needs `__call__(x)`, which gives Y, and `pullback`."""

    degree = 1  # stationarity is the Riemannian gradient's norm over this; for XXᵀ that gives the paper's ‖(I − XXᵀ)FX‖

    @abstractmethod
    def __call__(self, x: XPoint) -> YPoint:
        """The Y that belongs to `x`."""

    @abstractmethod
    def pullback(self, x: XPoint, gradient: YPoint) -> XPoint:
        """The chain rule.

        Parameters
        ----------
        x : array or Parts
            A point of the manifold.
        gradient : array or Parts
            A gradient in Y.

        Returns
        -------
        array or Parts
            The Euclidean gradient in X of ⟨gradient, alignment(X)⟩.
        """

    def restrict(self, matrix: YPoint) -> YPoint:
        """Project a matrix on the linear space that Y lives in."""
        return matrix

    def check(self, x: XPoint) -> None:
        """Raise an error if it does not fit points like `x`."""

    def has_nearest(self, manifold: Manifold) -> bool:
        """Whether `nearest` works on this manifold."""
        return False

    def nearest(self, manifold: Manifold, a: YPoint, template: XPoint) -> XPoint:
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

    def check(self, x: Point) -> None:
        if any(part.ndim != 2 for part in parts(x)):
            raise ValueError("the Gram alignment needs a manifold of matrices")
        check_gram_memory(map(len, parts(x)), max(part.itemsize for part in parts(x)))

    def has_nearest(self, manifold: Manifold) -> bool:
        return is_stiefel(manifold) or isinstance(manifold, Flag)

    def nearest(self, manifold: Manifold, a: Point, template: Point) -> Point:
        """On a `Flag` there is no closed form, and it is only close."""
        return nested_dominant(a, template) if isinstance(manifold, Flag) else dominant_parts(a, template)[0]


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


def check_gram_memory(sizes: Iterable[int], itemsize: int = 8) -> None:
    """Refuse n × n matrices of these sizes if the machine cannot hold them."""
    if not hasattr(os, "sysconf"):
        return
    needed = GRAM_COPIES * itemsize * sum(n**2 for n in sizes)
    available = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed > available:
        raise ValueError(
            f"the Gram alignment forms n × n matrices and needs at least {needed / 1e9:,.0f} GB of memory, but this "
            f"machine has {available / 1e9:.0f} GB; state the problem with the Identity alignment"
        )
