"""Points of a product space, and the linear algebra that treats them like single arrays.

One convention holds throughout: ⟨A, B⟩ = Re Tr(AᴴB), summed over the parts of a product.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Multipliers: TypeAlias = Any  # a vector for an `Affine` block, and for any other a point like Y

EPSILON = float(np.finfo(float).eps)


class Parts(tuple[Array, ...]):
    """One array for each factor of a product. Sums and multiples act part by part, so `y - step * g` just works.

    Parameters
    ----------
    iterable : iterable of arrays
        In the order of the factors.
    """

    __array_ufunc__ = None  # makes NumPy's scalars defer to the methods below

    def _combine(self, operation: Callable[[Any, Any], Array], other: Any) -> Parts:
        others = other if isinstance(other, tuple | list) else [other] * len(self)
        return Parts(operation(a, b) for a, b in zip(self, others, strict=True))

    def __add__(self, other: Any) -> Parts:
        return self._combine(operator.add, other)

    def __sub__(self, other: Any) -> Parts:
        return self._combine(operator.sub, other)

    def __rsub__(self, other: Any) -> Parts:
        return -self + other

    def __mul__(self, other: Any) -> Parts:
        return self._combine(operator.mul, other)

    def __truediv__(self, other: Any) -> Parts:
        return self._combine(operator.truediv, other)

    def __rtruediv__(self, other: Any) -> Parts:
        return self._combine(lambda a, b: b / a, other)

    def __neg__(self) -> Parts:
        return self * -1

    __radd__ = __add__
    __rmul__ = __mul__


Point: TypeAlias = Array | Parts
ZERO = cast(Point, 0.0)  # of every space: it adds to any point, and takes no memory
# A manifold, a block or a problem has one kind of point throughout.
XPoint = TypeVar("XPoint", bound=Point)
YPoint = TypeVar("YPoint", bound=Point)


def parts(point: Point) -> tuple[Array, ...]:
    """The arrays that make up a point."""
    return point if isinstance(point, Parts) else (point,)


def single(point: Point) -> Array:
    """A point that is known to be no product's."""
    assert not isinstance(point, Parts)
    return point


def like(template: XPoint, arrays: Iterable[Array]) -> XPoint:
    """The inverse of `parts`: the arrays as a point of the same space as `template`."""
    return cast(XPoint, Parts(arrays) if isinstance(template, Parts) else next(iter(arrays)))


def each(function: Callable[..., Array], first: XPoint, *others: Point) -> XPoint:
    """Apply a function of arrays part by part."""
    return like(first, map(function, parts(first), *map(parts, others)))


def inner(a: Point, b: Point) -> float:
    """⟨A, B⟩ = Re Tr(AᴴB), summed over parts.

    Parameters
    ----------
    a, b : array or Parts
        Of the same shape.

    Returns
    -------
    float
    """
    if not (isinstance(a, Parts) or isinstance(b, Parts)):
        return float(np.vdot(a, b).real)
    return float(sum(np.vdot(u, v).real for u, v in zip(parts(a), parts(b), strict=True)))


def norm(a: Point) -> float:
    """The Frobenius norm, over all parts.

    Parameters
    ----------
    a : array or Parts

    Returns
    -------
    float
    """
    return inner(a, a) ** 0.5


def largest(a: Point) -> float:
    """The largest absolute entry."""
    if not isinstance(a, Parts):
        return float(np.abs(a).max(initial=0.0))
    return float(np.max([np.abs(part).max(initial=0.0) for part in a]))


def is_finite(a: Point) -> bool:
    return math.isfinite(inner(a, a)) or math.isfinite(largest(a))  # the first is quicker, but may overflow


def flatten(point: Point) -> Array:
    """A real vector whose dot product is `inner`."""
    return np.concatenate([np.ravel(part).view(float) for part in parts(point)])


def flat(point: Point) -> Array:
    """As `flatten`, but only to be read: it may share the point's memory."""
    return flatten(point) if isinstance(point, Parts) else np.ravel(point).view(float)


def unflatten(template: XPoint, vector: Array) -> XPoint:
    """The inverse of `flatten`."""
    arrays, start = [], 0
    for part in parts(template):
        stop = start + part.nbytes // 8
        arrays.append(np.ascontiguousarray(vector[start:stop]).view(part.dtype).reshape(part.shape))
        start = stop
    return like(template, arrays)


def adjoint(a: Array) -> Array:
    return a.conj().swapaxes(-1, -2)


def hermitian(a: Array) -> Array:
    return (a + adjoint(a)) / 2


def gaussian(template: XPoint, rng: np.random.Generator) -> XPoint:
    """Standard normal entries, in the shape and field of `template`."""
    return unflatten(template, rng.standard_normal(sum(part.nbytes // 8 for part in parts(template))))


def conform(value: Any, template: XPoint, name: str) -> XPoint:
    """A copy of a user's `value` as a point like `template`, or an error that names it."""
    wanted = parts(template)
    if isinstance(template, Parts) and not (hasattr(value, "__len__") and len(value) == len(wanted)):
        raise ValueError(f"{name} must hold {len(wanted)} arrays, one for each factor of the product")
    arrays = []
    for given, model in zip(value if isinstance(template, Parts) else [value], wanted, strict=True):
        array = np.asarray(given.toarray() if hasattr(given, "toarray") else given)
        if array.dtype.kind not in "biufc":
            raise TypeError(f"{name} must be a numeric array, not {type(given).__name__}")
        if array.shape != model.shape:
            raise ValueError(f"{name} has shape {array.shape}, expected {model.shape}")
        if np.iscomplexobj(array) and not np.iscomplexobj(model):
            raise ValueError(f"{name} is complex but the manifold is real; pass complex=True to the manifold")
        arrays.append(np.array(array, dtype=model.dtype, order="C"))
    return like(template, arrays)
