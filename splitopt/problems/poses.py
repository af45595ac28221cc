"""Pose-graph optimisation, in the form of SE-Sync (Rosen, Carlone, Bandeira and Leonard, 2019)."""

import copy
import os
from collections.abc import Callable
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ..driver.result import Result
from ..linalg.arrays import Array, Parts, inner, norm
from ..statement.alignments import Identity
from ..statement.manifolds import Euclidean, Product, Rotations, Stiefel
from ..statement.problem import Hessian, Preconditioner, SplittingProblem
from ..validation import check_count
from .g2o import line_error, read_g2o

ORTHOGONAL = 1e-3  # how far a measured rotation, written with few digits, may be from one
STALE = 0.2  # about the root mean square angle, in radians, by which poses turn before their model is made afresh


class PoseGraph(SplittingProblem):
    """Find rotations R_i and positions t_i from measurements of some poses relative to others.

    It minimises Σ κ‖R_j − R_i R_ij‖² + τ‖t_j − t_i − R_i t_ij‖² over the edges (i, j). X is `Parts` of the rotations,
    of shape (n, d, d), and the positions, of shape (n, d). A further term, which is zero at the minimum, holds the
    first position at the origin. `solve` starts from the chordal relaxation.

    Parameters
    ----------
    edges : array of int, shape (m, 2)
        The numbers (i, j) of the poses that each measurement joins. They need not be consecutive.
    rotations : array, shape (m, d, d)
        R_ij, with d = 2 or 3. In the plane it may also be m angles, in radians.
    translations : array, shape (m, d)
        t_ij: the position of pose j in the frame of pose i, in any one unit of length.
    rotation_weights, translation_weights : float or array of shape (m,)
        κ, and τ in that unit to the power −2.

    Attributes
    ----------
    ids : array
        The numbers of the poses, in the rising order in which X holds them.
    edges : array
        The edges, as places in X.

    Examples
    --------
    >>> graph = PoseGraph.from_g2o("intel.g2o")
    >>> found = staircase(graph.at_rank, rank=graph.dimension)
    >>> rotations, positions = graph.poses(found.result)
    """

    alignment = Identity()

    def __init__(
        self, edges: Any, rotations: Any, translations: Any, rotation_weights: Any = 1.0, translation_weights: Any = 1.0
    ) -> None:
        edges, rotations, translations = _checked(edges, rotations, translations)
        kappa = _weights("rotation_weights", rotation_weights, len(edges))
        tau = _weights("translation_weights", translation_weights, len(edges))
        if (apart := _first_apart(edges)) is not None:
            raise ValueError(f"edge {apart}: {_disconnected(edges, apart)}")
        self.ids, places = np.unique(edges, return_inverse=True)
        self.edges = places.reshape(-1, 2)
        self.dimension = self._rank = d = translations.shape[1]
        self.manifold = Product(Rotations(d, len(self.ids)), Euclidean(len(self.ids), d))
        self._misfit = _misfit(self.edges, rotations, translations, kappa, tau)
        self._transposed = sparse.csr_array(self._misfit.T)
        self._form = self._transposed @ self._misfit

    @classmethod
    def from_g2o(cls, path: str | os.PathLike[str]) -> "PoseGraph":
        """Read the `EDGE_SE2` or `EDGE_SE3:QUAT` lines of a g2o file.

        As in SE-Sync, τ is the harmonic mean of the eigenvalues of the information matrix's translation block. κ is
        that of its rotation block, halved in three dimensions.

        Parameters
        ----------
        path : str or path

        Raises
        ------
        ValueError
            If the file is broken, with the number of the line.
        """
        read = read_g2o(path)
        if (apart := _first_apart(read.edges)) is not None:
            raise line_error(path, read.lines[apart], _disconnected(read.edges, apart))
        return cls(read.edges, read.rotations, read.translations, read.rotation_weights, read.translation_weights)

    def at_rank(self, rank: int) -> "PoseGraph":
        """The relaxation for `staircase`, in which poses have `rank` rows. At rank d it is the problem itself."""
        check_count("rank", rank, self.dimension)
        n, d = len(self.ids), self.dimension
        lifted = copy.copy(self)
        lifted._rank = rank
        lifted.manifold = Product(Rotations(d, n) if rank == d else Stiefel(rank, d, count=n), Euclidean(n, rank))
        return lifted

    def objective(self, y: Parts) -> tuple[float, Parts]:
        misfit = self._misfit @ self._matrix(y)
        return inner(misfit, misfit), self._parts(self._transposed @ (2 * misfit))

    def hessian(self) -> Hessian:
        return lambda _, v: self._parts(2 * (self._form @ self._matrix(v)))

    def quadratic_form(self) -> Any:
        return self._form

    def preconditioner(self) -> Preconditioner:
        """The inverse of the Gauss–Newton matrix. In a relaxation it is that of the Euclidean Hessian."""
        if self._rank > self.dimension:
            return lambda _, v: self._parts(self._inverse(self._matrix(v)))
        model = self._first_model

        def precondition(x: Parts, v: Parts) -> Parts:
            nonlocal model
            if norm(x[0] - model.rotations) > STALE * norm(x[0]):
                model = _GaussNewton(self._misfit, x[0])
            return model.solve(x[0], v)

        return precondition

    def guess(self) -> Parts:
        """The chordal start: the best matrices R_i of any kind with R_0 = I, each made a rotation."""
        rotations, positions = self._chordal
        more = self._rank - self.dimension
        return Parts([np.pad(rotations, ((0, 0), (0, more), (0, 0))), np.pad(positions, ((0, 0), (0, more)))])

    def poses(self, result: Result) -> Parts:
        """The rotations and the positions of a result at any rank, in the frame of the first pose.

        A result of a higher rank is rounded to the nearest rotations. If `objective` then gives the certificate's
        bound, these poses are the global minimum. If not, the relaxation is not tight: use them to start `solve`.
        """
        d, frames = self.dimension, result.x[0]
        axes = np.linalg.eigh(np.einsum("nij,nkj->ik", frames, frames))[1][:, -d:]
        if np.sign(np.linalg.det(axes.T @ frames)).sum() < 0:
            axes[:, 0] *= -1
        rotations = Rotations(d, len(frames)).nearest(axes.T @ frames)
        return self._placed(rotations[0].T @ rotations)

    def _placed(self, rotations: Array) -> Parts:
        """With the best positions for these rotations."""
        split = rotations.shape[0] * self.dimension
        pull = self._form[split:, :split] @ rotations.swapaxes(1, 2).reshape(split, -1)
        return Parts([rotations, -_inverse_of(self._form[split:, split:])(pull)])

    @cached_property
    def _chordal(self) -> Parts:
        n, d = len(self.ids), self.dimension
        turns = self._misfit[: d * len(self.edges), : d * n]
        form = sparse.csr_array(turns.T @ turns)
        rough = np.vstack([np.eye(d), -_inverse_of(form[d:, d:])(form[:d, d:].toarray().T)])
        return self._placed(Rotations(d, n).nearest(rough.reshape(n, d, d).swapaxes(1, 2)))

    @cached_property
    def _first_model(self) -> "_GaussNewton":
        return _GaussNewton(self._misfit, self._chordal[0])

    @cached_property
    def _inverse(self) -> Callable[[Array], Array]:
        """Of the Euclidean Hessian, with the first rotation held: without noise, turning all poses costs nothing."""
        held = self._form.diagonal() * (np.arange(self._form.shape[0]) < self.dimension)
        return _inverse_of(2 * (self._form + sparse.diags_array(held)))

    def _matrix(self, x: Parts) -> Array:
        """The columns of every rotation and then the positions, each as a row."""
        return np.concatenate([x[0].swapaxes(1, 2).reshape(-1, x[1].shape[1]), x[1]])

    def _parts(self, matrix: Array) -> Parts:
        n = len(self.ids)
        return Parts([matrix[:-n].reshape(n, self.dimension, -1).swapaxes(1, 2), matrix[-n:]])


class _GaussNewton:
    """The factors of 2JᵀJ, with J the misfit's Jacobian in the angles and positions. The first angles are held."""

    def __init__(self, misfit: Any, rotations: Array) -> None:
        n, d, _ = rotations.shape
        pairs = [np.outer(a, b) - np.outer(b, a) for a, b in combinations(np.eye(d), 2)]
        self.rotations = rotations
        self._generators = np.reshape(pairs, (len(pairs), d * d))
        turned = np.einsum("nab,kbc->ncak", rotations, pairs).reshape(n, d * d, len(pairs))
        tangents = sparse.bsr_array((turned, np.arange(n), np.arange(n + 1))).tocsr()
        each_column = sparse.kron(misfit, np.eye(d), format="csr")
        each_column.eliminate_zeros()
        jacobian = sparse.hstack([each_column[:, : n * d * d] @ tangents, each_column[:, n * d * d :]], format="csc")
        normal = 2 * (jacobian.T @ jacobian)
        held = normal.diagonal() * (np.arange(normal.shape[0]) < len(pairs))
        self._inverse = _inverse_of(normal + sparse.diags_array(held))

    def solve(self, rotations: Array, v: Parts) -> Parts:
        torques = (rotations.swapaxes(1, 2) @ v[0]).reshape(len(rotations), -1) @ self._generators.T
        angles, shifts = np.split(self._inverse(np.append(torques, v[1])), [torques.size])
        turns = (angles.reshape(torques.shape) @ self._generators).reshape(rotations.shape)
        return Parts([rotations @ turns, shifts.reshape(v[1].shape)])


def _misfit(edges: Array, rotations: Array, translations: Array, kappa: Array, tau: Array) -> Any:
    """The sparse matrix that gives the weighted errors: d rows for each rotation, one for each translation, and t_0."""
    (m, d), n = translations.shape, edges.max() + 1
    i, j, axis = edges[:, :1], edges[:, 1:], np.arange(d)
    turn_rows, shift_rows = d * np.arange(m)[:, None] + axis, d * m + np.arange(m)[:, None]
    root_kappa, root_tau = np.sqrt(kappa)[:, None], np.sqrt(tau)[:, None]
    blocks = [
        (turn_rows, d * j + axis, root_kappa),
        (turn_rows[:, None], (d * i + axis)[..., None], -root_kappa[..., None] * rotations),
        (shift_rows, d * n + j, root_tau),
        (shift_rows, d * n + i, -root_tau),
        (shift_rows, d * i + axis, -root_tau * translations),
        (d * m + m, d * n, np.median(root_tau)),
    ]
    spread = [np.broadcast_arrays(*block) for block in blocks]
    rows, columns, entries = (np.concatenate([block[k].ravel() for block in spread]) for k in range(3))
    return sparse.csr_array((entries, (rows, columns)), (d * m + m + 1, d * n + n))


def _inverse_of(matrix: Any) -> Callable[[Array], Array]:
    """Of a positive definite matrix."""
    options = {"SymmetricMode": True}
    return splu(
        sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, relax=1, panel_size=1, options=options
    ).solve


def _checked(edges: Any, rotations: Any, translations: Any) -> tuple[Array, Array, Array]:
    edges, rotations, translations = (
        np.asarray(edges),
        _real("rotations", rotations),
        _real("translations", translations),
    )
    if edges.ndim != 2 or edges.shape[1] != 2 or not len(edges) or edges.dtype.kind not in "iu":
        raise ValueError(f"edges must be integers of shape (m, 2), not {edges.dtype} of shape {edges.shape}")
    if translations.shape not in ((len(edges), 2), (len(edges), 3)):
        raise ValueError(f"translations has shape {translations.shape}, expected ({len(edges)}, 2 or 3)")
    m, d = translations.shape
    if d == 2 and rotations.shape == (m,):
        cos, sin = np.cos(rotations), np.sin(rotations)
        rotations = np.stack([cos, -sin, sin, cos], axis=1).reshape(m, 2, 2)
    if rotations.shape != (m, d, d):
        raise ValueError(f"rotations has shape {rotations.shape}, expected {(m, d, d)}")
    for k in np.flatnonzero(np.abs(Rotations(d, m).nearest(rotations) - rotations).max(axis=(1, 2)) > ORTHOGONAL):
        raise ValueError(f"rotations[{k}] is not a rotation")
    for k in np.flatnonzero(edges[:, 0] == edges[:, 1]):
        raise ValueError(f"edge {k} joins pose {edges[k, 0]} to itself")
    return edges, rotations, translations


def _real(name: str, value: Any) -> Array:
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite real numbers")
    return array.astype(float)


def _weights(name: str, value: Any, m: int) -> Array:
    weights = _real(name, value)
    if weights.shape not in ((), (m,)) or weights.min() <= 0:
        raise ValueError(f"{name} must be a positive number, or one for each of the {m} edges")
    return np.broadcast_to(weights, m)


def _first_apart(edges: Array) -> int | None:
    """The first edge that no path joins to the first of all."""
    ids, places = np.unique(edges, return_inverse=True)
    i, j = places.reshape(-1, 2).T
    labels = connected_components(sparse.csr_array((np.ones(len(i)), (i, j)), (len(ids),) * 2), directed=False)[1]
    return next(iter(np.flatnonzero(labels[i] != labels[i[0]]).tolist()), None)


def _disconnected(edges: Array, apart: int) -> str:
    return f"the graph is not connected: no path leads from pose {edges[apart, 0]} to pose {edges[0, 0]}"
