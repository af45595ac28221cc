"""The question that both methods answer, and their answer."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..arrays import EPSILON, Array, adjoint, gaussian, norm
from ..operators import Operator

ROUNDING = 4 * EPSILON  # of a row's absolute sum: what forming and factorising a matrix may do to its diagonal
SWEEPS = 5  # each takes the root of what imbalance is left


@dataclass(frozen=True, eq=False)
class Pencil:
    """S = `matrix` + UUᴴ with U the `update`, and a `weight` D, on the vectors orthogonal to the `normals`.

    D is sparse. The matrix may be known only by its products if D is diagonally dominant. The normals are orthonormal.
    """

    matrix: Operator
    weight: Any
    update: Array
    normals: Array

    @property
    def dtype(self) -> Any:
        return np.result_type(self.matrix.dtype, self.weight.dtype, self.update, self.normals)

    def times(self, v: Array) -> Array:
        image = np.asarray(self.matrix @ v)
        return image + self.update @ (adjoint(self.update) @ v) if self.update.size else image

    def confined(self, v: Array) -> Array:
        return v - self.normals @ (adjoint(self.normals) @ v) if self.normals.size else v

    def random(self, columns: int, rng: np.random.Generator) -> Array:
        return np.asarray(gaussian(np.empty((self.matrix.shape[0], columns), self.dtype), rng))

    @cached_property
    def row_sizes(self) -> Array:
        """Numbers r with |S| ⪯ diag(r); for an operator, the size of its product with a random vector."""
        if not isinstance(self.matrix, LinearOperator):
            return _balanced_sums(abs(self.matrix))
        probe = self.random(1, np.random.default_rng(0))
        return np.full(len(probe), norm(self.matrix @ probe) / norm(probe))

    def rounding(self, v: Array) -> float:
        """How much rounding may hide in Tr(VᴴSV)."""
        return float(ROUNDING * self.row_sizes @ (np.abs(v) ** 2).sum(axis=1))

    def diagonal_weight(self) -> Array | None:
        """Positive d with diag(d) ⪯ D, by Gershgorin's theorem, if D is nearly diagonal."""
        return dominant_diagonal(self.weight)


def _balanced_sums(sizes: Any) -> Array:
    """Σ_j |S_ij| d_j/d_i, by Gershgorin's theorem for any positive d. Here d balances the matrix, as in Ruiz's scaling.

    Plain sums would depend on the rows' units: a position would be charged for its coupling to a rotation.
    """
    scales = np.ones(sizes.shape[0])
    for _ in range(SWEEPS):
        sums = sizes @ scales
        scales = np.sqrt(scales / np.where(sums > 0, sums, 1.0))
    return np.asarray(sizes @ scales / scales)


def dominant_diagonal(matrix: Any) -> Array | None:
    """The diagonal less the absolute sum of the rest of each row, if that leaves more than half of it."""
    diagonal = sparse.csr_array(matrix).diagonal().real
    least = diagonal + np.abs(diagonal) - abs(matrix).sum(axis=1)
    return np.asarray(least) if (least > np.abs(diagonal) / 2).all() else None


@dataclass(frozen=True, eq=False)
class Shift:
    """S + δD is positive semidefinite at δ = `value`, which is infinite if no such δ was found."""

    value: float
    proved: bool  # by a factorisation; otherwise the claim is false with a probability below `lanczos.RISK`
    descents: Callable[[int], Array]  # gives up to so many columns v with vᴴSv < 0, the steepest first
