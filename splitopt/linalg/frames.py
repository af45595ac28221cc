"""Stacks of small matrices with orthonormal columns, for which LAPACK's cost for each call would dominate."""

import numpy as np

from .arrays import Array, adjoint

LONG_STEP = 20.0  # beyond this eigenvalue of the Gram matrix, an SVD is quicker than the iteration
LAST_ERROR = 1e-8  # one more step squares this to rounding
POLAR_STEPS = 12


def stacked_adjoint(a: Array) -> Array:
    """For a stack it is a copy: NumPy multiplies small matrices several times faster if they are contiguous."""
    return adjoint(a) if a.ndim == 2 else np.ascontiguousarray(adjoint(a))


def polar_after_step(moved: Array) -> Array:
    """The polar factors of X + V for a tangent V, by the iteration of Newton and Schulz.

    The Gram matrix I + VᴴV has eigenvalues from 1 to some b. Times 2/(1 + b) they lie where the iteration converges.
    """
    unit = np.eye(moved.shape[-1])
    gram = stacked_adjoint(moved) @ moved
    top = 1 + np.sqrt(np.einsum("kij,kij->k", (gram - unit).conj(), gram - unit).real)[:, None, None]
    if top.max() <= LONG_STEP:
        polar = moved * np.sqrt(2 / (1 + top))
        gram *= 2 / (1 + top)
        for _ in range(POLAR_STEPS):
            polar = polar @ (1.5 * unit - 0.5 * gram)
            if np.abs((gram - unit).view(float)).max(initial=0.0) <= LAST_ERROR:
                return polar
            gram = stacked_adjoint(polar) @ polar
    left, _, right = np.linalg.svd(moved, full_matrices=False)
    return left @ right
