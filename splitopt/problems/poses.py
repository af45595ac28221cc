"""Pose-graph optimisation, in the form of SE-Sync (Rosen, Carlone, Bandeira and Leonard, 2019)."""

import copy
import os
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..driver.result import Result
from ..linalg.arrays import Array, Parts, Point, inner, norm
from ..statement.alignments import Identity
from ..statement.manifolds import Euclidean, Product, Rotations, Stiefel
from ..statement.problem import Hessian, Preconditioner, SplittingProblem
from ..validation import check_count
from .g2o import line_error, read_g2o
from .normal_equations import Inverse
from .pose_errors import Errors, GaussNewton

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
    rotation_weights, translation_weights : float or array of shape (m,), default 1
        κ, and τ in that unit to the power −2.

    Attributes
    ----------
    ids : array
        The numbers of the poses, in the rising order in which X holds them.
    edges : array
        The edges, as places in X.

    Raises
    ------
    ValueError
        If the arrays do not fit together, a matrix is not a rotation, or the graph is not connected.

    References
    ----------
    Rosen, Carlone, Bandeira and Leonard, SE-Sync (2019).

    Examples
    --------
    >>> from splitopt import problems, staircase
    >>> graph = problems.PoseGraph([[0, 1], [1, 2], [2, 3], [3, 0]], [1.6] * 4, [[1.0, 0.0]] * 4)
    >>> found = staircase(graph.at_rank)
    >>> rotations, positions = graph.poses(found.result)
    >>> found.certificate.optimal, positions.shape
    (True, (4, 2))
    """

    alignment = Identity()

    def __init__(
        self, edges: Any, rotations: Any, translations: Any, rotation_weights: Any = 1.0, translation_weights: Any = 1.0
    ) -> None:
        edges, rotations, translations = _checked(edges, rotations, translations)
        kappa = _weights("rotation_weights", rotation_weights, len(edges))
        tau = _weights("translation_weights", translation_weights, len(edges))
        self.ids, self.edges = _renumbered(edges)
        if (apart := _first_apart(self.edges)) is not None:
            raise ValueError(f"edge {apart}: {_disconnected(edges, apart)}")
        self.dimension = self._rank = d = translations.shape[1]
        self.manifold = Product(Rotations(d, len(self.ids)), Euclidean(len(self.ids), d))
        self._errors = Errors(self.edges, rotations, translations, np.sqrt(kappa), np.sqrt(tau))
        self._misfit = self._errors.matrix()
        self._transposed = self._misfit.T

    @classmethod
    def from_g2o(cls, path: str | os.PathLike[str]) -> "PoseGraph":
        """Read the `EDGE_SE2` or `EDGE_SE3:QUAT` lines of a g2o file.

        As in SE-Sync, τ is the harmonic mean of the eigenvalues of the information matrix's translation block. κ is
        that of its rotation block, halved in three dimensions.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        PoseGraph

        Raises
        ------
        ValueError
            If the file is broken, with the number of the line.
        """
        read = read_g2o(path)
        if (apart := _first_apart(_renumbered(read.edges)[1])) is not None:
            raise line_error(path, read.lines[apart], _disconnected(read.edges, apart))
        return cls(read.edges, read.rotations, read.translations, read.rotation_weights, read.translation_weights)

    def at_rank(self, rank: int) -> "PoseGraph":
        """The relaxation for `staircase`.

        Parameters
        ----------
        rank : int
            The rows of each pose, at least the dimension d. At rank d it is the problem itself.

        Returns
        -------
        PoseGraph
        """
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
            return self._precondition_relaxed
        model = self._first_model

        def precondition(x: Point, v: Point) -> Parts:
            nonlocal model
            if norm(x[0] - model.rotations) > STALE * norm(x[0]):
                model = GaussNewton(self._errors, x[0])
            return model.solve(x[0], Parts(v))

        return precondition

    def guess(self) -> Parts:
        """The chordal start: the best matrices R_i of any kind with R_0 = I, each made a rotation."""
        rotations, positions = self._chordal
        if not (more := self._rank - self.dimension):
            return Parts([rotations.copy(), positions.copy()])
        return Parts([np.pad(rotations, ((0, 0), (0, more), (0, 0))), np.pad(positions, ((0, 0), (0, more)))])

    def poses(self, result: Result) -> Parts:
        """The rotations and the positions of a result at any rank, in the frame of the first pose.

        A result of a higher rank is rounded to the nearest rotations. If `objective` then gives the certificate's
        bound, these poses are the global minimum. If not, the relaxation is not tight: use them to start `solve`.

        Parameters
        ----------
        result : Result

        Returns
        -------
        Parts
            The rotations and the positions.
        """
        d, frames = self.dimension, result.x[0]
        axes = np.linalg.eigh(np.einsum("nij,nkj->ik", frames, frames))[1][:, -d:]
        if np.sign(np.linalg.det(axes.T @ frames)).sum() < 0:
            axes[:, 0] *= -1
        rotations = Rotations(d, len(frames)).nearest(axes.T @ frames)
        return self._errors.placed(rotations[0].T @ rotations)

    @cached_property
    def _form(self) -> Any:
        return sparse.csr_array(self._transposed @ self._misfit)

    @cached_property
    def _chordal(self) -> Parts:
        return self._errors.placed(self._errors.chordal_rotations())

    @cached_property
    def _first_model(self) -> GaussNewton:
        return GaussNewton(self._errors, self._chordal[0])

    @cached_property
    def _inverse(self) -> Inverse:
        return self._errors.inverse()

    def _precondition_relaxed(self, x: Point, v: Point) -> Parts:
        rows = self._inverse(np.concatenate([v[0].swapaxes(1, 2), v[1][:, None]], axis=1)) / 2
        return Parts([rows[:, :-1].swapaxes(1, 2), rows[:, -1]])

    def _matrix(self, x: Point) -> Array:
        """The columns of every rotation and then the positions, each as a row."""
        return np.concatenate([x[0].swapaxes(1, 2).reshape(-1, x[1].shape[1]), x[1]])

    def _parts(self, matrix: Array) -> Parts:
        n = len(self.ids)
        return Parts([matrix[:-n].reshape(n, self.dimension, -1).swapaxes(1, 2), matrix[-n:]])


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


def _renumbered(edges: Array) -> tuple[Array, Array]:
    """The numbers of the poses, and the edges as places among those."""
    ids, places = np.unique(edges, return_inverse=True)
    return ids, places.reshape(-1, 2)


def _first_apart(edges: Array) -> int | None:
    """The first edge that no path joins to the first of all."""
    i, j = edges.T
    links = sparse.csr_array((np.ones(len(i)), (i, j)), (edges.max() + 1,) * 2)
    labels = connected_components(links, directed=False)[1]
    return next(iter(np.flatnonzero(labels[i] != labels[i[0]]).tolist()), None)


def _disconnected(edges: Array, apart: int) -> str:
    return f"the graph is not connected: no path leads from pose {edges[apart, 0]} to pose {edges[0, 0]}"
