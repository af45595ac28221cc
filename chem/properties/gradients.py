"""Nuclear gradients.

The Lagrangian is stationary in the orbitals and multipliers, so dE/dR is the method's own gradient, taken with the
orbital energies of F + Σ μ_j W_j, plus Σ μ_j Tr(D dW_j/dR). Targets are held fixed.
"""

from ..populations.regions import Region
from ..states.solution import Solution
from ..support.arrays import Array
from ..support.threads import serial_blas


def nuclear_gradient(solution: Solution, grid_response: bool = False) -> Array:
    """dE/dR in Eh/bohr. `grid_response` applies to the method's own part."""
    system, weights = solution.system, solution.problem.weights
    orbitals = solution.mo_energy, solution.mo_coeff, solution.mo_occ
    try:
        system.method.check_gradient()
        if not solution.result.multipliers.any():
            return system.nuclear_gradient(*orbitals, grid_response)
        regions, (electrons, *_, spin) = _combined_regions(solution), solution.density_components()
        with serial_blas():
            moving_weights = weights.derivative(system, regions, [electrons, spin])
            potential = weights.potential(system, *regions)
        return moving_weights + system.nuclear_gradient(*orbitals, grid_response, potential)
    finally:
        system.release()


def _combined_regions(solution: Solution) -> list[Region]:
    """Σ μ_j W_j as one region for the electron density, and one for the spin density."""
    weighted = list(zip(solution.result.multipliers, solution.problem.rows, strict=True))
    return [
        Region.combined([(mu * (bool(row.axis) == on_spin), row.region) for mu, row in weighted])
        for on_spin in (False, True)
    ]
