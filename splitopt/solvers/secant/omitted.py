"""The part of the manifold's curvature that a frame's diagonal leaves out, which only nested projectors have.

It is small beside a typical curvature, but can exceed that of a soft mode many times. So where it would spoil a step,
it is measured along that step and joins the terms of low rank, and the step is taken again.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...linalg.arrays import Array, norm
from ...projectors.frame import Frame
from .settings import SUBPROBLEM


@dataclass(frozen=True, eq=False)
class Omitted:
    """Σ curvature · row rowᵀ, in the frame's coordinates. It is exact along the orthonormal `directions`."""

    frame: Frame
    directions: Array
    rows: Array
    curvature: Array

    @classmethod
    def unknown(cls, frame: Frame) -> Self:
        none = np.zeros((0, len(frame.diagonal)))
        return cls(frame, none, none, np.zeros(0))

    def learnt_along(self, step: Array, residual: float) -> "Omitted | None":
        """Powell's symmetric update. None if what is still unknown adds little to this residual of the step's start."""
        new = step - (self.directions @ step) @ self.directions
        force = self.frame.curvature(new) - self.frame.diagonal * new
        force -= (self.curvature * (self.rows @ new)) @ self.rows
        if len(self.directions) >= SUBPROBLEM.passes or not norm(force) > SUBPROBLEM.forcing * residual:
            return None
        direction, force = new / norm(new), force / norm(new)
        along = direction @ force
        across = force - along * direction
        values, vectors = np.linalg.eigh([[along, norm(across)], [norm(across), 0.0]])
        rows = vectors.T @ [direction, across / (norm(across) or 1.0)]
        return Omitted(
            self.frame,
            np.vstack([self.directions, direction]),
            np.vstack([self.rows, rows[values != 0]]),
            np.append(self.curvature, values[values != 0]),
        )
