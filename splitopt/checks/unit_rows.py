"""A lower bound for c + Tr(XᴴCX) over unit rows, as in max-cut: the dual of the semidefinite relaxation.

For any diagonal Λ, every feasible X has a value of at least c + Tr Λ + n · min(0, λ_min(C − Λ)), whatever its rank.
Linear constraints on XXᴴ add their multipliers to C. A constraint QX = 0 confines C − Λ to the null space of Q.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..driver.run import Counted
from ..linalg.arrays import Array, gaussian, inner, norm
from ..linalg.davidson import lowest
from ..linalg.operators import from_products
from ..statement.alignments import Gram, Identity
from ..statement.blocks import Affine
from ..statement.problem import SplittingProblem
from .duals import Dual

ROUNDING = 1e-9  # relative, in the tests of the problem's form
RANK = 1e-3  # directions of X below this share of the largest are not yet part of the null space of C − Λ


def unit_row_bound(problem: SplittingProblem, x: Array, mu: Array) -> float:
    """With the Λ that makes X stationary."""
    block = problem.block
    if problem.terms or not (isinstance(block, Affine) and isinstance(problem.alignment, Gram | Identity)):
        raise ValueError(
            "the dual bound for unit rows needs the Gram or Identity alignment, an Affine block and no terms"
        )
    if isinstance(problem.alignment, Gram):
        dual = Dual(problem, x)
        matrix = dual.matrix + block.subgradient(mu)
        diagonal = _row_products(x, matrix @ x)
        constant, terms = dual.constant - mu @ block.targets(0 * mu, mu), [matrix, sparse.diags_array(diagonal)]
    else:
        constant, times = _quadratic_form(problem, x)
        project, diagonal = _null_space(block, x), _row_products(x, times(x) + block.subgradient(mu) / 2)
        products = (lambda v: project(times(project(v))), lambda v: project(diagonal[:, None] * project(v)))
        terms = [from_products(len(x), x.dtype, _any_width(product, x)) for product in products]
    directions, sizes, _ = np.linalg.svd(x, full_matrices=False)
    found = lowest(terms, np.array([1.0, -1.0]), directions[:, sizes > RANK * sizes[0]], accuracy=1e-10)
    return float(constant + diagonal.sum() + len(x) * min(0.0, found.levels[0] - found.error))


def _quadratic_form(problem: SplittingProblem, x: Array) -> tuple[float, Callable[[Array], Array]]:
    """c, and the product with C of a matrix shaped like X."""
    evaluate = Counted(problem.objective, problem)

    def times(v: Array) -> Array:
        return np.asarray(evaluate(v)[1] / 2)

    if not _acts_on_columns(times, x):
        raise ValueError("the dual bound for unit rows needs an objective of the form c + Tr(XᵀCX)")
    return evaluate(x)[0] - inner(x, times(x)), times


def _null_space(block: Affine, x: Array) -> Callable[[Array], Array]:
    if not len(block):
        return lambda v: v
    if block.lower.any() or block.upper.any() or not _acts_on_columns(block.project_tangent, x):
        raise ValueError("with the Identity alignment, the dual bound for unit rows takes only constraints QX = 0")
    return block.project_tangent


def _acts_on_columns(function: Callable[[Array], Array], x: Array) -> bool:
    """Whether it multiplies from the left by a matrix, as far as random arguments can show."""
    rng = np.random.default_rng(0)
    u, v, mixing = gaussian(x, rng), gaussian(x, rng), gaussian(np.empty((x.shape[1],) * 2, x.dtype), rng)
    expected = function(u) @ mixing + function(v)
    return norm(function(u @ mixing + v) - expected) <= ROUNDING * norm(expected)


def _any_width(function: Callable[[Array], Array], x: Array) -> Callable[[Array], Array]:
    """For a function that takes only as many columns as X has."""

    def times(v: Array) -> Array:
        padded = np.pad(v, ((0, 0), (0, -v.shape[1] % x.shape[1]))).astype(x.dtype)
        return np.hstack([function(piece) for piece in np.hsplit(padded, padded.shape[1] // x.shape[1])])[
            :, : v.shape[1]
        ]

    return times


def _row_products(a: Array, b: Array) -> Array:
    return np.asarray((a.conj() * b).real.sum(axis=1))
