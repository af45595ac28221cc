"""Block coordinate descent for a sparse quadratic objective over unit rows, as in max-cut or phase synchronisation.

With the other rows fixed, c + 2⟨B, X⟩ + Tr(XᴴCX) is linear in row i, and least at the unit vector t along
−(B_i + Σ_{j≠i} C_ij x_j). The row moves to x + ω(t − x), brought back to unit length. That is closer to t for any ω
from 1 to 2, so every sweep descends, and ω near 2 acts as momentum. Rows that share no entry of C move at once.
A sweep costs one product with C, and no step size or memory is needed.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..driver.result import Status
from ..driver.run import Iterates, Run, Solver
from ..linalg.arrays import Array, largest, norm, single
from ..statement.alignments import Identity
from ..statement.blocks import Affine
from ..statement.manifolds import Oblique
from ..statement.problem import SplittingProblem

SWEEPS = 10  # in one iteration; measuring its residuals costs as much as two of them
ITERATIONS = 300  # what is left after so many is ill-conditioned, and better served by Newton steps
DAMPING = 8.0  # 2 − ω falls as this over the number of sweeps, as Nesterov's friction does; 4 to 16 do about as well
FEWEST_ROWS = 30  # that move at once, on average; with fewer, Python's overhead outweighs the gain
MOST_ROWS = 2000  # that move at once, so that they stay in the cache meanwhile
MISMATCH = 1e-10  # relative; a gradient that differs by less from 2(B + CX) does so by rounding


def has_unit_rows_alone(problem: SplittingProblem) -> bool:
    """Whether nothing else constrains X, and the user has not said how to scale the steps."""
    is_free = isinstance(problem.block, Affine) and not (len(problem.block) or problem.terms)
    is_plain = type(problem.manifold) is Oblique and isinstance(problem.alignment, Identity)
    return is_free and is_plain and problem.preconditioner() is None


@dataclass(frozen=True, eq=False)
class RowDescent(Solver):
    """For one matrix C. It gives up if the objective is not of that form, or is slow to converge."""

    matrix: Any
    order: Array  # of the rows, group by group
    groups: list[tuple[slice, Any]]  # the places of each in that order, and its rows of −C/`unit` without the diagonal
    unit: float

    name = "coordinate descent"

    @classmethod
    def for_problem(cls, problem: SplittingProblem, matrix: Any) -> "RowDescent | None":
        """The solver, if it suits a problem whose objective has this matrix."""
        if not (has_unit_rows_alone(problem) and sparse.issparse(matrix)):
            return None
        manifold = problem.manifold
        assert isinstance(manifold, Oblique)
        if matrix.shape != (manifold.n, manifold.n) or (matrix.dtype.kind == "c" and not manifold.complex):
            return None
        pulls = sparse.csr_array(sparse.diags_array(matrix.diagonal(), dtype=matrix.dtype) - matrix)
        if (colours := _colours(pulls, manifold.n // FEWEST_ROWS)) is None:
            return None
        order = np.argsort(colours, kind="stable")
        unit = largest(pulls.data) or 1.0
        pulls = pulls[order][:, order] / unit
        ends = np.union1d(np.bincount(colours).cumsum(), np.arange(0, manifold.n, MOST_ROWS))
        return cls(matrix, order, [(slice(a, b), pulls[a:b]) for a, b in itertools.pairwise(ends)], unit)

    def iterate(self, run: Run) -> Iterates:
        point = run.measure(run.start.x, run.initial_multipliers())
        yield point
        places = np.argsort(self.order)
        rows = single(point.x).take(self.order, axis=0)
        linear = point.gradient / 2 - self.matrix @ point.x
        has_linear = norm(linear) > MISMATCH * norm(point.gradient)
        field = linear.take(self.order, axis=0) / -self.unit if has_linear else None
        for iteration in range(ITERATIONS):
            for sweep in range(iteration * SWEEPS, (iteration + 1) * SWEEPS):
                self._sweep(rows, field, 2 - DAMPING / (DAMPING + sweep + 1))
            point = run.measure(rows.take(places, axis=0), point.multipliers)
            if not iteration and norm(point.gradient / 2 - self.matrix @ point.x - linear) > MISMATCH * norm(
                point.gradient
            ):
                break
            yield replace(point, phase="sweeps")
        return Status.STALLED

    def _sweep(self, rows: Array, field: Array | None, omega: float) -> None:
        """In place. A row on which nothing pulls changes its sign, which leaves the value as it is."""
        for group, pulls in self.groups:
            moved = pulls @ rows
            if field is not None:
                moved += field[group]
            lengths = _lengths(moved)
            moved *= omega / (omega - 1) / np.where(lengths > 0, lengths, 1.0)
            moved -= rows[group]
            np.multiply(moved, 1 / _lengths(moved), out=rows[group])


def _lengths(rows: Array) -> Array:
    entries = rows.view(float)
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", entries, entries))[:, None])


def _colours(matrix: Any, most: int) -> Array | None:
    """For each row, the least number that no earlier neighbour has; or None if that takes more than `most` numbers."""
    colours: list[int] = []
    earlier = sparse.csr_array(sparse.tril(matrix, -1))
    neighbours = earlier.indices.tolist()
    for start, stop in itertools.pairwise(earlier.indptr.tolist()):
        taken = {colours[j] for j in neighbours[start:stop]}
        colour = 0
        while colour in taken:
            colour += 1
        if colour >= most:
            return None
        colours.append(colour)
    return np.array(colours)
