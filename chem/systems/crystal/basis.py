"""The AOs of every sector on a mesh: from density matrices to densities, and from loads back to matrices.

Both have the shape (channel, variable, point). The variables are ρ, and then τ where it is asked for. A load is the
derivative of an energy by such a value: a potential, times the volume of its point.

In a small block of points most AOs are smooth tails, so about a hundred span them all, however large the cell. The
work at each point is done with those alone.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import get_lapack_funcs

from ...method import Method
from ...support.arrays import Array
from ...support.threads import parallel_map
from ..grid import add_block, compact_groups
from ..space import Space
from .bloch import BlochSums
from .mesh import BLOCK_POINTS, Mesh

Output = TypeVar("Output")

EXACT = 1e-7  # the norm that an AO may lose in a block; the rounding of its square allows no less
BLOCK_VALUES = 4_000_000  # AO values in a block, at most
LEAST_POINTS = 1000
FEW = 40  # AOs; no more than these are used as they are
TERMS = ((0, 1.0), (1, 0.5), (1, 0.5), (1, 0.5))  # for χ and each ∂χ: the variable that its square enters, and how


@dataclass(frozen=True, eq=False)
class Occupied:
    """The density matrix D of one channel, and a C with D = CCᴴ if that is known. Its density is Σ D_μν χ_μ χ_ν*."""

    matrix: Array
    root: Array | None = None


BySector: TypeAlias = Sequence[Sequence[Occupied]]  # and then by channel


def occupied(space: Space, dm: Array) -> BySector:
    """From a density matrix in PySCF's shape."""
    channels = space.channels(np.asarray(dm))
    if space.spinor or (orbitals := getattr(dm, "mo_coeff", None)) is None:
        return [list(map(Occupied, matrices)) for matrices in channels]
    pairs = zip(space.split(orbitals), space.split(dm.mo_occ), strict=True)  # type: ignore[attr-defined]
    roots = [c[:, occupations > 0] * np.sqrt(occupations[occupations > 0]) for c, occupations in pairs]
    return [list(map(Occupied, matrices, roots[k :: len(channels)])) for k, matrices in enumerate(channels)]


@dataclass(frozen=True, eq=False)
class Span:
    """In one block, the AOs with the indices `functions` are `expansion @ values`, and the others vanish."""

    functions: Array
    expansion: Array
    values: Array

    @classmethod
    def of(cls, ao: Array, tolerance: float) -> "Span":
        """By a pivoted Cholesky factorisation of their Gram matrix, which picks the AOs that span the rest."""
        if len(ao) <= FEW:
            return cls(np.arange(len(ao)), np.eye(len(ao)), np.ascontiguousarray(ao))
        functions = np.flatnonzero(np.einsum("ig,ig->i", ao.conj(), ao).real > tolerance**2)
        near = ao[functions]
        if len(near) <= FEW:
            return cls(functions, np.eye(len(near)), near)
        gram = near @ near.conj().T
        factor, pivots, rank, _ = get_lapack_funcs("pstrf", (gram,))(gram, tol=tolerance**2, lower=True)
        factor = np.tril(factor[:, :rank])
        expansion = np.empty_like(factor)
        expansion[pivots - 1] = solve_triangular(factor[:rank], factor.T, trans="T", lower=True).T
        return cls(functions, expansion, near[pivots[:rank] - 1])

    @property
    def megabytes(self) -> float:
        return 1e-6 * (self.values.nbytes + self.expansion.nbytes)

    def density(self, state: Occupied) -> Array:
        if state.root is not None and state.root.shape[1] < len(self.values):
            orbitals = (state.root[self.functions].T @ self.expansion) @ self.values
            return np.asarray(np.einsum("ig,ig->g", orbitals.conj(), orbitals).real)
        local = self.expansion.conj().T @ self._applied(state)
        return np.asarray(np.einsum("ig,ig->g", (local @ self.values).conj(), self.values).real)

    def matrix(self, load: Array) -> Array:
        """Σ load χ* χᵀ, over `functions`."""
        local = (self.values.conj() * load) @ self.values.T
        return np.asarray(self.expansion.conj() @ local @ self.expansion.T)

    def by_values(self, states: Sequence[Occupied], loads: Array) -> Array:
        """The derivative of Σ loads × densities by the values of `functions`."""
        left = np.hstack([2 * self._applied(state) for state in states])
        return np.asarray(left @ np.vstack([self.values * load for load in loads]))

    def _applied(self, state: Occupied) -> Array:
        return np.asarray(state.matrix.take(self.functions, 0).take(self.functions, 1).T @ self.expansion)


class MeshBasis:
    """With `kinetic` it serves τ too. The spans of the blocks are kept while they fit in `budget` MB."""

    def __init__(
        self, method: Method, space: Space, mesh: Mesh, budget: float, kinetic: bool = False, tolerance: float = EXACT
    ) -> None:
        self.space, self.mesh, self.budget, self.kinetic = space, mesh, budget, kinetic
        self.megabytes = 0.0  # that are kept
        self._size = method.mol.nao
        self._sums = BlochSums(method, space)
        parts = sum(1 if sector.real else 2 for sector in space.sectors)
        self._tolerance = tolerance / np.sqrt(mesh.weight)
        count = int(np.clip(BLOCK_VALUES // (parts * self._size), LEAST_POINTS, BLOCK_POINTS))
        self._blocks = list(compact_groups(mesh.points.coords, np.arange(mesh.size), count))
        self._kept: dict[int, list[list[Span]]] = {}

    def densities(self, state: BySector, kinetic: bool = False) -> Array:
        def evaluate(points: Array, spans: list[list[Span]]) -> Array:
            found = np.zeros((len(state[0]), 1 + kinetic, len(points)))
            for sector, channels, own in zip(self.space.sectors, state, spans, strict=True):
                for span, (variable, factor) in zip(own, TERMS[: 1 + 3 * kinetic], strict=False):
                    found[:, variable] += [factor * sector.share * span.density(each) for each in channels]
            return found

        densities = np.empty((len(state[0]), 1 + kinetic, self.mesh.size))
        for points, found in self._map(evaluate):
            densities[..., points] = found
        return densities

    def matrices(self, loads: Array) -> list[Array]:
        """For each sector, those of every channel."""
        terms = TERMS[: 1 if loads.shape[1] == 1 else 4]

        def integrate(points: Array, spans: list[list[Span]]) -> list[tuple[int, Array, Array]]:
            return [
                (k, span.functions, np.array([span.matrix(factor * load) for load in loads[:, variable, points]]))
                for k, own in enumerate(spans)
                for span, (variable, factor) in zip(own, terms, strict=False)
            ]

        shape = len(loads), self._size, self._size
        totals = [np.zeros(shape, float if sector.real else complex) for sector in self.space.sectors]
        for _, found in self._map(integrate):
            for k, functions, matrices in found:
                add_block(totals[k], functions, matrices)
        return totals

    def derivative(self, state: BySector, loads: Array) -> Array:
        """That of Σ loads × densities by the geometry, as the AOs move."""

        def differentiate(points: Array, spans: list[list[Span]]) -> Array:
            by_sector = []
            for sector, channels, own in zip(self.space.sectors, state, spans, strict=True):
                by_values = np.zeros((len(own), self._size, len(points)), float if sector.real else complex)
                for total, span, (variable, factor) in zip(by_values, own, TERMS, strict=False):
                    total[span.functions] = span.by_values(channels, factor * sector.share * loads[:, variable, points])
                by_sector.append(by_values)
            return self._sums.derivative(self.mesh.points.coords[points], by_sector)

        return np.asarray(sum(part for _, part in self._map(differentiate)))

    def whole_megabytes(self) -> float:
        """What it would take to keep every block, judging by the first."""
        return _megabytes(self._spans(0)) * self.mesh.size / len(self._blocks[0])

    def _map(self, function: Callable[[Array, list[list[Span]]], Output]) -> Iterator[tuple[Array, Output]]:
        """Apply a function to each block's points, and its spans by sector and derivative, in parallel."""

        def apply(block: int) -> tuple[Array, Output]:
            return self._blocks[block], function(self._blocks[block], self._spans(block))

        return parallel_map(apply, range(len(self._blocks)))

    def _spans(self, block: int) -> list[list[Span]]:
        if block in self._kept:
            return self._kept[block]
        values = self._sums.values(self.mesh.points.coords[self._blocks[block]], deriv=int(self.kinetic))
        spans = [[Span.of(component, self._tolerance) for component in own] for own in values]
        if self.megabytes + _megabytes(spans) <= self.budget:
            self._kept[block] = spans
            self.megabytes += _megabytes(spans)
        return spans


def _megabytes(spans: list[list[Span]]) -> float:
    return sum(span.megabytes for own in spans for span in own)
