"""The density of a cell at the points of its quadrature, and the way back to matrices and forces.

The AOs are known only on the mesh. There the density, less its `Cores`, is smooth. So its Fourier series gives it, and
its gradient, at every point, and the cores are added again.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...support.arrays import Array, Mole
from .basis import MeshBasis
from .cores import Cores
from .quadrature import Quadrature, Sphere

SCALARS = {"LDA": [0], "GGA": [0], "MGGA": [0, 4]}  # where ρ and τ are among a family's variables


@dataclass(frozen=True, eq=False)
class Density:
    """Each array has the shape (channel, variable, point)."""

    on_mesh: Array  # ρ and τ
    smooth: Array  # the same, less the cores
    at_points: Array  # all variables, at all points of the quadrature


@dataclass(frozen=True, eq=False)
class Loads:
    """The derivatives of an energy by a `Density`'s values `at_points`, and by ρ on the mesh for each channel."""

    at_points: Array
    on_mesh: Array | float = 0.0


@dataclass(frozen=True, eq=False)
class Densities:
    """For a functional of this `family`; without one, "LDA"."""

    basis: MeshBasis
    quadrature: Quadrature
    cores: Cores
    family: str

    @classmethod
    def of(cls, cell: Mole, basis: MeshBasis, sphere: Sphere, family: str) -> Self:
        quadrature = Quadrature(cell, basis.mesh, sphere)
        return cls(basis, quadrature, Cores(cell, quadrature), family)

    def __call__(self, dms: Array) -> Density:
        on_mesh = self.basis.densities(dms, kinetic=self.family == "MGGA")
        at_points = self.cores.densities(self._averaged(dms), self.family)
        smooth = on_mesh - at_points[:, SCALARS[self.family], : self.basis.mesh.size]
        for total, scalars in zip(at_points, smooth, strict=True):
            for part, values in zip(self._parts(total), scalars, strict=True):
                part += self.quadrature.sample(values, slopes=len(part) > 1)
        return Density(on_mesh, smooth, at_points)

    def charges(self, density: Density) -> Array:
        """For each channel, electrons on the mesh that have the quadrature's energy in any smooth potential."""
        return np.array([self.quadrature.spread(self.quadrature.weights * rho) for rho in density.at_points[:, :1]])

    def matrices(self, loads: Loads) -> list[Array]:
        """For each sector, the derivatives by the density matrix of every channel."""
        on_mesh, on_cores = self._split(loads)
        cores = self.cores.matrices(on_cores, self.family)
        return [matrices + cores for matrices in self.basis.matrices(on_mesh)]

    def potential_matrices(self, potentials: Array) -> list[Array]:
        """The same for smooth potentials on the mesh, in the family "LDA"."""
        values = np.array([self.quadrature.sample(potential) for potential in potentials])
        return self.matrices(Loads(self.quadrature.weights * values))

    def derivative(self, dms: Array, density: Density, loads: Loads) -> Array:
        """That of Σ loads × density by the geometry."""
        on_mesh, on_cores = self._split(loads)
        total = self.basis.derivative(dms, on_mesh)
        total += self.cores.derivative(self._averaged(dms), on_cores, self.family)
        for own, scalars in zip(loads.at_points, density.smooth, strict=True):
            for part, values in zip(self._parts(own), scalars, strict=True):
                total += self.quadrature.sample_derivative(values, part)
        return total

    def _split(self, loads: Loads) -> tuple[Array, Array]:
        """The loads on the AOs' densities on the mesh, and those on the cores."""
        on_mesh = np.array([[self.quadrature.spread(part) for part in self._parts(own)] for own in loads.at_points])
        on_cores = loads.at_points.copy()
        on_cores[:, SCALARS[self.family], : self.basis.mesh.size] -= on_mesh
        on_mesh[:, 0] += loads.on_mesh
        return on_mesh, on_cores

    def _parts(self, variables: Array) -> list[Array]:
        """Views of ρ with its gradient, and of τ."""
        return np.split(variables, SCALARS[self.family][1:])

    def _averaged(self, dms: Array) -> Array:
        return np.tensordot([sector.share for sector in self.basis.space.sectors], dms.real, 1)
