"""Least-squares problems on a graph, whose edges each have a few errors that depend on the unknowns of its two ends."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..linalg.arrays import Array

Inverse: TypeAlias = Callable[[Array], Array]


class NormalEquations:
    """Factors of JᴴJ for any such problem on one connected graph.

    The diagonal entries of node 0 are doubled, which removes the freedom of the whole graph to move. All the matrices
    have the blocks of the graph's Laplacian, so the ordering that keeps its factors sparse is found once for them all.

    `solve_laplacian` is the inverse for the errors `weights` × (x_j − x_i).
    """

    def __init__(self, edges: Array, weights: Array) -> None:
        n = int(edges.max()) + 1
        rows = edges.T[[0, 0, 1, 1]].ravel()
        columns = edges.T[[0, 1, 0, 1]].ravel()
        entries = np.outer([1.0, -1.0, -1.0, 1.0], weights**2).ravel()
        entries[(rows == 0) & (columns == 0)] *= 2
        factors = _factors(sparse.csc_array((entries, (rows, columns)), (n, n)), "MMD_AT_PLUS_A")
        self.solve_laplacian: Inverse = factors.solve
        self._place = place = factors.perm_c.astype(np.int64)
        self._order = np.argsort(place)
        keys, slots = np.unique(place[rows] * n + place[columns], return_inverse=True)
        self._gather = sparse.csc_array((np.ones(len(slots)), slots, np.arange(len(slots) + 1)))
        self._columns = (keys % n).astype(np.int32)
        self._starts = np.searchsorted(keys, n * np.arange(n + 1)).astype(np.int32)
        self._held = np.searchsorted(keys, place[0] * (n + 1))

    def inverse(self, jacobians: Array) -> Inverse:
        """For Jacobians of shape (edges, errors, 2b), by the b unknowns of node i and then those of node j.

        The function takes arrays of shape (nodes, b) or (nodes, b, columns).
        """
        b = jacobians.shape[2] // 2
        by_edge = np.ascontiguousarray(jacobians.transpose(1, 2, 0)).reshape(jacobians.shape[1], 2, b, -1)
        products = np.einsum("riam,rjbm->abijm", by_edge.conj(), by_edge)  # far quicker with the long axis last
        blocks = (self._gather @ products.reshape(b * b, -1).T).reshape(-1, b, b)
        blocks[self._held] *= 1 + np.eye(b)
        matrix = sparse.bsr_array((blocks, self._columns, self._starts)).tocsr()
        factors = _factors(matrix.T, "NATURAL")  # SuperLU wants columns, and solves sooner with the transpose

        def solve(right: Array) -> Array:
            ordered = right.take(self._order, axis=0).reshape(matrix.shape[0], -1)
            return np.asarray(factors.solve(ordered, "T").reshape(right.shape).take(self._place, axis=0))

        return solve


def _factors(matrix: Any, ordering: str) -> Any:
    return splu(matrix, ordering, diag_pivot_thresh=0.0, relax=1, panel_size=1, options={"SymmetricMode": True})
