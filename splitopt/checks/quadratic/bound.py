"""Putting the bound together."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse

from ...driver.counting import Counted
from ...driver.result import Result
from ...linalg.arrays import EPSILON, Array, Point, adjoint, inner, norm
from ...linalg.definite import Pencil, least_shift
from ...linalg.definite.pencil import dominant_diagonal
from ...linalg.operators import Operator, added, from_products, operator
from ...linalg.probing import as_sparse
from ...statement.alignments import Gram
from ...statement.problem import SplittingProblem
from .forms import Quadratic
from .frames import Multipliers, joined, multipliers, of_frames
from .layout import Layout, layouts
from .pieces import Piece
from .weights import trace_bound

PROBED = 6000  # rows; a larger matrix that is not sparse is not found entry by entry, unless there is no other way
NOISE = 16  # a gap within this many times the rounding of the bound is as closed as it can be


@dataclass(frozen=True, eq=False)
class Bound:
    """A lower bound, and what the staircase needs to know of it."""

    value: float
    proved: bool
    rounding: float  # no gap below this can be asked for
    curvature: float  # δτ: what the bound loses because S is not positive semidefinite
    residual: float  # what it might lose only because X is not exactly stationary
    homogeneous: bool  # V times a unitary matrix is as good as V
    descents: Callable[[int], Array] = field(repr=False)  # gives up to so many further columns for V


class QuadraticDual:
    """The Lagrangian of a problem at a result's multipliers. `hint` may be the objective's matrix."""

    def __init__(self, problem: SplittingProblem, result: Result, hint: Any = None) -> None:
        self.problem = problem
        self.result = result
        self.hint = hint
        self.x = x = result.x
        self.candidates = list(layouts(problem.manifold, x))
        evaluate, alignment = Counted(problem.objective, problem), problem.alignment

        def objective(v: Point) -> tuple[float, Point]:
            value, gradient = evaluate(alignment(v))
            return value, alignment.pullback(v, gradient)

        self.objective = Quadratic(objective, x)
        if not self.objective.holds(problem.manifold):
            raise ValueError("the dual bound needs an objective of the form c + ⟨B, X⟩ + ⟨X, CX⟩, so linear in XXᴴ")
        pieces = [Piece("the block", alignment, problem.block)]
        pieces += [Piece(f"term {k}", term.alignment, term.block) for k, term in enumerate(problem.terms)]
        given = [result.multipliers, *(term.multipliers for term in result.terms)]
        self.multipliers = {piece: own for piece, own in zip(pieces, given, strict=True) if not piece.is_empty}
        self.minorants = {piece: piece.minorant(own, x) for piece, own in self.multipliers.items()}
        for piece, minorant in self.minorants.items():
            if not minorant.holds(problem.manifold):
                raise ValueError(
                    f"the dual bound needs constraints that are linear or quadratic, but {piece.name} is not"
                )

    def fits(self, layout: Layout) -> bool:
        return all(form.acts_on_columns(layout) for form in (self.objective, *self.minorants.values()))

    def require(self, layout: Layout) -> "QuadraticDual":
        """Itself, or an error if the layout does not fit."""
        if not self.fits(layout):
            raise ValueError("the objective and the constraints must treat all columns of X alike, as Tr(XᴴCX) does")
        return self

    def best(self, allowed: float) -> Bound:
        """Over the layouts that fit, until one leaves a gap within `allowed`."""
        found = []
        for layout in [*filter(self.fits, self.candidates)] or [Layout(self.x, None)]:
            found.append(self.bound(layout, allowed))
            if self.result.value - found[-1].value <= allowed:
                break
        return max(found, key=lambda bound: bound.value)

    def bound(self, layout: Layout, allowed: float, *, sharp: bool = True) -> Bound:
        """It spends no time on a gap that is smaller than `allowed`."""
        v = layout.v
        gradient = sum((form.gradient for form in self.minorants.values()), self.objective.gradient)
        own = multipliers(self.problem.manifold, layout, gradient)
        # A linear equality confines V to a subspace, which gives a better bound than its multipliers do.
        equalities = {piece: found for piece in self.minorants if (found := piece.equalities(layout))}
        others = {piece: form for piece, form in self.minorants.items() if piece not in equalities}
        forms = [self.objective, *others.values()]
        constant = sum(form.constant for form in forms)
        linear = np.sum([layout.matrix(form.linear) for form in forms], axis=0)

        weight, trace, is_bounded = self._weight(layout, own)
        probed = math.inf if dominant_diagonal(weight) is None else PROBED
        cost = self.cost_matrix(layout, probed)
        constraints = [
            form.matrix(layout, piece.guesses(self.multipliers[piece]), probed) for piece, form in others.items()
        ]
        matrix = added([cost, *constraints])
        normals = np.hstack([v[:, :0], *(found[0] for found in equalities.values())])
        targets = np.vstack([v[:0], *(found[1] for found in equalities.values())])
        own_linear = layout.matrix(self.objective.linear)

        if np.any(linear) or np.any(targets) or np.any(own_linear):
            # Further rows T = I make the problem homogeneous. The relaxation lets T be any unitary matrix.
            width, size = v.shape[1], 2 * np.linalg.norm(v, 2) ** 2 or 1.0
            reaction = np.linalg.lstsq(normals, layout.matrix(gradient) - matrix @ v - linear)[0]
            slope = adjoint(linear) @ v - adjoint(targets) @ reaction
            own = joined([own, of_frames(np.arange(width).reshape(1, 1, -1), np.eye(width), slope)])
            matrix, cost = _bordered(matrix, linear), _bordered(cost, own_linear)
            weight, trace = sparse.block_diag([weight, size * sparse.eye_array(width)], "csr"), trace + size * width
            normals, v = np.vstack([normals, -adjoint(targets)]), np.vstack([v, np.eye(width)])
        if not is_bounded:
            weight, trace = self._with_sublevel_set(weight, trace, cost)

        normals = _orthonormal(normals)
        pencil = Pencil(added([matrix, -own.matrix]), sparse.csr_array(weight), own.update.toarray(), normals)
        pencil, base = _centred(pencil, own, v, constant + own.least)
        rounding = pencil.rounding(v) + EPSILON * (abs(constant) + abs(own.least))
        room = max(allowed, NOISE * rounding)
        room = max(room - max(self.result.value - base, 0.0) - rounding, room / 4)
        shift = least_shift(pencil, room / (trace or 1.0), v, sharp=sharp)
        loss = shift.value * trace if math.isfinite(shift.value) else math.inf
        value = float(base - loss - rounding)

        def descents(count: int) -> Array:
            found, n = shift.descents(count), len(layout.v)
            return found if len(v) == n else found[:n] - layout.v @ found[n:]

        return Bound(
            value=value if is_bounded else min(value, self.result.value),
            proved=shift.proved,
            rounding=NOISE * rounding,
            curvature=loss,
            residual=norm(pencil.confined(pencil.times(v))) * math.sqrt(trace),
            homogeneous=len(v) == len(layout.v),
            descents=descents,
        )

    def cost_matrix(self, layout: Layout, probed: float = PROBED) -> Operator:
        """The objective's C, which is then the `hint`. It stays an operator if it is dense beyond `probed` rows."""
        self.hint = self.objective.matrix(layout, self._guesses(), probed)
        return self.hint

    def _guesses(self) -> Iterator[Any]:
        yield self.hint
        if (given := self.problem.quadratic_form()) is not None:
            yield operator("quadratic_form", given)
            raise ValueError("quadratic_form is not the matrix C of the objective c + ⟨B, X⟩ + Tr(VᴴCV)")
        if isinstance(self.problem.alignment, Gram):
            yield self.result.gradient

    def _weight(self, layout: Layout, own: Multipliers) -> tuple[Any, float, bool]:
        """D and τ from the constraints, and whether they bound every row of V."""
        free = own.weight.diagonal() == 0
        if not free.any():
            return own.weight, own.trace, True
        found = trace_bound(list(self.minorants), layout, free)
        if found is None or found[1] <= 0 or found[0].diagonal().real[free].min() < 0.1:
            return own.weight, own.trace, False
        return own.weight + found[0], own.trace + found[1], True

    def _with_sublevel_set(self, weight: Any, trace: float, cost: Operator) -> tuple[Any, float]:
        """Only a V that is lower than the result matters, and its objective bounds it. No block's cost is negative."""
        cost = as_sparse(cost)
        scale = 1 / (abs(cost).sum(axis=1).max() or 1.0)
        level = max(self.result.value - self.objective.constant, 0.0)
        return weight + scale * cost, trace + scale * level


def _centred(pencil: Pencil, own: Multipliers, v: Array, base: float) -> tuple[Pencil, float]:
    """With the manifold's multipliers moved alike so that Tr(VᴴSV) = 0. Otherwise the gradient that is left in a free
    factor would enter the bound to first order."""
    if not own.trace or own.weight.diagonal().all():
        return pencil, base
    excess = inner(v, pencil.times(v))
    return replace(pencil, matrix=added([pencil.matrix, -excess / own.trace * own.weight])), base + excess


def _bordered(matrix: Operator, border: Array) -> Operator:
    """[[C, B], [Bᴴ, 0]]."""
    n, width = border.shape
    if isinstance(matrix, np.ndarray):
        return np.block([[matrix, border], [adjoint(border), np.zeros((width, width))]])
    if sparse.issparse(matrix):
        return sparse.block_array(
            [[matrix, sparse.csr_array(border)], [sparse.csr_array(adjoint(border)), None]], format="csr"
        )
    return from_products(
        n + width, border.dtype, lambda v: np.vstack([matrix @ v[:n] + border @ v[n:], adjoint(border) @ v[:n]])
    )


def _orthonormal(columns: Array) -> Array:
    if not columns.size:
        return columns
    lengths = np.linalg.norm(columns, axis=0)
    return np.asarray(scipy.linalg.orth(columns / np.where(lengths > 0, lengths, 1.0), 1e-10))
