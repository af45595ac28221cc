"""The weighted errors of a pose graph's measurements, and the linear least-squares problems that they give."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.arrays import Array, Parts, norm
from ..statement.manifolds import Rotations
from .normal_equations import Inverse, NormalEquations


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

    @cached_property
    def equations(self) -> NormalEquations:
        return NormalEquations(self.edges, self.root_tau)

    def matrix(self) -> Any:
        """It acts on the columns of every rotation and then the positions, each as a row.

        The weight of t_0 doubles its diagonal entry in the normal equations, just as `NormalEquations` does.
        """
        n, d = self.shape
        places = np.column_stack([np.arange(d * n, dtype=np.int32).reshape(n, d), d * n + np.arange(n, dtype=np.int32)])
        columns = np.repeat(places.take(self.edges, axis=0).reshape(len(self.edges), -1), d + 1, axis=0)
        origin_weight = norm(self.root_tau[np.flatnonzero(self.edges == 0) // 2])
        starts = np.append(np.arange(0, columns.size + 1, columns.shape[1]), columns.size + 1).astype(np.int32)
        entries = np.append(self._jacobians(), origin_weight)
        matrix = sparse.csr_array((entries, np.append(columns, places[0, d]), starts), (len(starts) - 1, places.size))
        matrix.eliminate_zeros()
        return matrix

    def inverse(self) -> Inverse:
        """That of the quadratic form, with the first rotation held. A pose's rows are its columns and position."""
        return self.equations.inverse(self._jacobians())

    def chordal_rotations(self) -> Array:
        """The best matrices R_i of any kind with R_0 = I, each made a rotation."""
        n, d = self.shape
        if d == 2:  # they are then complex numbers, which halves the work
            turns = self.rotations.reshape(-1, 4) @ np.array([1, -1j, 1j, 1]) / 2
            pulled = self._pulled(turns[:, None, None]).ravel()
            first_rows = (pulled / pulled[0]).conj()
            return Rotations(d, n).nearest(np.column_stack([first_rows, 1j * first_rows]).view(float).reshape(n, 2, 2))
        pulled = self._pulled(self.rotations.swapaxes(1, 2))
        return Rotations(d, n).nearest((pulled @ np.linalg.inv(pulled[0])).swapaxes(1, 2))

    def placed(self, rotations: Array) -> Parts:
        """These rotations, with the best positions for them."""
        n = len(rotations)
        i, j = self.edges.T
        pulls = self.root_tau**2 * np.einsum("kab,kb->ak", rotations.take(i, axis=0), self.translations)
        forces = np.column_stack([np.bincount(j, pull, n) - np.bincount(i, pull, n) for pull in pulls])
        return Parts([rotations, self.equations.solve_laplacian(forces)])

    def _pulled(self, turns: Array) -> Array:
        """The blocks V_i that best meet V_j = `turns` V_i, while V_0 is pulled towards a multiple of the identity."""
        unit = np.eye(turns.shape[1])
        jacobians = self.root_kappa[:, None, None] * np.concatenate(
            [-turns, np.broadcast_to(unit, turns.shape)], axis=2
        )
        pull = np.zeros((self.shape[0], *unit.shape), turns.dtype)
        pull[0] = unit
        return self.equations.inverse(jacobians)(pull)

    def _jacobians(self) -> Array:
        """For each edge, by the columns of R_i, then t_i, the columns of R_j and t_j."""
        m, d = self.translations.shape
        jacobians = np.zeros((m, d + 1, 2, d + 1))
        jacobians[:, :d, 0, :d] = -self.root_kappa[:, None, None] * self.rotations.swapaxes(1, 2)
        jacobians[:, d, 0, :d] = -self.root_tau[:, None] * self.translations
        jacobians[:, d, 0, d] = -self.root_tau
        jacobians[:, d, 1, d] = self.root_tau
        for axis in range(d):
            jacobians[:, axis, 1, axis] = self.root_kappa
        return jacobians.reshape(m, d + 1, -1)


class GaussNewton:
    """The factors of 2JᵀJ, with J the errors' Jacobian in the positions and angles. The first angles are held."""

    def __init__(self, errors: Errors, rotations: Array) -> None:
        m, d = errors.translations.shape
        self.rotations = rotations
        self._generators = np.array([np.outer(a, b) - np.outer(b, a) for a, b in combinations(np.eye(d), 2)])
        b = d + len(self._generators)
        turned = self._tangents(rotations.take(errors.edges[:, 0], axis=0)).reshape(-1, m, d, d)
        # Turning pose j by ω_j and pose i by ω_i changes their rotation's error by about √(2κ) ‖ω_j − Aω_i‖.
        carried = _in_the_next_frame(errors.rotations, self._generators)
        turn_weight = np.sqrt(2) * errors.root_kappa
        jacobians = np.zeros((m, b, 2, b))
        jacobians[:, :d, 0, d:] = np.einsum("kmab,mb->mak", turned, -errors.root_tau[:, None] * errors.translations)
        jacobians[:, d:, 0, d:] = -turn_weight[:, None, None] * carried
        for axis in range(d):
            jacobians[:, axis, 0, axis] = -errors.root_tau
            jacobians[:, axis, 1, axis] = errors.root_tau
        for axis in range(d, b):
            jacobians[:, axis, 1, axis] = turn_weight
        self._inverse = errors.equations.inverse(jacobians.reshape(m, b, -1))

    def solve(self, rotations: Array, v: Parts) -> Parts:
        """For a tangent vector at these rotations, which should be close to the model's own."""
        n, d = v[1].shape
        tangents = self._tangents(rotations)
        torques = np.einsum("kni,ni->nk", tangents, v[0].reshape(n, -1))
        step = self._inverse(np.hstack([v[1], torques])) / 2
        return Parts([np.einsum("kni,nk->ni", tangents, step[:, d:]).reshape(n, d, d), step[:, :d]])

    def _tangents(self, rotations: Array) -> Array:
        """RG for each generator G and each R, flattened."""
        n, d, _ = rotations.shape
        return np.asarray(rotations.reshape(-1, d) @ self._generators).reshape(-1, n, d * d)


def _in_the_next_frame(rotations: Array, generators: Array) -> Array:
    """For each R, the matrix A that takes the angles of a generator G to those of RᵀGR. In the plane it is 1."""
    if len(generators) == 1:
        return np.ones((1, 1, 1))
    turned = rotations.swapaxes(1, 2)[:, None] @ generators @ rotations[:, None]
    return np.asarray(np.einsum("mkab,lab->mlk", turned, generators) / 2)
