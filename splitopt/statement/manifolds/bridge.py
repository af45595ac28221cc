"""Pymanopt's manifolds as splitopt's."""

import copy
import math
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...linalg.arrays import Array, gaussian, hermitian, inner, is_finite
from .base import Manifold, Oblique, Product, Stiefel
from .domains import DOMAINS, Domain
from .fixed_rank import FixedRank
from .others import Euclidean

# A quotient's projection leaves out the directions within a class, and a problem need not be constant along those.
# That of the unitary group misses directions too.
OWN: dict[str, Callable[..., Manifold]] = {
    "UnitaryGroup": Stiefel,
    "Grassmann": Stiefel,
    "ComplexGrassmann": Stiefel,
    "Elliptope": Oblique,
    "PSDFixedRank": Euclidean,
    "PSDFixedRankComplex": Euclidean,
}

BENT = 0.5  # a relative step
HALVINGS = 60

_global_state = threading.Lock()


def from_pymanopt(manifold: Any) -> Manifold:
    """Wrap a Pymanopt manifold, or a product of them.

    Parameters
    ----------
    manifold : pymanopt.manifolds.manifold.Manifold
        One with a metric of its own keeps it, as the positive definite, positive and hyperbolic manifolds do. A
        quotient, such as Grassmann's, becomes the manifold of the matrices that represent it. The points of
        `FixedRankEmbedded` are `Parts` (u, s, vt), and a gradient has the same three parts.

    Returns
    -------
    Manifold
        Objectives on it return the Euclidean gradient, whatever the metric.

    Raises
    ------
    TypeError, ValueError
        If it is not a Pymanopt manifold, or is not embedded in a space of arrays.
    """
    if not all(hasattr(manifold, name) for name in ("projection", "retraction", "random_point", "inner_product")):
        raise TypeError(f"manifold must be a Pymanopt manifold, not {type(manifold).__name__}")
    if hasattr(manifold, "manifolds"):
        return Product(*map(from_pymanopt, manifold.manifolds))
    wrapped, rng = _Wrapped(manifold), np.random.default_rng(0)
    x = wrapped.random_point(rng)
    kinds = [kind.__name__ for kind in type(manifold).__mro__]
    if "FixedRankEmbedded" in kinds:
        return FixedRank(len(x[0]), x[2].shape[1], len(x[1]))
    if not isinstance(x, np.ndarray):
        raise ValueError(f"{manifold} is not embedded: its points are not single arrays")
    for kind in filter(OWN.__contains__, kinds):
        stack = {"count": len(x)} if x.ndim == 3 else {}
        return OWN[kind](*x.shape[-2:], complex=np.iscomplexobj(x), **stack)
    if "SpecialHermitianPositiveDefinite" in kinds:
        return _UnitDeterminant(manifold)
    own = manifold.projection(x, gaussian(x, rng))
    if not np.isclose(manifold.inner_product(x, own, own), inner(*[wrapped.embed(x, own)] * 2)):
        return _with_metric(manifold, x, rng)
    other = wrapped.random_point(rng)
    return _Linear(manifold) if np.allclose(wrapped.project(x, other), other) else wrapped


def _with_metric(manifold: Any, x: Array, rng: np.random.Generator) -> Manifold:
    wrapped = _Metric(manifold)
    u, v = gaussian(x, rng), gaussian(x, rng)
    if not np.isclose(inner(wrapped.project(x, u), v), inner(u, wrapped.project(x, v))):
        raise ValueError(f"{manifold} is not embedded: its projection on the tangent space is not orthogonal")
    return wrapped


@dataclass(frozen=True)
class _Wrapped(Manifold):
    manifold: Any
    _last_draw: dict[int, Array] = field(default_factory=dict, init=False, repr=False, compare=False)

    def random_point(self, rng: np.random.Generator) -> Array:
        """The last draw is kept: stating a problem and solving it both ask for the same one."""
        seed = int(rng.integers(2**32))
        if (point := self._last_draw.get(seed)) is None:
            self._last_draw.clear()
            point = self._last_draw[seed] = self._drawn(seed)
        return copy.deepcopy(point)

    def _drawn(self, seed: int) -> Array:
        """Pymanopt draws from NumPy's global generator, so that is seeded and then put back as it was."""
        with _global_state:
            state = np.random.get_state()  # noqa: NPY002
            try:
                np.random.seed(seed)  # noqa: NPY002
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


class _Metric(_Wrapped):
    """With a metric of its own. Most such manifolds are open sets, which a point can leave without a trace."""

    bounded = False

    def retract(self, x: Array, tangent: Array) -> Array:
        """A step that rounding would take across the boundary is shortened."""
        for _ in range(HALVINGS):
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                moved = self._moved(x, self.manifold.projection(x, tangent))
                if is_finite(moved) and self._domain.contains(moved):
                    return moved
            tangent = tangent / 2
        return x

    def _moved(self, x: Array, own: Array) -> Array:
        """A long step follows the geodesic, from which the quicker retraction may even turn back."""
        if own.any() and self._length(x, own) > BENT:
            with suppress(NotImplementedError):
                return self.manifold.retraction(self.manifold.exp(x, own), 0 * own)  # which removes its rounding
        return self.manifold.retraction(x, own)

    def inverse_metric(self, x: Array, gradient: Array) -> Array:
        return self.embed(x, self.manifold.euclidean_to_riemannian_gradient(x, gradient))

    def relative_length(self, x: Array, tangent: Array) -> float:
        return self._length(x, self.manifold.projection(x, tangent))

    def _length(self, x: Array, own: Array) -> float:
        return self._domain.longest(x, own) or math.sqrt(abs(self.manifold.inner_product(x, own, own)))

    def gradient_norm(self, x: Array, gradient: Array) -> float:
        return max(super().gradient_norm(x, gradient), self._domain.least_gradient_norm(x, gradient))

    def check_point(self, x: Array) -> None:
        if not self._domain.contains(x):
            raise ValueError(f"x0 is not on the manifold: it must {self._domain.requirement}")

    @cached_property
    def _domain(self) -> Domain:
        kinds = (kind.__name__ for kind in type(self.manifold).__mro__)
        return next((DOMAINS[kind] for kind in kinds if kind in DOMAINS), Domain())


class _UnitDeterminant(_Metric):
    """Pymanopt's projection is orthogonal only in the manifold's metric. In the ambient one the normal is X⁻¹."""

    def project(self, x: Array, vector: Array) -> Array:
        normal = hermitian(np.linalg.inv(x))
        normal /= np.linalg.norm(normal, axis=(-2, -1), keepdims=True)
        return hermitian(vector) - normal * (normal.conj() * vector).real.sum(axis=(-2, -1), keepdims=True)
