"""Nuclear gradients, and the stress of a cell.

The Lagrangian is stationary in the orbitals and multipliers, so dE/dR is the method's own gradient, taken with the
orbital energies of F + Σ μ_j W_j, plus Σ μ_j Tr(D dW_j/dR). Targets are held fixed.
"""

from typing import Any

import numpy as np

import splitopt as so

from ..populations.regions import Region
from ..states.problem import StateProblem
from ..states.solution import Solution
from ..support.arrays import Array
from ..support.threads import serial_blas
from ..support.validation import require_finite

PROBE = 1e-3  # Eh; the size of a potential that the ground state answers linearly
PROBE_TOL = 1e-8


def nuclear_gradient(solution: Solution, grid_response: bool = False) -> Array:
    """dE/dR in Eh/bohr. `grid_response` applies to the method's own part."""
    return _by_geometry(solution, grid_response)[: solution.system.mol.natm].copy()


def stress(solution: Solution) -> Array:
    """(1/V) dE/dε in Eh/bohr³, for a strain ε of the cell with its atoms."""
    lattice = solution.system.method.boundary.lattice
    if not len(lattice):
        raise ValueError("a molecule has no stress; that needs a periodic cell")
    by_strain = _by_geometry(solution, False)[-3:]
    return np.asarray((by_strain + by_strain.T) / (2 * abs(np.linalg.det(lattice))))


def _by_geometry(solution: Solution, grid_response: bool) -> Array:
    """A row of dE/dR for each atom, and in a cell then three of dE/dε. It is computed once."""
    if grid_response not in solution.gradients:
        derivative = require_finite("the nuclear gradient", _differentiate(solution, grid_response))
        for note in solution.system.gradient_notes(derivative[: solution.system.mol.natm]):
            solution.add_note(note, RuntimeWarning)
        solution.gradients[grid_response] = derivative
    return solution.gradients[grid_response]


def _differentiate(solution: Solution, grid_response: bool) -> Array:
    system, weights = solution.system, solution.problem.weights
    try:
        system.method.check_gradient()
        orbitals = system.space.block_orbitals(solution.result.x, solution.hamiltonian)
        if not solution.multipliers.any():
            return system.nuclear_gradient(*orbitals, grid_response)
        regions, densities = _combined_regions(solution), list(solution.density_components())
        with serial_blas():
            moving_weights = weights.derivative(system, regions, densities)
            potential = weights.potential(system, regions)
        if weights.needs_ground_state:
            slope = weights.by_ground_state(system, regions, densities)
            moving_weights = moving_weights + _through_ground_state(solution, slope, grid_response)
        return moving_weights + system.nuclear_gradient(*orbitals, grid_response, potential)
    finally:
        system.release()


def _combined_regions(solution: Solution) -> list[Region]:
    """Σ μ_j W_j as a region for each of the electron density and the x, y and z spin densities."""
    rows, multipliers = solution.problem.rows, solution.problem.multipliers(solution.result)
    shares = multipliers[:, None] * np.array([row.components for row in rows])
    return [Region.combined(list(zip(column, (row.region for row in rows), strict=True))) for column in shares.T]


def _through_ground_state(solution: Solution, slope: Any, grid_response: bool) -> Array:
    """⟨B, dY₀/dR⟩ for the ground state Y₀. It is the derivative by t of its gradient in the potential tB."""
    system, gradients, size = solution.system, [], PROBE / max(so.norm(slope), PROBE)
    problem = StateProblem(system, solution.problem.weights, [], 1.0)
    for sign in (1, -1):
        problem.bias = sign * size * slope
        with serial_blas():
            found = so.solve(problem, so.Auto(second_order=False), tol=PROBE_TOL, x0=system.ground_state, warn=False)
        if not found.converged:
            raise RuntimeError(f"the ground state behind the weights did not converge: {found.status.message}")
        gradients.append(system.nuclear_gradient(*system.space.block_orbitals(found.x, found.gradient), grid_response))
    return np.asarray((gradients[0] - gradients[1]) / (2 * size))
