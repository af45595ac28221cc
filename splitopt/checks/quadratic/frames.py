"""The multipliers of a manifold's own constraints, as a matrix that acts on the columns of V."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ...linalg.arrays import Array, Point, adjoint, hermitian, parts
from ...linalg.probing import as_sparse
from ...statement.manifolds import Euclidean, GeneralisedStiefel, Manifold, Oblique, Rotations, Sphere, Stiefel
from .layout import Layout

FOLDED = 100  # rows; up to here a matrix of a stack gets a dense block, and beyond it a term of low rank


@dataclass(frozen=True, eq=False)
class Multipliers:
    """On the manifold, Tr(Vᴴ(`matrix` − UUᴴ)V) ≥ `least` with U the `update`, and Tr(Vᴴ `weight` V) = `trace`."""

    matrix: Any
    update: Any
    least: float
    weight: Any
    trace: float


def multipliers(manifold: Manifold, layout: Layout, gradient: Point) -> Multipliers:
    """Those that make the layout's template stationary, as far as it is. `gradient` is half the Lagrangian's."""
    found = []
    for k, (factor, part, slope) in enumerate(
        zip(manifold.factors, parts(layout.template), parts(gradient), strict=True)
    ):
        own = _of_factor(factor, part.shape, layout.axis(k), layout.rows_of(k, part), layout.rows_of(k, slope))
        found.append(_as_real(own) if layout.axes is None and np.iscomplexobj(part) else own)
    return joined(found)


def joined(found: list[Multipliers]) -> Multipliers:
    if len(found) == 1:
        return found[0]
    return Multipliers(
        matrix=sparse.block_diag([each.matrix for each in found], "csr"),
        update=sparse.block_diag([each.update for each in found], "csr"),
        least=sum(each.least for each in found),
        weight=sparse.block_diag([each.weight for each in found], "csr"),
        trace=sum(each.trace for each in found),
    )


def is_subspace(factor: Manifold, axis: int | None) -> bool:
    """Whether the columns of V are orthonormal vectors, so that one more of them makes another problem."""
    tall = isinstance(factor, GeneralisedStiefel) or (isinstance(factor, Stiefel) and factor.n > factor.p)
    return tall and axis == -1


def _of_factor(factor: Manifold, shape: tuple[int, ...], axis: int | None, v: Array, g: Array) -> Multipliers:
    n = len(v)
    if isinstance(factor, Euclidean) or not v.size:
        return Multipliers(sparse.csr_array((n, n)), sparse.csr_array((n, 0)), 0.0, sparse.csr_array((n, n)), 0.0)
    if is_subspace(factor, axis):
        weight = as_sparse(factor.B) if isinstance(factor, GeneralisedStiefel) else sparse.eye_array(n, format="csr")
        return of_subspaces(v.reshape(-1, *shape[-2:]), g.reshape(-1, *shape[-2:]), weight)
    rows = np.arange(n)
    if isinstance(factor, Sphere):
        return of_frames(rows.reshape(1, n, 1), v, g)
    if isinstance(factor, Oblique):
        return of_frames(rows.reshape(shape[0], -1, 1), v, g)
    if isinstance(factor, Stiefel | Rotations):
        return of_frames(rows.reshape(-1, shape[-2] if axis is None else 1, shape[-1]), v, g)
    raise ValueError("on a GeneralisedStiefel manifold the dual bound needs an objective of the form c + Tr(XᴴCX)")


def of_frames(rows: Array, v: Array, g: Array) -> Multipliers:
    """For constraints Σ_l ⟨V[rows[k, l, a]], V[rows[k, l, b]]⟩ = δ_ab, with a Hermitian Λ for each k."""
    count, length, size = rows.shape
    lambdas = hermitian(np.einsum("klar,klbr->kab", g[rows], v[rows].conj()))
    entries, first, second = np.broadcast_arrays(lambdas[:, None], rows[..., None], rows[:, :, None])
    n = count * length * size
    matrix = sparse.csr_array((entries.ravel(), (first.ravel(), second.ravel())), (n, n))
    least = float(np.einsum("kaa->", lambdas).real)
    return Multipliers(matrix, sparse.csr_array((n, 0)), least, sparse.eye_array(n, format="csr"), count * size)


def of_subspaces(x: Array, g: Array, weight: Any) -> Multipliers:
    """XᴴBX = I also gives XXᴴ ⪯ B⁻¹. With σ the top of Λ, M = σB − BX(σ − Λ)XᴴB then yields Ky Fan's bound."""
    count, n, p = x.shape
    levels, turns = np.linalg.eigh(hermitian(adjoint(x) @ g))
    top = levels[:, -1:]
    columns = (weight @ x.reshape(-1, p)).reshape(x.shape) @ (turns * np.sqrt(top - levels)[:, None])
    update = sparse.csr_array(sparse.bsr_array((columns, np.arange(count), np.arange(count + 1))))
    matrix = sparse.diags_array(np.repeat(top, n)) @ weight
    found = Multipliers(matrix, update, float(levels.sum()), weight, count * p)
    return found if n > FOLDED else replace(found, matrix=matrix - update @ update.conj().T, update=update[:, :0])


def _as_real(own: Multipliers) -> Multipliers:
    """For real and imaginary parts in turn."""

    def doubled(matrix: Any) -> Any:
        return sparse.csr_array(sparse.kron(matrix.real, np.eye(2)) + sparse.kron(matrix.imag, [[0, -1], [1, 0]]))

    update = sparse.csr_array((2 * own.matrix.shape[0], 0))
    return replace(own, matrix=doubled(own.matrix), update=update, weight=doubled(own.weight))
