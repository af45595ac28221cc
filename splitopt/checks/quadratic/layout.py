"""The ways to write X as a matrix V, such that a quadratic form may act on each column of V alike."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ...linalg.arrays import Array, Point, flatten, like, parts, unflatten
from ...statement.manifolds import Euclidean, GeneralisedStiefel, Manifold, Oblique, Rotations, Sphere, Stiefel

WIDEST = 2000  # columns; a longer axis is not one that holds a rank


@dataclass(frozen=True, eq=False)
class Layout:
    """Each factor's axis in `axes` runs along the columns of V. Without axes, V is X as one real column."""

    template: Point
    axes: tuple[int | None, ...] | None

    def axis(self, factor: int) -> int | None:
        return None if self.axes is None else self.axes[factor]

    def rows_of(self, factor: int, part: Array) -> Array:
        """One factor's rows of V, still complex if the factor is."""
        axis = self.axis(factor)
        return part.reshape(-1, 1) if axis is None else np.moveaxis(part, axis, -1).reshape(-1, part.shape[axis])

    def matrix(self, x: Point) -> Array:
        if self.axes is None:
            return flatten(x)[:, None]
        rows = [self.rows_of(factor, part) for factor, part in enumerate(parts(x))]
        return rows[0] if len(rows) == 1 else np.vstack(rows)

    def point(self, v: Array) -> Point:
        """The inverse of `matrix`. V may have another number of columns, if every factor has an axis."""
        if self.axes is None:
            return unflatten(self.template, v[:, 0].copy())
        arrays, start = [], 0
        for axis, part in zip(self.axes, parts(self.template), strict=True):
            others = part.shape if axis is None else np.moveaxis(part, axis, -1).shape[:-1]
            rows = v[start : start + math.prod(others)]
            array = rows.reshape(others) if axis is None else np.moveaxis(rows.reshape(*others, -1), -1, axis)
            arrays.append(np.array(array, part.dtype, order="C"))
            start += len(rows)
        return like(self.template, arrays)

    @cached_property
    def v(self) -> Array:
        """That of the template."""
        return self.matrix(self.template)


def axes_of(factor: Manifold, part: Array) -> tuple[int | None, ...]:
    """The axes along which columns of V can run, for a factor whose constraints are quadratic."""
    if isinstance(factor, Euclidean | Sphere):
        return (None,) if part.ndim == 1 else (-1, -2)
    if isinstance(factor, Stiefel | Rotations):
        return (-1, -2)
    if isinstance(factor, Oblique | GeneralisedStiefel):
        return (-1,)
    raise ValueError(
        "the dual bound needs a manifold with quadratic constraints: Sphere, Oblique, Stiefel, GeneralisedStiefel, "
        f"Rotations, Euclidean or a Product of them, not {factor!r}"
    )


def layouts(manifold: Manifold, x: Point) -> Iterator[Layout]:
    """Those with a common number of columns, in which factors of one kind use the same axis."""
    pairs = list(zip(manifold.factors, parts(x), strict=True))
    options = {(type(factor), part.ndim): axes_of(factor, part) for factor, part in pairs}
    if len({part.dtype for part in parts(x)}) > 1:
        return
    for choice in product(*options.values()):
        chosen = dict(zip(options, choice, strict=True))
        axes = tuple(chosen[type(factor), part.ndim] for factor, part in pairs)
        widths = {1 if axis is None else part.shape[axis] for axis, part in zip(axes, parts(x), strict=True)}
        if len(widths) == 1 and 0 < min(widths) <= WIDEST:
            yield Layout(x, axes)
