"""Pymanopt's manifolds as splitopt's."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...linalg.arrays import Array, gaussian, inner
from .base import Manifold, Oblique, Product, Stiefel
from .others import Euclidean

QUOTIENTS: dict[str, Callable[..., Manifold]] = {
    "Grassmann": Stiefel,
    "ComplexGrassmann": Stiefel,
    "Elliptope": Oblique,
    "PSDFixedRank": Euclidean,
    "PSDFixedRankComplex": Euclidean,
}

_global_state = threading.Lock()


def from_pymanopt(manifold: Any) -> Manifold:
    """Wrap a Pymanopt manifold of arrays that has the metric of the ambient space, or a product of them.

    A quotient, such as Grassmann's, becomes the manifold of the matrices that represent it.
    """
    if not all(hasattr(manifold, name) for name in ("projection", "retraction", "random_point", "inner_product")):
        raise TypeError(f"manifold must be a Pymanopt manifold, not {type(manifold).__name__}")
    if hasattr(manifold, "manifolds"):
        return Product(*map(from_pymanopt, manifold.manifolds))
    if type(manifold).__name__ == "UnitaryGroup":
        raise ValueError("Pymanopt's projection for UnitaryGroup misses directions; use Stiefel(n, n, complex=True)")
    if (total := _total_space(manifold)) is not None:
        return total
    wrapped, rng = _Wrapped(manifold), np.random.default_rng(0)
    x = wrapped.random_point(rng)
    if not isinstance(x, np.ndarray):
        raise ValueError(f"{manifold} is not embedded: its points are not single arrays")
    own = manifold.projection(x, gaussian(x, rng))
    if not np.isclose(manifold.inner_product(x, own, own), inner(*[wrapped.embed(x, own)] * 2)):
        raise ValueError(f"{manifold} is not embedded: its metric is not the Frobenius inner product")
    other = wrapped.random_point(rng)
    return _Linear(manifold) if np.allclose(wrapped.project(x, other), other) else wrapped


def _total_space(manifold: Any) -> Manifold | None:
    """A quotient's projection leaves out the directions within a class. A problem need not be constant along those."""
    kind = next((c.__name__ for c in type(manifold).__mro__ if c.__name__ in QUOTIENTS), None)
    if kind is None:
        return None
    point = _Wrapped(manifold).random_point(np.random.default_rng(0))
    if point.ndim == 2:
        return QUOTIENTS[kind](*point.shape, complex=np.iscomplexobj(point))
    if np.iscomplexobj(point):
        raise ValueError(f"{manifold} is a quotient manifold; use a Product of Stiefel(n, p, complex=True)")
    from pymanopt.manifolds import Stiefel as Stacked

    return _Wrapped(Stacked(*point.shape[1:], k=len(point)))


@dataclass(frozen=True)
class _Wrapped(Manifold):
    manifold: Any

    def random_point(self, rng: np.random.Generator) -> Array:
        # Pymanopt draws from NumPy's global generator, so that is seeded from `rng` and then put back as it was.
        with _global_state:
            state = np.random.get_state()  # noqa: NPY002
            try:
                np.random.seed(rng.integers(2**32))  # noqa: NPY002
                return self.manifold.random_point()
            finally:
                np.random.set_state(state)  # noqa: NPY002

    def embed(self, x: Array, tangent: Array) -> Array:
        """Some manifolds, such as the rotations, store a tangent vector in a form of their own."""
        try:
            return self.manifold.embedding(x, tangent)
        except NotImplementedError:
            return tangent

    def project(self, x: Array, vector: Array) -> Array:
        return self.embed(x, self.manifold.projection(x, vector))

    def retract(self, x: Array, tangent: Array) -> Array:
        return self.manifold.retraction(x, self.manifold.projection(x, tangent))


class _Linear(_Wrapped):
    bounded = False

    def nearest(self, a: Array) -> Array:
        return self.project(a, a)
