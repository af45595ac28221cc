"""The relaxation of the projector: Hermitian Y between 0 and I with a given trace, and an entropy as its cost."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..linalg.arrays import Array, Parts, Point, adjoint, each, gaussian, hermitian, inner, like, norm, parts
from ..linalg.occupations import ENTROPIES, occupy
from ..linalg.stack import Stack
from ..validation import check_choice, check_count, check_range
from .alignments import Alignment, check_gram_memory
from .blocks import Block
from .manifolds import Manifold

EMPTY = 1e-9  # pairs of levels with less in both add nothing to a Newton step
TIED = 1e-9  # occupations that are closer have their mean slope in place of a divided difference


class Fantope(Manifold, Block):
    """The matrices with 0 ≤ Y ≤ I and Tr Y = p, at the cost −width · entropy(Y): the convex hull of the projectors.

    It can be the set of X, with the `Identity` alignment and an `Affine` block, or a block like any other.

    Parameters
    ----------
    n : int or list of int
        The size. With a list, Y has a block for each, and they share the trace: Σ_k weights_k Tr Y_k = p.
    p : float or list of float
        The trace, or one for each group of blocks.
    width : float, default 0
        Of the smearing, in the objective's units.
    entropy : {"fermi", "gaussian"}, default "fermi"
        The kind of smearing.
    weights : list of float, optional
        Of each block, in the trace and the entropy. By default they are 1.
    groups : list of int, optional
        For each block, the index of the trace that it shares. With a list of traces, by default each has its own.
    complex : bool or list of bool, default False
        Whether the entries are complex.
    """

    may_be_factor = False

    def __init__(
        self,
        n: int | Sequence[int],
        p: float | Sequence[float],
        width: float = 0.0,
        entropy: str = "fermi",
        *,
        weights: Sequence[float] | None = None,
        groups: Sequence[int] | None = None,
        complex: bool | Sequence[bool] = False,
    ) -> None:
        self._product = np.ndim(n) > 0
        self.sizes, self.traces = (list(given) if np.ndim(given) else [given] for given in tuple[Any, ...]((n, p)))
        self.weights = _for_each("weights", 1.0 if weights is None else weights, len(self.sizes))
        self.complex = _for_each("complex", complex, len(self.sizes))
        own = range(len(self.sizes)) if len(self.traces) > 1 else 0
        self.groups = _for_each("groups", own if groups is None else groups, len(self.sizes))
        self.width, self.entropy_name = width, entropy
        check_range("width", width, "[0, inf)")
        check_choice("entropy", entropy, ENTROPIES)
        for size, weight in zip(self.sizes, self.weights, strict=True):
            check_count("n", size, 1)
            check_range("each weight", weight)
        if not self.sizes or set(self.groups) != set(range(len(self.traces))):
            raise ValueError(f"each of the {len(self.traces)} traces in p needs a block, and each block one of them")
        check_gram_memory(self.sizes)
        self._weights, self._groups = (np.repeat(entries, self.sizes) for entries in (self.weights, self.groups))
        for group, trace in enumerate(self.traces):
            check_range("p", trace, f"[0, {float(self._weights[self._groups == group].sum()) * (1 + 1e-12):.14g}]")

    def __repr__(self) -> str:
        return f"Fantope({self.sizes}, {self.traces}, {self.width}, {self.entropy_name!r})"

    def entropy(self, y: Point) -> float:
        """Σ_k weights_k Tr S(Y_k), with S(y) = −y ln y − (1 − y) ln(1 − y) for "fermi"."""
        return self._entropy(np.concatenate([np.linalg.eigvalsh(part) for part in parts(y)]))

    def cost(self, y: Point) -> float:
        return -self.width * self.entropy(y) if self.width else 0.0

    def fill(self, hamiltonian: Point, rho: float = 0.0) -> "Filling":
        """The Y that minimises ⟨H, Y⟩ + cost(Y) + ρ‖Y‖²/2. With ρ = 0 it is the Fermi function of H."""
        spectra = [np.linalg.eigh(part) for part in parts(hamiltonian)]
        levels = np.concatenate([values for values, _ in spectra])
        (y, slopes), entropy = np.empty((2, len(levels))), ENTROPIES[self.entropy_name]
        for group, trace in enumerate(self.traces):
            own = self._groups == group
            y[own], slopes[own] = occupy(levels[own], self._weights[own], trace, self.width, rho, entropy)
        value = levels @ y + rho * (y @ y) / 2 - self.width * self._entropy(y)
        blocks = zip(*(np.split(flat, np.cumsum(self.sizes)[:-1]) for flat in (levels, y, slopes)), strict=True)
        filled = [_Levels(vectors, *block) for (_, vectors), block in zip(spectra, blocks, strict=True)]
        return Filling(self, hamiltonian, filled, float(value))

    def lowest(self, matrix: Point) -> Point:
        """A Y that minimises ⟨matrix, Y⟩ alone."""
        return self.with_width(0.0).fill(matrix).y

    def with_width(self, width: float) -> "Fantope":
        """A copy with another width of the smearing."""
        other = copy.copy(self)
        other.width = width
        return other

    def prox(self, v: Point, step: float) -> Point:
        return self.fill(each(hermitian, v) / -step, 1 / step).y

    def nearest(self, a: Point) -> Point:
        return self.with_width(0.0).prox(a, 1.0)

    def residual(self, x: Point, gradient: Point) -> Point:
        """The move of a proximal gradient step of unit length."""
        return x - self.prox(x - gradient, 1.0)

    def project(self, x: Point, vector: Point) -> Point:
        """On the Hermitian matrices that leave the traces as they are."""
        vector = each(hermitian, vector)
        return vector - sum(inner(unit, vector) / inner(unit, unit) * unit for unit in self.units(vector))

    def random_point(self, rng: np.random.Generator) -> Point:
        blocks = [
            np.empty((n, n), complex if kind else float) for n, kind in zip(self.sizes, self.complex, strict=True)
        ]
        matrix = gaussian(Parts(blocks) if self._product else blocks[0], rng)
        return self.nearest(matrix * (np.sqrt(sum(self.sizes)) / norm(matrix) / 2))

    def units(self, y: Point) -> list[Point]:
        """For each trace, the matrix whose product with Y it is."""
        triples = list(zip(parts(y), self.weights, self.groups, strict=True))
        return [
            like(y, (weight * (own == group) * np.eye(len(part), dtype=part.dtype) for part, weight, own in triples))
            for group in range(len(self.traces))
        ]

    def check(self, y: Point, alignment: Alignment) -> None:
        shapes, wanted = [part.shape for part in parts(y)], [(n, n) for n in self.sizes]
        if shapes != wanted:
            raise ValueError(f"the Fantope has blocks of shape {wanted}, but Y has {shapes}")

    def _entropy(self, occupations: Array) -> float:
        return float(self._weights @ ENTROPIES[self.entropy_name].value(np.clip(occupations, 0, 1)))


@dataclass(frozen=True, eq=False)
class _Levels:
    vectors: Array
    levels: Array
    occupations: Array
    slopes: Array  # −d occupation / d level, at a fixed Fermi level

    def divided_differences(self, held: Array) -> Array:
        """(y_b − y_a) / (h_a − h_b) for every a, and those b that hold something."""
        gaps, tied = self.levels[:, None] - self.levels[held], (self.slopes[:, None] + self.slopes[held]) / 2
        changes = self.occupations[held] - self.occupations[:, None]
        return np.divide(changes, gaps, out=tied, where=(np.abs(changes) > TIED) & (gaps != 0))


@dataclass(frozen=True, eq=False)
class Filling:
    """The outcome of `Fantope.fill`. `value` is the minimum."""

    fantope: Fantope
    hamiltonian: Point
    blocks: list[_Levels]
    value: float

    @cached_property
    def y(self) -> Point:
        return like(
            self.hamiltonian, (hermitian((b.vectors * b.occupations) @ adjoint(b.vectors)) for b in self.blocks)
        )

    def response(self, *stacks: Stack) -> Array:
        """−d⟨A_i, Y⟩/dt_j when Σ t_j A_j is added to H, over the matrices of all stacks."""
        fantope, count = self.fantope, sum(map(len, stacks))
        total, shifts = np.zeros((count, count)), np.zeros((len(fantope.traces), count))
        densities = np.zeros(len(fantope.traces))  # of states, at each Fermi level
        for k, (block, weight, group) in enumerate(zip(self.blocks, fantope.weights, fantope.groups, strict=True)):
            held = np.flatnonzero(is_held := block.occupations > EMPTY)
            elements = adjoint(block.vectors) @ np.concatenate([s.times(k, block.vectors[:, held]) for s in stacks])
            roots = np.sqrt(np.maximum(block.divided_differences(held), 0) * np.where(is_held, 1, 2)[:, None])
            scaled = (elements * roots).reshape(count, roots.size).view(float)
            total += scaled @ scaled.T
            shifts[group] += weight * elements[:, held, np.arange(len(held))].real @ block.slopes[held]
            densities[group] += weight**2 * block.slopes[held].sum()
        return np.asarray(total - (shifts.T / np.where(densities > 0, densities, np.inf)) @ shifts)


def _for_each(name: str, given: Any, count: int) -> list[Any]:
    if not np.ndim(given):
        return [given] * count
    if len(given) != count:
        raise ValueError(f"{name} has {len(given)} entries, but there are {count} blocks")
    return list(given)


def hull(template: Point, width: float = 0.0, entropy: str = "fermi") -> Fantope:
    """That of the projectors on points of a Stiefel manifold like this one. Each block keeps its own trace."""
    sizes, traces = zip(*(part.shape for part in parts(template)), strict=True)
    kinds = list(map(np.iscomplexobj, parts(template)))
    return Fantope(sizes if isinstance(template, Parts) else sizes[0], traces, width, entropy, complex=kinds)
