"""Linear equalities and inequalities on Y."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from ...errors import InfeasibleError
from ...linalg.arrays import Array, Parts, Point, parts
from ...linalg.stack import Stack, asymmetries
from ..alignments import Alignment, Gram
from .base import Block

RANK_TOLERANCE = 1e-13  # eigenvalues of the normalised Gram matrix below this share of the largest are rounding
CONFLICT = 1e-5  # smaller relative disagreements may come from nearly parallel matrices; the reach check judges them
CHECKED_AT_ONCE = 2000  # constraints; with more, a contradiction shows only as a run that does not converge
CONSISTENCY = 1e-9  # relative rounding in a symmetric matrix, or in the distance to a block


class Affine(Block):
    """⟨W_j, Y⟩ = b_j, or lower_j ≤ ⟨W_j, Y⟩ ≤ upper_j. For symmetric W_j that is Tr(W_j Y).

    The multipliers follow L = f + Σ μ_j (⟨W_j, Y⟩ − b_j): positive at an upper bound, negative at a lower one, and zero
    where a constraint is slack. Redundant constraints are valid if they agree.

    Parameters
    ----------
    W : array of shape (m, n, n), or list of matrices
        Dense or sparse, and shaped like Y. On a product manifold each entry is a list with one matrix for each factor.
    b : float or array of shape (m,), optional
        The targets. Give these or bounds.
    lower, upper : float or array of shape (m,), optional
        A bound may be infinite, as it is by default. Equal bounds make an equality.

    Raises
    ------
    InfeasibleError
        If the constraints contradict each other.
    """

    def __init__(self, W: Any, b: Any = None, *, lower: Any = None, upper: Any = None) -> None:
        self.matrices = Stack.parse(W, "W")
        if (b is None) == (lower is None and upper is None):
            raise ValueError("give either the targets b, or the bounds lower and upper")
        if b is not None:
            self.lower = self.upper = _vector("b", b, len(self))
        else:
            self.lower = _vector("lower", -np.inf if lower is None else lower, len(self), unbounded=-np.inf)
            self.upper = _vector("upper", np.inf if upper is None else upper, len(self), unbounded=np.inf)
        for j in np.flatnonzero(self.lower > self.upper):
            raise InfeasibleError(f"constraint {j} has lower = {self.lower[j]:g} above upper = {self.upper[j]:g}", [j])
        self.equality = self.lower == self.upper
        self.lengths = self.matrices.lengths + (self.matrices.lengths == 0)  # of the W_j, with 1 in place of 0
        if len(self) <= CHECKED_AT_ONCE:
            self._check_not_empty()

    def __len__(self) -> int:
        return len(self.matrices)

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        """An R of full column rank with RRᵀ the Gram matrix of the W_j at unit length, and the pseudoinverse of
        their own Gram matrix."""
        values, vectors = np.linalg.eigh(self.matrices.gram / np.outer(self.lengths, self.lengths))
        kept = values > RANK_TOLERANCE * values.max(initial=0.0)
        inverse_root = vectors[:, kept] / np.sqrt(values[kept]) / self.lengths[:, None]
        null = np.linalg.qr(vectors[:, ~kept] / self.lengths[:, None])[0]
        inverse_root -= null @ (null.T @ inverse_root)  # so that redundant constraints get the least-norm multipliers
        return vectors[:, kept] * np.sqrt(values[kept]), inverse_root @ inverse_root.T

    @property
    def _inverse(self) -> Array:
        return self._factors[1]

    def _check_not_empty(self) -> None:
        if not self.equality.all():
            self._bounded_shift(np.zeros(len(self)))
            return
        root, targets = self._factors[0], self.lower / self.lengths  # at unit length, so that units do not matter
        conflict = np.abs(targets - root @ (root.T @ targets / (root**2).sum(axis=0)))
        if conflict.max(initial=0.0) > CONFLICT * max(1.0, np.abs(targets).max(initial=0.0)):
            raise contradiction(conflict)

    def _widened(self, margin: float) -> "Affine":
        """The same matrices, with every bound moved outwards."""
        wider = copy.copy(self)
        wider.lower, wider.upper, wider.equality = self.lower - margin, self.upper + margin, np.zeros(len(self), bool)
        return wider

    def divided(self, units: Array) -> "Affine":
        """The same set, with each constraint divided by its unit."""
        other = Affine([], [])
        stack = self.matrices
        other.matrices = Stack(
            [sparse.diags_array(1 / units) @ rows for rows in stack.rows], stack.shapes, stack.product
        )
        other.lower = self.lower / units
        other.upper = self.upper / units
        other.equality = self.equality
        other.lengths = self.lengths / units
        del other._factors  # those of the empty block
        return other

    def measure(self, y: Point) -> Array:
        """The constrained quantities.

        Parameters
        ----------
        y : array or Parts

        Returns
        -------
        array
            ⟨W_j, Y⟩ for every j.
        """
        return self.matrices.apply(y)

    def project(self, y: Point) -> Point:
        """The orthogonal projection on the block.

        Parameters
        ----------
        y : array or Parts

        Returns
        -------
        array or Parts
            The closest point that meets the constraints.
        """
        return self.resolve(y, 1.0)[0]

    def project_tangent(self, z: Point) -> Point:
        """The orthogonal projection on the directions that change no constraint.

        Parameters
        ----------
        z : array or Parts
            Shaped like Y.

        Returns
        -------
        array or Parts
            The closest matrix with ⟨W_j, Z⟩ = 0 for every j.
        """
        return z - self.matrices.combine(self._inverse @ self.measure(z))

    def prox(self, v: Point, step: float) -> Point:
        return self.project(v)

    def resolve(self, v: Point, step: float) -> tuple[Point, Array]:
        values = self.measure(v)
        shift = self._inverse @ (values - self.lower) if self.equality.all() else self._bounded_shift(values)
        return v - self.matrices.combine(shift), shift / step

    def _bounded_shift(self, values: Array) -> Array:
        """The ν for which V − Σ ν_j W_j is the projection: a least-distance problem, solved through its NNLS dual."""
        excess = np.concatenate([values - self.upper, self.lower - values]) / np.tile(self.lengths, 2)
        size, finite = excess.max(initial=0.0), np.isfinite(excess)
        if size <= 0:
            return np.zeros(len(self))
        root = self._factors[0]
        system = np.vstack([np.hstack([root.T, -root.T]), excess / size])
        weights = np.zeros(len(excess))
        weights[finite], distance = nnls(system[:, finite], np.eye(len(system))[-1], maxiter=30 * len(excess))
        above, below = np.split(weights, 2)
        if distance < CONSISTENCY:
            raise contradiction(above + below)
        return (above - below) * size / distance**2 / self.lengths

    def subgradient(self, multipliers: Array) -> Point:
        return self.matrices.combine(multipliers)

    def zero_multipliers(self, y: Point) -> Array:
        return np.zeros(len(self))

    def targets(self, values: Array, multipliers: Array) -> Array:
        """Where each value should be: on the bound that its multiplier's sign selects, else between the two."""
        bound = np.where(multipliers > 0, self.upper, self.lower)
        return np.where(multipliers == 0, np.clip(values, self.lower, self.upper), bound)

    def violation(self, y: Point, multipliers: Array) -> float:
        if not len(self):
            return 0.0
        values = self.measure(y)
        return float(np.abs(values - self.targets(values, multipliers)).max(initial=0.0))

    def violation_in(self, y: Point, multipliers: Array, unit: float) -> float:
        return self.violation(y, multipliers)

    def own_point(self, y: Point, multipliers: Array, step: float = 1.0) -> Point:
        return self.project(y)

    def distance(self, y: Point, multipliers: Array, step: float) -> float:
        values = self.measure(y)
        return float((np.abs(values - self.targets(values, multipliers)) / self.lengths).max(initial=0.0))

    def check(self, y: Point, alignment: Alignment) -> None:
        stack, shapes = self.matrices, [part.shape for part in parts(y)]
        if len(stack) and (stack.shapes != shapes or stack.product != isinstance(y, Parts)):
            given = stack.shapes if stack.product else stack.shapes[0]
            wanted = shapes if isinstance(y, Parts) else shapes[0]
            raise ValueError(f"the matrices in W have shape {given}, but Y has shape {wanted}")
        gram = isinstance(alignment, Gram)
        for rows, part in zip(stack.rows, parts(y), strict=False):
            if np.iscomplexobj(rows) and not np.iscomplexobj(part):
                raise ValueError("W is complex but the manifold is real; pass complex=True to the manifold")
            for j in np.flatnonzero(asymmetries(rows, len(part)) > CONSISTENCY * self.lengths) if gram else ():
                raise ValueError(f"W[{j}] is not symmetric (Hermitian), as it must be with the Gram alignment")


def contradiction(weights: Array) -> InfeasibleError:
    """The error for constraints that a combination with these weights proves to be in conflict."""
    involved = np.flatnonzero(np.abs(weights) > 1e-6 * np.abs(weights).max())
    if len(involved) == 1:
        return InfeasibleError(f"constraint {involved[0]} cannot hold", involved.tolist())
    return InfeasibleError(f"constraints {', '.join(map(str, involved))} contradict each other", involved.tolist())


def _vector(name: str, value: Any, m: int, unbounded: float = 0.0) -> Array:
    if np.asarray(value).dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers")
    vector = np.array(value, dtype=float)
    if vector.shape not in ((), (m,)):
        raise ValueError(f"{name} has shape {vector.shape}, but W holds {m} matrices")
    if not (np.isfinite(vector) | (vector == unbounded)).all():
        raise ValueError(f"{name} has entries that are not finite")
    return np.broadcast_to(vector, (m,)).copy()
