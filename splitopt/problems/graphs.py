"""Clustering and partitioning of a graph, given its symmetric matrix of edge weights."""

import math
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.csgraph import laplacian

from ..driver.result import Result
from ..linalg.arrays import Array, inner, single
from ..linalg.spectra import dominant
from ..statement.alignments import Identity
from ..statement.blocks import L1, Affine
from ..statement.manifolds import Oblique, Stiefel
from ..statement.problem import Hessian, SplittingProblem
from .inputs import checked, dense


class SparseSpectralClustering(SplittingProblem):
    """Minimise ⟨L, XXᵀ⟩ + weight · ‖XXᵀ‖₁, with L the normalised Laplacian. The ideal XXᵀ is block diagonal.

    Parameters
    ----------
    affinity : matrix
        Symmetric, with no negative entry.
    clusters : int
        Their number.
    weight : float
        Of the ℓ1 norm.
    """

    def __init__(self, affinity: Any, clusters: int, weight: float) -> None:
        matrix = dense(checked("affinity", affinity, symmetric=True))
        if (matrix < 0).any():
            raise ValueError("affinity has negative entries")
        self.laplacian, self.clusters = laplacian(matrix, normed=True), clusters
        self.manifold, self.block = Stiefel(len(matrix), clusters), L1(weight)

    def objective(self, y: Array) -> tuple[float, Array]:
        return inner(self.laplacian, y), self.laplacian

    def guess(self) -> Array:
        """Plain spectral clustering."""
        return self.alignment(dominant(-self.laplacian, self.clusters)[0])

    def labels(self, result: Result) -> Array:
        """A cluster for each node: that of the closest of the nodes which a pivoted QR picks as most distinct.

        Parameters
        ----------
        result : Result

        Returns
        -------
        array of int
        """
        x, y = single(result.x), single(result.y)
        pivots = scipy.linalg.qr(x.T, mode="r", pivoting=True)[1][: self.clusters]
        return np.abs(y[:, pivots] / np.sqrt(np.diag(y)[pivots])).argmax(axis=1)


class GraphBisection(SplittingProblem):
    """Cut a graph into equal halves: minimise Tr(XᵀLX)/4 over unit rows that sum to zero.

    This is the semidefinite relaxation in factored form. At the default rank, about √(2n), its local minima are global
    as a rule, and the value is then a lower bound on every balanced cut of an even number of nodes.

    Parameters
    ----------
    adjacency : matrix
        The symmetric edge weights, dense or sparse.
    rank : int, optional
        The columns of X.
    """

    alignment = Identity()

    def __init__(self, adjacency: Any, rank: int | None = None) -> None:
        self.laplacian = sparse.csr_array(laplacian(checked("adjacency", adjacency, symmetric=True)))
        n = self.laplacian.shape[0]
        rank = math.isqrt(2 * n) + 2 if rank is None else rank
        self.manifold = Oblique(n, rank)
        columns = [sparse.coo_array((np.ones(n), (np.arange(n), np.full(n, k))), (n, rank)) for k in range(rank)]
        self.block = Affine(columns, 0.0)

    def objective(self, y: Array) -> tuple[float, Array]:
        image = self.laplacian @ y / 4
        return inner(y, image), 2 * image

    def hessian(self) -> Hessian:
        return lambda _, v: self.laplacian @ v / 2

    def cut(self, side: Array) -> float:
        """The weight of the edges between two sets of nodes.

        Parameters
        ----------
        side : array of bool
            True for the nodes of one set.

        Returns
        -------
        float
        """
        return float(side @ (self.laplacian @ np.asarray(side, float)))

    def partition(self, result: Result, trials: int = 100, seed: int | None = 0) -> Array:
        """Round a result to two halves: the best of several splits at the median of a random projection.

        Parameters
        ----------
        result : Result
        trials : int, default 100
            The number of splits.
        seed : int or None, default 0
            For the projections.

        Returns
        -------
        array of bool
            True for the nodes of one half.
        """
        x = single(result.x)
        scores = x @ np.random.default_rng(seed).standard_normal((x.shape[1], trials))
        return min((scores.argsort(axis=0).argsort(axis=0) < len(scores) // 2).T, key=self.cut)
