"""Rotations that fit one set of points to another."""

import numpy as np

from .arrays import Array

TIE_BREAK = 1e-9  # of the covariance; it decides only what the points leave open


def best_rotation(vectors: Array, targets: Array, prior: Array | None = None, resolution: float = 0.0) -> Array:
    """The proper rotation R that brings each row v closest to its target, as Rv (Kabsch's method).

    Points on a line leave the angle about it open, and it is then the nearest to the `prior`, by default no rotation.
    So it is where the points' covariance across the line is below `resolution`, as a share of that along it.
    """
    u, spreads, vh = np.linalg.svd(targets.T @ vectors)
    covariance = (u * np.where(spreads < resolution * spreads[0], 0.0, spreads)) @ vh
    u, _, vh = np.linalg.svd(covariance + TIE_BREAK * (spreads[0] or 1.0) * (np.eye(3) if prior is None else prior))
    return np.asarray((u * [1, 1, np.linalg.det(u @ vh)]) @ vh)


def rigid_rotation(positions: Array, targets: Array, resolution: float = 0.0) -> Array:
    """The rotation of the rigid motion that brings the positions closest to the targets."""
    return best_rotation(positions - positions.mean(axis=0), targets - targets.mean(axis=0), resolution=resolution)


def aligned(positions: Array, targets: Array, resolution: float = 0.0) -> Array:
    """The positions after that motion."""
    rotation = rigid_rotation(positions, targets, resolution)
    return np.asarray((positions - positions.mean(axis=0)) @ rotation.T + targets.mean(axis=0))
