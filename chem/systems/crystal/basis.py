"""The AOs of every sector on a mesh: from density matrices to densities, and from loads back to matrices.

Matrices have the shape (sector, channel, AO, AO), and the density of D is Σ D_μν χ_μ χ_ν*. Densities and loads have
the shape (channel, variable, point). The variables are ρ, and then τ where it is asked for. A load is the derivative
of an energy by such a value: a potential, times the volume of its point.

In a small block of points most AOs are smooth tails, so about two hundred real functions span them all, however large
the cell and however many its k-points. The work at each point is done with those alone.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
from scipy.linalg import lapack, solve_triangular

from ...method import Method
from ...support.arrays import Array
from ...support.threads import parallel_map
from ..grid import add_block
from ..space import Space
from .bloch import BlochSums
from .mesh import BLOCK_POINTS, Box, Mesh

Output = TypeVar("Output")

EXACT = 1e-7  # the norm that an AO may lose in a block; the rounding of its square allows no less
BLOCK_VALUES = 2_500_000  # AO values in a block, unless that leaves it too few points
LEAST_POINTS = 1000
LARGE = 500.0  # MB; beyond it, values are kept in single precision, whose rounding is below `EXACT`
TYPICAL_RANK = 250
FEW = 40  # functions; no more than these are used as they are
STRIP = 48  # rows; a narrower product runs below the processor's speed
TERMS = ((0, 1.0), (1, 0.5), (1, 0.5), (1, 0.5))  # for χ and each ∂χ: the variable that its square enters, and how


@dataclass(frozen=True, eq=False)
class Span:
    """In one block, sector k's AOs with the indices `functions` are `expansion[k] @ values`, and the others vanish."""

    functions: Array
    expansion: Array
    stored: Array  # the values, perhaps in single precision
    gram: Array  # of the values

    @classmethod
    def of(cls, parts: Array, mixing: Array, tolerance: float, precision: type = np.float64) -> Self:
        """From the real `parts` (part, AO, point), which `mixing` (sector, part) combines."""
        functions = np.flatnonzero(np.einsum("pig,pig->pi", parts, parts).max(axis=0) > tolerance**2)
        expansion, values = _factorised(parts[:, functions].reshape(-1, parts.shape[-1]), tolerance)
        expansion = np.tensordot(mixing, expansion.reshape(len(parts), len(functions), len(values)), 1)
        stored: Array = values.astype(precision, copy=False)
        values = stored.astype(float, copy=False)
        return cls(functions, expansion, stored, values @ values.T)

    @property
    def values(self) -> Array:
        return self.stored.astype(float, copy=False)

    @property
    def megabytes(self) -> float:
        return 1e-6 * (self.stored.nbytes + self.expansion.nbytes + self.gram.nbytes)

    def densities(self, dms: Array) -> Array:
        """For each channel, summed over the sectors."""
        local = np.tensordot(self._applied(dms), self.expansion.conj(), ([0, 2], [0, 1])).real
        values = self.values
        return np.array([_quadratic_forms(matrix, values) for matrix in local])

    def matrices(self, loads: Array) -> Array:
        """Σ load χ* χᵀ over `functions`, for each sector and channel."""
        local = np.array([self._weighted_gram(load) for load in loads])
        return np.asarray(self.expansion.conj()[:, None] @ local @ self.expansion.swapaxes(1, 2)[:, None])

    def by_parts(self, dms: Array, loads: Array, mixing: Array) -> Array:
        """The derivative of Σ loads × densities by the parts of `functions`."""
        applied = 2 * np.tensordot(mixing.conj(), self._applied(dms), (0, 0)).real
        return np.tensordot(applied, self.stored * loads[:, None], ([1, 3], [0, 1]))

    def _weighted_gram(self, load: Array) -> Array:
        """Raised until it is positive, a load has a root, and the product of a matrix with itself costs half."""
        least = load.min()
        scaled = self.stored * np.sqrt(load - least)
        return np.asarray(scaled @ scaled.T + least * self.gram)

    def _applied(self, dms: Array) -> Array:
        """Σ_μ D_μν expansion_μ, with the shape (sector, channel, ν, value)."""
        near = dms if len(self.functions) == dms.shape[-1] else dms.take(self.functions, 2).take(self.functions, 3)
        return np.asarray(near.swapaxes(2, 3) @ self.expansion[:, None])


def _quadratic_forms(matrix: Array, values: Array) -> Array:
    """vᵀMv for each column v. Only the lower triangle of M + Mᵀ is multiplied, in strips."""
    triangle = np.tril(matrix + matrix.T) - np.diag(np.diag(matrix))
    total = np.zeros(values.shape[1])
    for start in range(0, len(values), STRIP):
        end = start + STRIP
        total += np.einsum("ig,ig->g", triangle[start:end, :end] @ values[:end], values[start:end])
    return total


def _factorised(rows: Array, tolerance: float) -> tuple[Array, Array]:
    """Two thin matrices whose product is this one, by a pivoted Cholesky factorisation of its smaller Gram matrix.

    The second is some of its rows, or the first some of its columns.
    """
    if len(rows) <= FEW:
        return np.eye(len(rows)), rows
    if len(rows) > rows.shape[1]:
        expansion, columns = _factorised(rows.T, tolerance)
        return columns.T, np.ascontiguousarray(expansion.T)
    factor, pivots, rank, _ = lapack.dpstrf(rows @ rows.T, tol=tolerance**2, lower=True)
    factor = np.tril(factor[:, :rank])
    expansion = np.empty_like(factor)
    expansion[pivots - 1] = solve_triangular(factor[:rank], factor.T, trans="T", lower=True).T
    return expansion, rows[pivots[:rank] - 1]


class MeshBasis:
    """With `kinetic` it serves τ too. The spans of the blocks are kept while they fit in `budget` MB."""

    def __init__(
        self, method: Method, space: Space, mesh: Mesh, budget: float, kinetic: bool = False, tolerance: float = EXACT
    ) -> None:
        self.space, self.mesh = space, mesh
        self.megabytes = 0.0  # that are kept
        self._budget = budget
        self._deriv = int(kinetic)
        self._size = method.mol.nao
        self._sums = BlochSums(method, space)
        self._shares = np.array([sector.share for sector in space.sectors])[:, None, None, None]
        self._tolerance = tolerance / np.sqrt(mesh.weight)
        self._precision = _precision(space, mesh, kinetic)
        count = int(np.clip(BLOCK_VALUES // (self._sums.mixing.shape[1] * self._size), LEAST_POINTS, BLOCK_POINTS))
        self._blocks = mesh.boxes(count)
        self._kept: dict[int, list[Span]] = {}

    def densities(self, dms: Array, kinetic: bool = False) -> Array:
        shared = self._shares * dms

        def evaluate(box: Box, spans: list[Span]) -> Array:
            found = np.zeros((dms.shape[1], 1 + kinetic, box.size))
            for span, (variable, factor) in zip(spans, TERMS[: 4 if kinetic else 1], strict=False):
                found[:, variable] += factor * span.densities(shared)
            return found

        densities = np.empty((dms.shape[1], 1 + kinetic, self.mesh.size))
        for box, found in self._map(evaluate):
            densities[..., box.indices] = found
        return densities

    def matrices(self, loads: Array) -> list[Array]:
        """A list over the sectors, in which the real ones stay real."""

        def integrate(box: Box, spans: list[Span]) -> list[tuple[Array, Array]]:
            own = loads[..., box.indices]
            terms = zip(spans, TERMS[: 4 if loads.shape[1] > 1 else 1], strict=False)
            return [(span.functions, span.matrices(factor * own[:, row])) for span, (row, factor) in terms]

        totals = np.zeros((len(self._shares), len(loads), self._size, self._size), self._sums.mixing.dtype)
        for _, found in self._map(integrate):
            for functions, matrices in found:
                for total, own in zip(totals, matrices, strict=True):
                    add_block(total, functions, own)
        return [total.real if sector.real else total for total, sector in zip(totals, self.space.sectors, strict=True)]

    def derivative(self, dms: Array, loads: Array) -> Array:
        """That of Σ loads × densities by the geometry, as the AOs move."""
        shared, mixing = self._shares * dms, self._sums.mixing

        def differentiate(box: Box, spans: list[Span]) -> Array:
            by_parts = np.zeros((len(spans), mixing.shape[1], self._size, box.size))
            for total, span, (variable, factor) in zip(by_parts, spans, TERMS, strict=False):
                total[:, span.functions] = span.by_parts(shared, factor * loads[:, variable, box.indices], mixing)
            return self._sums.derivative(box, by_parts)

        return np.asarray(sum(part for _, part in self._map(differentiate)))

    def _map(self, function: Callable[[Box, list[Span]], Output]) -> Iterator[tuple[Box, Output]]:
        """Apply a function to each block, and its spans of χ and of each ∂χ, in parallel."""

        def apply(block: int) -> tuple[Box, Output]:
            return self._blocks[block], function(self._blocks[block], self._spans(block))

        return parallel_map(apply, range(len(self._blocks)))

    def _spans(self, block: int) -> list[Span]:
        if block in self._kept:
            return self._kept[block]
        values = self._sums.values(self._blocks[block], self._deriv)
        spans = [Span.of(component, self._sums.mixing, self._tolerance, self._precision) for component in values]
        megabytes = sum(span.megabytes for span in spans)
        if self.megabytes + megabytes <= self._budget:
            self._kept[block] = spans
            self.megabytes += megabytes
        return spans


def megabytes_to_keep(space: Space, mesh: Mesh, kinetic: bool = False) -> float:
    """An estimate for all the spans of a `MeshBasis`."""
    values, expansions = _entries(space, mesh, kinetic)
    return 1e-6 * (np.dtype(_precision(space, mesh, kinetic)).itemsize * values + 8 * expansions)


def _precision(space: Space, mesh: Mesh, kinetic: bool) -> type:
    values, _ = _entries(space, mesh, kinetic)
    return np.float32 if 8e-6 * values > LARGE else np.float64


def _entries(space: Space, mesh: Mesh, kinetic: bool) -> tuple[float, float]:
    """About how many numbers the values of all spans have, and their expansions."""
    rows = sum(len(sector.overlap) * (1 if sector.real else 2) for sector in space.sectors)
    points = np.clip(BLOCK_VALUES // rows, LEAST_POINTS, BLOCK_POINTS)
    values = (4 if kinetic else 1) * mesh.size * min(rows, TYPICAL_RANK)
    return float(values), float(values * rows / points)
