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
    orbitals = solution.mo_energy, solution.mo_coeff, solution.mo_occ
    try:
        return _moving_weights(solution) + solution.system.nuclear_gradient(*orbitals, grid_response)
    finally:
        solution.system.release()


def _moving_weights(solution: Solution) -> Array | float:
    """Σ μ_j Tr(D dW_j/dR). A row acts on the electron or the spin density, so two combined regions hold all rows."""
    problem, (electrons, *_, spin) = solution.problem, solution.density_components()
    weighted = list(zip(solution.result.multipliers, problem.rows, strict=True))
    regions, densities = [], []
    for on_spin, density in ((False, electrons), (True, spin)):
        if terms := [(mu, row.region) for mu, row in weighted if bool(row.axis) == on_spin]:
            regions.append(Region.combined(terms))
            densities.append(density)
    with serial_blas():
        return problem.weights.derivative(solution.system, regions, densities) if regions else 0.0
