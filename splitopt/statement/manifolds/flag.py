"""Subspaces that lie one inside another."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from ...linalg.arrays import Array, Parts, Point, adjoint, hermitian
from .base import Manifold, Stiefel


class Flag(Manifold):
    """Orthonormal n × p_k frames, as `Parts`, of which each spans a subspace of every larger one.

    With the `Gram` alignment, Y holds their nested projectors.

    Parameters
    ----------
    n : int
        The dimension of the whole space.
    ranks : list of int
        The dimensions p_k of two or more subspaces.
    complex : bool, default False
        Whether the entries are complex.
    """

    may_be_factor = False

    def __init__(self, n: int, ranks: Sequence[int], complex: bool = False) -> None:
        if np.ndim(ranks) != 1 or len(ranks) < 2:
            raise ValueError(f"ranks must list the dimensions of two or more subspaces, not {ranks!r}")
        self._frames = [Stiefel(n, p, complex) for p in ranks]

    def __repr__(self) -> str:
        return f"Flag({self._frames[0].n}, {[frame.p for frame in self._frames]})"

    def random_point(self, rng: np.random.Generator) -> Parts:
        return self.nearest(Parts(frame.random_point(rng) for frame in self._frames))

    def project(self, x: Parts, vector: Parts) -> Parts:
        """All frames turn together. A turn between two layers is the mean of those that the frames ask for."""
        turned = [own @ (adjoint(own) @ v - hermitian(adjoint(own) @ v)) for own, v in zip(x, vector, strict=True)]
        for inside, outside, between in pairs(x):
            turn = (
                outside @ sum(adjoint(outside) @ vector[k] @ (adjoint(x[k]) @ inside) for k in between) / len(between)
            )
            for k in between:
                turned[k] = turned[k] + turn @ (adjoint(inside) @ x[k])
        return Parts(turned)

    def nearest(self, a: Parts) -> Parts:
        """From the largest down, each frame is the nearest within the last. That is close to the nearest point."""
        found, within = list(a), None
        for k in largest_first(a):
            polar = self._frames[k].nearest
            found[k] = within = polar(a[k]) if within is None else within @ polar(adjoint(within) @ a[k])
        return Parts(found)


def largest_first(x: Point) -> list[int]:
    return sorted(range(len(x)), key=lambda k: -x[k].shape[1])


def pairs(x: Point) -> Iterator[tuple[Array, Array, list[int]]]:
    """The subspaces cut the space into layers. For each two: their bases, and the subspaces with just the first."""
    order, layers, within = largest_first(x), [], np.eye(len(x[0]), dtype=x[0].dtype)
    for k in order:
        complete = np.linalg.qr(adjoint(within) @ x[k], mode="complete")[0]
        layers.append(within @ complete[:, x[k].shape[1] :])
        within = x[k]
    layers.append(within)
    for outer, inner in combinations(range(len(layers)), 2):
        yield layers[inner], layers[outer], order[outer:inner]
