"""A cell in another lattice, and what becomes of its mesh there.

The energy is a smooth function of the strain, with the stress as its derivative, only while the mesh keeps its counts
of points. But a mesh that is stretched with the cell loses cutoff.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from pyscf.pbc import tools
from pyscf.pbc.gto.cell import estimate_ke_cutoff
from scipy.fft import next_fast_len

from ..support.arrays import Array, MeanField, Mole
from .molecules import _length_unit, lattice, moved

SLACK = 0.8  # the share of its cutoff that a mesh may fall to, by a stretch of 12%


def strained(cell: Mole, vectors: Array) -> Mole:
    """A copy with these lattice vectors, in bohr. The atoms keep their fractions, and the mesh its counts of points."""
    copy = moved(cell, cell.atom_coords() @ np.linalg.solve(lattice(cell), vectors))
    copy.a = vectors * _length_unit(cell)  # with no new build, which would choose another mesh
    return copy


def deformation(before: Mole, after: Mole) -> Array:
    """The matrix 1 + ε that takes the rows of one lattice to those of the other. For molecules it is the identity."""
    if np.array_equal(lattice(before), lattice(after)):
        return np.eye(3)
    return np.asarray(np.linalg.solve(lattice(before), lattice(after)))


@dataclass(frozen=True)
class Meshing:
    """How an object's mesh follows from its cutoff, which is in Eh. A mesh that the user has `chosen` does not."""

    cutoff: float
    chosen: bool = False
    rounded: bool = False  # up to counts that suit the FFT, as a job's default mesh is

    @classmethod
    def of(cls, mf: MeanField) -> "Meshing":
        cell = mf.mol
        if all(getattr(getattr(mf, part, None), "_mesh", None) is None for part in ("with_df", "grids")):
            if cell._mesh_from_build:
                return cls(cell.ke_cutoff or estimate_ke_cutoff(cell, cell.precision))
            if cell.ke_cutoff and np.array_equal(cls(cell.ke_cutoff, rounded=True).counts(cell), cell.mesh):
                return cls(cell.ke_cutoff, rounded=True)
        return cls(_cutoff_of(cell), chosen=True)

    def counts(self, cell: Mole) -> Array:
        """Those that a new run with the same settings would have in this cell."""
        if self.chosen:
            return np.array(cell.mesh)
        least = tools.cutoff_to_mesh(lattice(cell), self.cutoff)
        return np.array([next_fast_len(int(count)) for count in least] if self.rounded else least)

    def renewed(self, cell: Mole) -> Mole:
        """A copy with the mesh of a new run."""
        return _with_mesh(cell, self.counts(cell))

    def refined(self, cell: Mole) -> Mole:
        """A copy in which no axis has fewer points than it has now, or than in a new run."""
        return _with_mesh(cell, np.maximum(cell.mesh, self.counts(cell)))

    def kept_fine(self, cell: Mole) -> Mole:
        """The cell itself, unless its mesh has been stretched too far."""
        if _cutoff_of(cell) >= SLACK * self.cutoff:
            return cell
        if self.chosen:
            warnings.warn(
                f"The cell has grown so much that its mesh has under {SLACK:.0%} of its first cutoff. A mesh that is "
                "given as counts of points stays; give ke_cutoff instead, and it will follow the cell.",
                RuntimeWarning,
                stacklevel=2,
            )
        return self.refined(cell)


def _cutoff_of(cell: Mole) -> float:
    return float(tools.mesh_to_cutoff(lattice(cell), cell.mesh).min())


def _with_mesh(cell: Mole, counts: Array) -> Mole:
    """Setting `mesh` would mark it as the user's choice."""
    copy = cell.copy()
    copy._mesh = counts
    return copy
