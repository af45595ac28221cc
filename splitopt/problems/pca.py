"""Principal components that are fair, or sparse. Data matrices have a sample in each row, and are used as given."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from ..driver.result import Result
from ..linalg.arrays import Array, inner, parts
from ..linalg.davidson import is_large, lowest
from ..linalg.operators import Operator, as_array
from ..statement.alignments import Identity
from ..statement.blocks import L1
from ..statement.manifolds import Product, Stiefel
from ..statement.problem import SplittingProblem
from ..validation import check_choice
from .inputs import checked
from .linear import LinearProblem


class FairPCA(LinearProblem):
    """One subspace for several groups. A group's loss is the variance it gives up against its own best subspace.

    Parameters
    ----------
    groups : list of matrices
        Two or more, with a sample in each row, used as given. Where they are sparse, or have far fewer samples than
        features, no covariance matrix is formed.
    p : int
        The dimension of the subspace.
    criterion : {"equal", "minmax"}, default "equal"
        "equal" minimises the loss subject to its being the same for all groups. "minmax" minimises t subject to loss_g
        ≤ t, with t held as an entry of a second, 2 × 2, projector.
    """

    def __init__(self, groups: Sequence[Any], p: int, criterion: str = "equal") -> None:
        check_choice("criterion", criterion, ("equal", "minmax"))
        data = [checked(f"groups[{g}]", group) for g, group in enumerate(groups)]
        if len(data) < 2 or len({group.shape[1] for group in data}) > 1:
            raise ValueError("groups must hold two or more matrices with the same number of columns")
        subspaces = Stiefel(n := data[0].shape[1], p)
        lean = all(sparse.issparse(group) or 2 * group.shape[0] < n for group in data)
        if lean and is_large(n, p):
            self._covariances = covariances = [_covariance(group) for group in data]
            start = subspaces.random_point(np.random.default_rng(0))
            self.best = np.array([-lowest([covariance], -np.ones(1), start).levels.sum() for covariance in covariances])
        else:
            self._covariances = covariances = [as_array(group.T @ group) / group.shape[0] for group in data]
            self.best = np.linalg.eigvalsh(covariances)[:, n - p :].sum(axis=1)
        if criterion == "equal":
            cost = -sum(covariances[1:], covariances[0]) / len(data)
            rows = [[covariance - covariances[0]] for covariance in covariances[1:]]
            super().__init__(subspaces, p, [cost], rows, self.best.mean(), b=self.best[1:] - self.best[0])
        else:
            level = np.diag([2.0, -1.0]) * self.best.max()  # the range of t, with room at both ends
            manifold, rows = Product(subspaces, Stiefel(2, 1)), [[covariance, level] for covariance in covariances]
            super().__init__(manifold, p, [0 * covariances[0], level], rows, 0.0, lower=self.best)

    @cached_property
    def covariances(self) -> Array:
        """Those of the groups, as one dense array."""
        return np.array([as_array(covariance) for covariance in self._covariances])

    def components(self, result: Result) -> Array:
        """The subspace that was found.

        Parameters
        ----------
        result : Result

        Returns
        -------
        array
            An orthonormal basis, as columns.
        """
        return parts(result.x)[0]

    def losses(self, result: Result) -> Array:
        """The variance that each group gives up against its own best subspace.

        Parameters
        ----------
        result : Result

        Returns
        -------
        array
        """
        x = self.components(result)
        return np.asarray(self.best - [inner(x, covariance @ x) for covariance in self._covariances])


def _covariance(group: Any) -> Operator:
    return aslinearoperator(group.T) @ aslinearoperator(group) / group.shape[0]


class SparsePCA(SplittingProblem):
    """Minimise −‖AX‖² / samples + weight · ‖X‖₁ over p orthonormal columns.

    Parameters
    ----------
    data : matrix
        A, dense or sparse, with a sample in each row. It is not centred.
    p : int
        The components.
    weight : float
        Of the ℓ1 norm, in units of the data squared.
    """

    alignment = Identity()

    def __init__(self, data: Any, p: int, weight: float) -> None:
        self.data = checked("data", data)
        self.manifold, self.block = Stiefel(self.data.shape[1], p), L1(weight)

    def objective(self, y: Array) -> tuple[float, Array]:
        image = self.data.T @ (self.data @ y) / self.data.shape[0]
        return -inner(y, image), -2 * image
