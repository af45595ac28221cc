"""Principal components that are fair, or sparse. Data matrices have a sample in each row, and are used as given."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..driver.result import Result
from ..linalg.arrays import Array, Parts, Point, inner, parts
from ..statement.alignments import Identity
from ..statement.blocks import L1, Affine
from ..statement.manifolds import Product, Stiefel
from ..statement.problem import SplittingProblem
from ..validation import check_choice
from .inputs import checked


class FairPCA(SplittingProblem):
    """One subspace for several groups. A group's loss is the variance it gives up against its own best subspace.

    `criterion="equal"` minimises the loss subject to its being the same for all groups. `"minmax"` minimises the
    largest loss: it minimises t subject to loss_g ≤ t, with t held as an entry of a second, 2 × 2, projector.
    """

    def __init__(self, groups: Sequence[Any], p: int, criterion: str = "equal") -> None:
        check_choice("criterion", criterion, ("equal", "minmax"))
        data = [checked(f"groups[{g}]", group, dense=True) for g, group in enumerate(groups)]
        if len(data) < 2 or len({group.shape[1] for group in data}) > 1:
            raise ValueError("groups must hold two or more matrices with the same number of columns")
        self.manifold = subspaces = Stiefel(data[0].shape[1], p)
        self.covariances = np.array([group.T @ group / len(group) for group in data])
        self.best = np.linalg.eigvalsh(self.covariances)[:, subspaces.n - p :].sum(axis=1)
        self.gradient: Point
        if criterion == "equal":
            self.block = Affine(self.covariances[1:] - self.covariances[0], self.best[1:] - self.best[0])
            self.constant, self.gradient = self.best.mean(), -self.covariances.mean(axis=0)
        else:
            level = np.diag([2.0, -1.0]) * self.best.max()  # the range of t, with room at both ends
            self.manifold = Product(subspaces, Stiefel(2, 1))
            self.block = Affine([(covariance, level) for covariance in self.covariances], lower=self.best)
            self.constant, self.gradient = 0.0, Parts([0 * self.covariances[0], level])

    def objective(self, y: Point) -> tuple[float, Point]:
        return self.constant + inner(self.gradient, y), self.gradient

    def components(self, result: Result) -> Array:
        """An orthonormal basis of the subspace, as columns."""
        return parts(result.x)[0]

    def losses(self, result: Result) -> Array:
        return self.best - np.tensordot(self.covariances, parts(result.y)[0])


class SparsePCA(SplittingProblem):
    """Minimise −‖AX‖² / samples + weight · ‖X‖₁ over p orthonormal columns. A may be sparse."""

    alignment = Identity()

    def __init__(self, data: Any, p: int, weight: float) -> None:
        self.data = checked("data", data)
        self.manifold, self.block = Stiefel(self.data.shape[1], p), L1(weight)

    def objective(self, y: Array) -> tuple[float, Array]:
        image = self.data.T @ (self.data @ y) / self.data.shape[0]
        return -inner(y, image), -2 * image
