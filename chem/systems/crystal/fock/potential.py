"""The energy of a density: its Hartree and semilocal energy, and that in the local pseudopotentials.

The Hartree potential is that of the density n on the mesh, where the cores are aliased. With q the quadrature's
charges, which are not, the energy (q|n) − (n|n)/2 has an error of second order in their difference.
"""

from dataclasses import dataclass

import numpy as np

from ....support.arrays import Array, Mole
from ....support.threads import parallel_map
from ...functional import Semilocal, on_channels
from ...grid import Potential
from ..densities import Densities, Density, Loads
from .ions import LocalPotential

CHUNK = 20_000  # points given to the functional at once
EMPTY = 1e-12  # a density that counts as none


def pointwise(functional: Semilocal, variables: Array) -> tuple[Array, Array]:
    """The energy density, and its derivative by each variable."""
    energies, potentials = np.empty(variables.shape[-1]), np.empty_like(variables)

    def evaluate(points: slice) -> None:
        energies[points], potentials[..., points] = _within_bounds(functional, variables[..., points].copy())

    list(parallel_map(evaluate, [slice(start, start + CHUNK) for start in range(0, len(energies), CHUNK)]))
    return energies, potentials


def _within_bounds(functional: Semilocal, variables: Array) -> tuple[Array, Array]:
    """Interpolation can break ρ ≥ 0 and τ ≥ |∇ρ|²/8ρ. Libxc restores them too, but not in its derivatives."""
    if len(variables) == 4:  # `collinear` sees to the first, along the local axis
        return functional(variables)
    present = variables[:, :1] > -EMPTY  # a spin with no electrons still has a potential
    variables *= variables[:, :1] > EMPTY
    if functional.family != "MGGA":
        energies, potentials = functional(variables)
        return energies, potentials * present
    ratio = variables[:, 1:4] / np.maximum(variables[:, :1], EMPTY)
    least = (ratio * variables[:, 1:4]).sum(axis=1) / 8
    raised = variables[:, 4] < least
    variables[:, 4] = np.maximum(variables[:, 4], least)
    energies, potentials = functional(variables)
    by_least = potentials[:, 4] * raised
    potentials[:, 0] -= by_least * (ratio**2).sum(axis=1) / 8
    potentials[:, 1:4] += by_least[:, None] * ratio / 4
    potentials[:, 4] -= by_least
    return energies, potentials * present


@dataclass(frozen=True, eq=False)
class _Evaluation:
    energy: float
    loads: Loads
    integrand: Array  # of the part of the energy that the quadrature's weights multiply
    potential: Array  # the smooth one that the electrons feel
    charges: Array  # q


class Interaction:
    """Calling it gives the energy, and for each sector its derivatives by the density matrix of every channel."""

    def __init__(self, cell: Mole, densities: Densities, functional: Semilocal) -> None:
        self._densities = densities
        self._functional = functional
        self._quadrature = densities.quadrature
        self._ions = LocalPotential(cell, self._quadrature)

    def __call__(self, dms: Array) -> tuple[float, list[Array]]:
        found = self._evaluate(self._densities(dms))
        return found.energy, self._densities.matrices(found.loads)

    def derivative(self, dms: Array, external: Potential | None) -> Array:
        """By the geometry, at a fixed density matrix, with the energy in a potential that moves with the nuclei."""
        quadrature = self._quadrature
        density = self._densities(dms)
        found = self._evaluate(density)
        charged = on_channels(len(density.on_mesh))[:, 0]
        electrons = charged @ density.at_points[:, 0]
        total = self._ions.derivative(found.charges, electrons)
        total[-3:] += self._hartree_strain(found.charges, charged @ density.on_mesh[:, 0])
        total += quadrature.sample_derivative(found.potential, (quadrature.weights * electrons)[None])

        integrand, loads = found.integrand, found.loads
        if external is not None:
            potentials, by_motion = self._on_mesh(external, density)
            total += by_motion
            for rho, potential, load in zip(density.at_points[:, 0], potentials, loads.at_points[:, 0], strict=True):
                (values,) = quadrature.sample(potential)
                integrand += values * rho
                load += values * quadrature.weights
                total += quadrature.sample_derivative(potential, (quadrature.weights * rho)[None])
        return total + quadrature.weights_derivative(integrand) + self._densities.derivative(dms, density, loads)

    def _on_mesh(self, external: Potential, density: Density) -> tuple[Array, Array]:
        """Its values for each channel, and the derivative of the energy as it moves with the nuclei."""
        charges = self._densities.charges(density)
        potentials = np.zeros_like(charges)
        total = np.zeros((len(self._quadrature.positions) + 3, 3))
        blocks = self._quadrature.mesh.points.map(lambda block, points: external(block, None, charges[:, points]))
        for points, (values, derivative) in blocks:
            potentials[:, points] = values
            total += derivative
        return potentials, total

    def _evaluate(self, density: Density) -> _Evaluation:
        quadrature, mesh = self._quadrature, self._quadrature.mesh
        charged = on_channels(len(density.on_mesh))[:, 0]
        on_mesh, at_points = charged @ density.on_mesh[:, 0], charged @ density.at_points[:, 0]
        charges = quadrature.spread(quadrature.weights * at_points[None])
        hartree = mesh.potential(on_mesh)
        potential = hartree + self._ions.smooth
        (electrostatic,) = quadrature.sample(potential)

        integrand, loads = pointwise(self._functional, density.at_points)
        integrand += electrostatic * at_points
        energy = quadrature.weights @ integrand + self._ions.loads @ at_points - mesh.weight * on_mesh @ hartree / 2
        loads *= quadrature.weights
        loads[:, 0] += np.outer(charged, quadrature.weights * electrostatic + self._ions.loads)
        by_mesh = np.outer(charged, mesh.potential(charges - mesh.weight * on_mesh))
        return _Evaluation(float(energy), Loads(loads, by_mesh), integrand, potential, charges)

    def _hartree_strain(self, charges: Array, on_mesh: Array) -> Array:
        """At fixed charges and a fixed density on the mesh."""
        mesh = self._quadrature.mesh
        q, n = mesh.size * mesh.forward(charges), mesh.forward(on_mesh)
        mixed, own = mesh.coulomb * (q.conj() * n).real, mesh.coulomb * mesh.volume * np.abs(n) ** 2 / 2
        return mesh.second_moment((mixed - own) * mesh.coulomb / (2 * np.pi)) - mesh.total(own) * np.eye(3)
