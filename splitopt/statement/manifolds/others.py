"""Spheres, flat space, frames that are orthonormal in another inner product, and rotations."""

from typing import Any, NamedTuple

import numpy as np

from ...linalg.arrays import Array, adjoint, gaussian, hermitian, inner, norm
from ...linalg.frames import stacked_adjoint
from ...linalg.operators import check_hermitian, operator
from ...validation import check_count
from .base import Manifold, Stiefel


class _Shaped(Manifold):
    def __init__(self, *shape: int, complex: bool = False) -> None:
        if not shape:
            raise TypeError(f"{type(self).__name__} needs the shape of its points, as in {type(self).__name__}(5, 2)")
        for size in shape:
            check_count("each size in the shape", size, 1)
        self.shape, self.complex = shape, complex

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(str, self.shape))}{', complex=True' * self.complex})"

    def random_point(self, rng: np.random.Generator) -> Array:
        return self.nearest(gaussian(np.empty(self.shape, complex if self.complex else float), rng))


class Euclidean(_Shaped):
    """All arrays of this shape, real or complex.

    Parameters
    ----------
    *shape : int
        That of a point.
    complex : bool, default False
        Whether the entries are complex.
    """

    bounded = False

    def project(self, x: Array, vector: Array) -> Array:
        return vector

    def nearest(self, a: Array) -> Array:
        return a


class Sphere(_Shaped):
    """The arrays of this shape whose Frobenius norm is 1, real or complex.

    Parameters
    ----------
    *shape : int
        That of a point.
    complex : bool, default False
        Whether the entries are complex.
    """

    def project(self, x: Array, vector: Array) -> Array:
        return vector - inner(x, vector) * x

    def nearest(self, a: Array) -> Array:
        length = norm(a)  # every point is as near to zero
        return a / length if length else np.eye(1, a.size, dtype=a.dtype).reshape(a.shape)


class _Normals(NamedTuple):
    """What every projection at one X needs: BX, the eigenvectors of its Gram matrix, and the means of their values."""

    x: Array
    image: Array
    basis: Array
    means: Array

    @classmethod
    def at(cls, x: Array, image: Array) -> "_Normals":
        values, basis = np.linalg.eigh(adjoint(image) @ image)
        return cls(x.copy(), image, basis, (values[:, None] + values) / 2)


class GeneralisedStiefel(Manifold[Array]):
    """The n × p matrices with XᴴBX = I.

    Parameters
    ----------
    B : matrix
        Positive definite: dense, sparse or a `LinearOperator`.
    p : int
        The columns.
    complex : bool, default False
        Whether the entries are complex. They are if B is.

    Raises
    ------
    ValueError
        If B is seen not to be positive definite.
    """

    _normals: _Normals | None = None  # at the last point, since a step projects several vectors there

    def __init__(self, B: Any, p: int, complex: bool = False) -> None:
        self.B = operator("B", B)
        check_hermitian("B", self.B)
        self._frames = Stiefel(self.B.shape[0], p, complex or self.B.dtype.kind == "c")
        diagonal = self.B.diagonal().real if hasattr(self.B, "diagonal") else np.ones(1)
        if diagonal.min() <= 0 or (isinstance(self.B, np.ndarray) and np.linalg.eigvalsh(self.B)[0] <= 0):
            raise ValueError("B is not positive definite")

    def random_point(self, rng: np.random.Generator) -> Array:
        frames = self._frames
        return self.restore(gaussian(np.empty((frames.n, frames.p), complex if frames.complex else float), rng))

    def project(self, x: Array, vector: Array) -> Array:
        """The normal space holds the BXS with S Hermitian, and the projection's S solves a Lyapunov equation."""
        normals = self._normals
        if normals is None or not np.array_equal(normals.x, x):
            normals = self._normals = _Normals.at(x, self.B @ x)
        right = hermitian(adjoint(normals.image) @ vector)
        turned = adjoint(normals.basis) @ right @ normals.basis
        return vector - normals.image @ (normals.basis @ (turned / normals.means) @ adjoint(normals.basis))

    def retract(self, x: Array, tangent: Array) -> Array:
        return self._orthonormal(x + tangent)

    def restore(self, a: Array) -> Array:
        """The frame with the same span. Its columns may be all but dependent."""
        try:
            return self._orthonormal(a)
        except ValueError:
            return self._orthonormal(np.linalg.qr(a)[0])

    def _orthonormal(self, a: Array) -> Array:
        image = self.B @ a
        values, vectors = np.linalg.eigh(adjoint(a) @ image)
        if values.min(initial=1.0) <= 0:
            raise ValueError("B is not positive definite, or the columns of X are linearly dependent")
        root = (vectors / np.sqrt(values)) @ adjoint(vectors)
        x = a @ root
        if values.max(initial=1.0) > 100 * values.min(initial=np.inf):  # rounding has grown by that ratio
            return self._orthonormal(x)
        self._normals = _Normals.at(x, image @ root)
        return x


class Rotations(Manifold[Array]):
    """The special orthogonal group SO(n), or a stack of its matrices.

    Parameters
    ----------
    n : int
        The dimension of the space.
    count : int, optional
        The number of rotations, which are then held in one array of shape (count, n, n).
    """

    def __init__(self, n: int, count: int | None = None) -> None:
        check_count("n", n, 1)
        check_count("count", 1 if count is None else count, 1)
        self.n, self.count = n, count

    def __repr__(self) -> str:
        return f"Rotations({self.n}, {self.count})"

    def random_point(self, rng: np.random.Generator) -> Array:
        return self.nearest(
            rng.standard_normal((self.n, self.n) if self.count is None else (self.count, self.n, self.n))
        )

    def project(self, x: Array, vector: Array) -> Array:
        if self.n == 2:
            turned = (_as_complex(x) * 1j).view(float)
            return turned * (np.einsum("...ij,...ij->...", turned, vector) / 2)[..., None, None]
        return (vector - x @ stacked_adjoint(stacked_adjoint(x) @ vector)) / 2

    def retract(self, x: Array, tangent: Array) -> Array:
        """Cayley's transform of the generator XᵀV. A step of Newton's polar iteration keeps rounding from adding up."""
        if self.n == 2:
            return self.nearest(x + tangent)
        generator = stacked_adjoint(x) @ tangent
        half, unit = (generator - stacked_adjoint(generator)) / 4, np.eye(self.n)
        if self.n == 3:  # H³ = −θ²H, which sums the transform's series
            squares = np.einsum("...ij,...ij->...", half, half)[..., None, None] / 2
            moved = x @ (unit + 2 / (1 + squares) * (half + half @ half))
        else:
            moved = x @ np.linalg.solve(unit - half, unit + half)
        return moved @ (1.5 * unit - 0.5 * stacked_adjoint(moved) @ moved)

    def nearest(self, a: Array) -> Array:
        if self.n == 2:
            return _nearest_in_the_plane(a)
        left, _, right = np.linalg.svd(a)
        left[..., -1] *= np.sign(np.linalg.det(left @ right))[..., None]
        return left @ right


def _as_complex(a: Array) -> Array:
    """Each row of two entries as one complex number."""
    return np.ascontiguousarray(a, float).view(np.complex128)


def _nearest_in_the_plane(a: Array) -> Array:
    """The first row of a rotation is a unit complex number, and the second is i times the first."""
    rows = _as_complex(a)
    first = rows[..., 0, :] - 1j * rows[..., 1, :]
    first[first == 0] = 1.0  # every rotation is as near
    first /= np.abs(first)
    return np.stack([first, 1j * first], axis=-2).view(float)
