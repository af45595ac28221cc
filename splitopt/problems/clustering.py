"""Clustering as orthonormal columns with no negative entry, so that each row has one entry that is not zero."""

from typing import Any

import numpy as np

from ..driver.result import Result
from ..linalg.arrays import Array, inner, single
from ..statement.alignments import Identity
from ..statement.blocks import Box, Nonnegative
from ..statement.manifolds import Stiefel
from ..statement.maps import Map
from ..statement.problem import SplittingProblem, Term
from ..validation import check_count
from .inputs import checked


class OrthogonalNMF(SplittingProblem):
    """Minimise ‖A − XXᵀA‖² over orthonormal columns with no negative entry.

    If A is not negative, A ≈ XH with H = XᵀA not negative.

    Parameters
    ----------
    data : matrix
        A, dense or sparse, with a sample in each row.
    clusters : int
        The columns of X.
    """

    alignment = Identity()

    def __init__(self, data: Any, clusters: int) -> None:
        check_count("clusters", clusters, 1)
        self.data = checked("data", data)
        self.manifold, self.terms = Stiefel(self.data.shape[0], clusters), [Term(Identity(), Nonnegative())]
        self._total = float((self.data * self.data).sum())

    def objective(self, y: Array) -> tuple[float, Array]:
        image = self.data @ (self.data.T @ y)
        return self._total - inner(y, image), -2 * image

    def labels(self, result: Result) -> Array:
        """The cluster of each row of the data.

        Parameters
        ----------
        result : Result

        Returns
        -------
        array of int
        """
        return np.asarray(single(result.terms[0].y).argmax(axis=1))


class KMeans(OrthogonalNMF):
    """k-means, as `OrthogonalNMF` with XXᵀ1 = 1, which makes XXᵀ average over each cluster.

    The value is the sum of squared distances from the clusters' means.

    Parameters
    ----------
    data : matrix
        Dense or sparse, with a point in each row.
    clusters : int
        Their number.
    """

    def __init__(self, data: Any, clusters: int) -> None:
        points = checked("data", data)
        super().__init__(points - points.mean(axis=0) if isinstance(points, np.ndarray) else points, clusters)
        self._total -= float((self.data.sum(axis=0) ** 2).sum()) / points.shape[0]
        row_sums = Map(lambda x: x @ np.sum(x, axis=0), lambda x, g: np.outer(g, np.sum(x, axis=0)) + np.dot(g, x))
        self.terms = [*self.terms, Term(row_sums, Box(1.0, 1.0))]

    def objective(self, y: Array) -> tuple[float, Array]:
        """About the mean of the points, which sparse data cannot have taken off."""
        value, gradient = super().objective(y - y.mean(axis=0))
        return value, gradient - gradient.mean(axis=0)
