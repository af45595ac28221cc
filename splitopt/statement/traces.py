"""A linear objective over projectors, stated by its traces so that no n × n matrix is formed."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..linalg.arrays import Array, Point, inner, like, parts
from ..linalg.davidson import Basis, Lowest, lowest
from .blocks import Affine
from .manifolds import Manifold, Product, Stiefel
from .maps import Traces
from .problem import Problem, SplittingProblem


class TraceProblem(SplittingProblem):
    """Minimise constant + Y₀ subject to bounds on Y₁ … Y_m, where Y = traces(X) and X has orthonormal columns."""

    alignment: Traces
    block: Affine

    def __init__(self, manifold: Manifold, traces: Traces, constant: float, **bounds: Any) -> None:
        self.manifold, self.alignment, self.constant = manifold, traces, constant
        first, *others = np.eye(len(traces))
        self._gradient, self.block = first, Affine(others, **bounds) if others else Affine([], [])

    def objective(self, y: Array) -> tuple[float, Array]:
        return self.constant + y[0], self._gradient

    def weights(self, multipliers: Array) -> Array:
        """Of the matrices, in the Lagrangian."""
        return np.append(1.0, multipliers)

    def lowest(self, weights: Array, x: Point) -> list[Lowest]:
        """For each factor, the lowest eigenpairs of the weighted sum of its matrices. The search starts from X."""
        pairs = zip(self.alignment.forms, parts(x), strict=True)
        return [lowest(forms.matrices, weights, part) for forms, part in pairs]

    def bases(self, x: Point, rng: np.random.Generator) -> list[Basis]:
        """One for each factor, around X."""
        return [Basis(forms.matrices, part, rng) for forms, part in zip(self.alignment.forms, parts(x), strict=True)]

    def within(self, bases: Sequence[Basis], x: Point) -> Problem:
        """The small dense problem in the coordinates of these bases, with as many columns as X."""
        cost, *rows = (like(x, matrices) for matrices in zip(*(basis.projected for basis in bases), strict=True))
        pairs = zip(bases, parts(x), strict=True)
        factors = [Stiefel(basis.vectors.shape[1], part.shape[1], np.iscomplexobj(part)) for basis, part in pairs]
        block = Affine(rows, lower=self.block.lower, upper=self.block.upper) if rows else None
        manifold = Product(*factors) if self.alignment.product else factors[0]
        return Problem(lambda y: (self.constant + inner(cost, y), cost), manifold, block=block)
