"""The weighted errors of a pose graph's measurements, and the linear least-squares problems that they give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..linalg.arrays import Array, Parts
from ..statement.manifolds import Rotations

Rows: TypeAlias = Sequence[tuple[Any, Any]]  # pairs of columns and entries; the last axis runs along a row


@dataclass(frozen=True, eq=False)
class Errors:
    """√κ(R_j − R_i R_ij) and √τ(t_j − t_i − R_i t_ij) for each edge, and a multiple of t_0."""

    edges: Array
    rotations: Array
    translations: Array
    root_kappa: Array
    root_tau: Array

    @property
    def shape(self) -> tuple[int, int]:
        """The number of poses, and the dimension."""
        return int(self.edges.max()) + 1, self.translations.shape[1]

    @property
    def origin_weight(self) -> float:
        return float(self.root_tau.mean())

    def matrix(self) -> Any:
        """It acts on the columns of every rotation and then the positions, each as a row."""
        n, d = self.shape
        lever = (d * self.edges[:, :1] + np.arange(d), -self.root_tau[:, None] * self.translations)
        return by_rows(d * n + n, self._turns(), [lever, self._moves(d * n)], [([d * n], [self.origin_weight])])

    def chordal_rotations(self) -> Array:
        """The best matrices R_i of any kind with R_0 = I, each made a rotation."""
        n, d = self.shape
        pulled = inverse_of(by_rows(d * n, self._turns()), held=d)(np.eye(d * n, d))
        rough = pulled @ np.linalg.inv(pulled[:d])
        return Rotations(d, n).nearest(rough.reshape(n, d, d).swapaxes(1, 2))

    def placed(self, rotations: Array) -> Parts:
        """These rotations, with the best positions for them."""
        moves = by_rows(len(rotations), [self._moves(0)])
        wanted = self.root_tau[:, None] * np.einsum("kab,kb->ka", rotations[self.edges[:, 0]], self.translations)
        return Parts([rotations, inverse_of(moves, held=1)(moves.T @ wanted)])

    def _turns(self) -> Rows:
        d = self.translations.shape[1]
        i, j = d * self.edges.T[:, :, None, None]
        weight, axis = self.root_kappa[:, None, None], np.arange(d)
        return [(i + axis, -weight * self.rotations.swapaxes(1, 2)), (j + axis[:, None], weight)]

    def _moves(self, first_column: int) -> tuple[Array, Array]:
        return first_column + self.edges, np.outer(self.root_tau, [-1.0, 1.0])


class GaussNewton:
    """The factors of 2JᵀJ, with J the errors' Jacobian in the angles and positions. The first angles are held."""

    def __init__(self, errors: Errors, rotations: Array) -> None:
        n, d = errors.shape
        generators = np.array([np.outer(a, b) - np.outer(b, a) for a, b in combinations(np.eye(d), 2)])
        k = len(generators)
        self.rotations = rotations
        self._generators = generators.reshape(k, d * d)
        i, j = errors.edges.T[:, :, None, None]
        angles, axis = np.arange(k), np.arange(d)[:, None]
        # Turning pose j by ω_j and pose i by ω_i changes their rotation's error by about √(2κ) ‖ω_j − Aω_i‖.
        carried = _in_the_next_frame(errors.rotations, generators)
        weight = np.sqrt(2) * errors.root_kappa[:, None, None]
        turns = [(k * i + angles, -weight * carried), (k * j + angles[:, None], weight)]
        weight = errors.root_tau[:, None, None]
        levers = rotations[errors.edges[:, 0]] @ np.einsum("kab,mb->mak", generators, errors.translations)
        first = k * n + axis
        shifts = [(k * i + angles, -weight * levers), (first + d * i, -weight), (first + d * j, weight)]
        origin = [(first, [errors.origin_weight])]
        self._inverse = inverse_of(by_rows((k + d) * n, turns, shifts, origin), held=k)

    def solve(self, rotations: Array, v: Parts) -> Parts:
        """For a tangent vector at these rotations, which should be close to the model's own."""
        torques = np.einsum("nba,nbc->nac", rotations, v[0]).reshape(len(rotations), -1) @ self._generators.T
        step = self._inverse(np.append(torques, v[1])) / 2
        turns = step[: torques.size].reshape(torques.shape) @ self._generators
        return Parts([rotations @ turns.reshape(rotations.shape), step[torques.size :].reshape(v[1].shape)])


def _in_the_next_frame(rotations: Array, generators: Array) -> Array:
    """For each R, the matrix A that takes the angles of a generator G to those of RᵀGR. In the plane it is 1."""
    if len(generators) == 1:
        return np.ones((1, 1, 1))
    turned = rotations.swapaxes(1, 2)[:, None] @ generators @ rotations[:, None]
    return np.asarray(np.einsum("mkab,lab->mlk", turned, generators) / 2)


def by_rows(width: int, *groups: Rows) -> Any:
    """A sparse matrix from groups of rows, within each of which all rows have equally many entries."""
    columns: list[Array] = []
    entries: list[Array] = []
    lengths = [np.zeros(1, int)]
    for group in groups:
        pairs = [np.broadcast_arrays(*pair) for pair in group]
        rows = np.broadcast_shapes(*(own.shape[:-1] for own, _ in pairs))
        for found, pieces in zip((columns, entries), zip(*pairs, strict=True), strict=True):
            found.append(np.concatenate([np.broadcast_to(a, (*rows, a.shape[-1])) for a in pieces], axis=-1))
        lengths.append(np.full(np.prod(rows, dtype=int), columns[-1].shape[-1]))
    starts = np.concatenate(lengths).cumsum().astype(np.int32)
    data, indices = np.concatenate(entries, axis=None), np.concatenate(columns, axis=None).astype(np.int32)
    return sparse.csr_array((data, indices, starts), (len(starts) - 1, width))


def inverse_of(matrix: Any, held: int) -> Callable[[Array], Array]:
    """That of AᵀA, with its first `held` diagonal entries doubled, which removes a freedom of the whole graph."""
    normal = sparse.csc_array(matrix.T @ matrix)
    for k in range(held):
        column = slice(normal.indptr[k], normal.indptr[k + 1])
        normal.data[column][normal.indices[column] == k] *= 2
    settings = {"diag_pivot_thresh": 0.0, "relax": 1, "panel_size": 1, "options": {"SymmetricMode": True}}
    return splu(normal, "MMD_AT_PLUS_A", **settings).solve
