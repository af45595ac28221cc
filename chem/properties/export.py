"""Files for viewers and for further jobs, and populations for every atom."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyscf.data import elements, nist
from pyscf.tools import molden

from ..method.molecules import angular_momenta, element
from ..populations.regions import resolve_region
from ..populations.weights import Weights
from ..populations.weights.spatial import SpatialWeights
from ..states.problem import weight_matrices
from ..states.solution import Solved, solution_of
from ..support.arrays import Array, power
from ..support.files import PathLike, lattice_entry, replacing
from ..support.threads import serial_blas
from ..support.validation import check_positive
from ..systems import System

LAST_MOLDEN_SHELL = 4
RESOLUTION = 0.25  # bohr
MATRIX_ENTRIES = 10_000_000  # of the weight matrices that are held at once


def write_molden(state: Solved, path: PathLike) -> None:
    """Write the orbitals as a Molden file, with the energies of the Fock matrix plus the constraining potential.

    The format ends at g functions. Higher ones are left out, with a warning.

    Parameters
    ----------
    state : CDFT or Solution
        A solved state.
    path : str or path
        The file, which is replaced once the new one is whole.

    Raises
    ------
    ValueError
        For a cell or for spinors.
    """
    solution = solution_of(state)
    solution.system.method.check_isolated("the Molden format (use a cube file) is")
    if solution.system.space.spinor:
        raise ValueError("the Molden format cannot hold spinors")
    if angular_momenta(solution.mol).max() > LAST_MOLDEN_SHELL:
        note = "The Molden format ends at g functions, so the orbitals are written without their h and higher parts."
        solution.add_note(note, UserWarning)
    with replacing(path) as partial:
        orbitals = {name: getattr(solution, name) for name in ("mo_energy", "mo_coeff", "mo_occ")}
        molden.from_scf(solution.system.method.exported(**orbitals), str(partial))


def write_spin_cube(state: Solved, path: PathLike, resolution: float = RESOLUTION) -> None:
    """Write the spin density ρ_alpha − ρ_beta as a cube file, in electrons per bohr³; for spinors, its z component.

    Parameters
    ----------
    state : CDFT or Solution
        A solved state.
    path : str or path
        The file, which is replaced once the new one is whole.
    resolution : float, default 0.25
        The spacing of the points, in bohr.
    """
    solution = solution_of(state)
    *_, spin = solution.density_components()
    cube = _cube(solution.system, resolution)
    with serial_blas():
        _write_cube(cube, solution.system.density_on(cube, spin), path, "Spin density (e/Bohr^3)")


def write_weight_cube(state: Solved, path: PathLike, index: int = 0, resolution: float = RESOLUTION) -> None:
    """Write the weight function of a constraint as a cube file.

    Parameters
    ----------
    state : CDFT or Solution
        A solved state, with Hirshfeld or Becke weights.
    path : str or path
        The file, which is replaced once the new one is whole.
    index : int, default 0
        Which entry of the state's `populations`.
    resolution : float, default 0.25
        The spacing of the points, in bohr.

    Raises
    ------
    ValueError
        If the weights are not a function in space, or there is no such entry.
    """
    problem = solution_of(state).problem
    if not isinstance(problem.weights, SpatialWeights):
        raise ValueError(f"{problem.weights.name} weights are not a function in space; use hirshfeld or becke")
    if index not in range(len(problem.rows)):
        raise ValueError(f"index = {index!r}, but the state has {len(problem.rows)} populations")
    cube, region = _cube(problem.system, resolution), problem.rows[index].region
    _write_cube(
        cube, problem.weights.function(problem.system, region, cube.get_coords()), path, "Constraint weight function"
    )


def _cube(system: System, resolution: float) -> Any:
    if resolution is not None:  # which gives a molecule PySCF's 80 points on each axis
        check_positive("resolution", resolution)
    return system.cube(resolution)


def _write_cube(cube: Any, values: Array, path: PathLike, comment: str) -> None:
    with replacing(path) as partial:
        cube.write(values.reshape(cube.nx, cube.ny, cube.nz), str(partial), comment=comment)


def xyz_frame(state: Solved, blocked: Mapping[int, Array], remark: str = "") -> str:
    """The geometry as extended XYZ, with all that a further job needs: the cell, charge, spin, ghosts and fixed atoms.

    `blocked` has for each fixed atom a row for each direction that it may not move along. A ghost is written as X.
    """
    solution = solution_of(state)
    mol = solution.mol
    method = solution.system.method
    names = [elements.ELEMENTS[element(mol, atom)] for atom in range(mol.natm)]
    is_ghost = mol.atom_charges() == 0
    columns = {
        "species:S:1": [f"{'X' if ghost else name:2}" for name, ghost in zip(names, is_ghost, strict=True)],
        "pos:R:3": [" ".join(f"{x:17.10f}" for x in row) for row in np.round(mol.atom_coords() * nist.BOHR, 10) + 0.0],
    }
    columns |= _mask_column(blocked, mol.natm, method.boundary.lattice)
    if is_ghost.any():
        columns["basis_of:S:1"] = names
    cell = lattice_entry(method.boundary.lattice * nist.BOHR)
    title = [f"{cell} energy={solution.e_free * nist.HARTREE2EV:.10f}" if cell else f"E = {solution.e_free:.10f} Eh"]
    alpha, beta = method.nelec
    charge = round(mol.atom_charges().sum() - alpha - beta, 9)
    title += [f"charge={charge + 0.0:g}"]
    title += [f"multiplicity={abs(alpha - beta) + 1:g}"] * (alpha % 1 == beta % 1 == 0)  # smearing allows fractions
    title += [f"Properties={':'.join(columns)}", remark]
    rows = map(" ".join, zip(*columns.values(), strict=True))
    return "\n".join([str(mol.natm), " ".join(title).rstrip(), *rows, ""])


def _mask_column(blocked: Mapping[int, Array], count: int, lattice: Array) -> dict[str, list[str]]:
    """Which atoms may move: wholly or along each Cartesian axis as ASE has it, or along each lattice vector."""
    if all(len(rows) == 3 for rows in blocked.values()):
        return {"move_mask:L:1": ["F" if atom in blocked else "T" for atom in range(count)]} if blocked else {}
    for name, axes in (("move_mask", np.eye(3)), ("selective_dynamics", lattice)):
        is_free = {atom: np.abs(axes @ rows.T).max(axis=1) < 1e-8 for atom, rows in blocked.items()}
        if len(axes) and all(is_free[atom].sum() + len(rows) == 3 for atom, rows in blocked.items()):
            flags = [is_free.get(atom, [True] * 3) for atom in range(count)]
            return {f"{name}:L:3": [" ".join("T" if free else "F" for free in row) for row in flags]}
    return {}  # the format has no place for other directions


def atomic_populations(state: Solved) -> tuple[Array, Array]:
    """The net charge and the magnetic moment of every atom, by the state's weights.

    Parameters
    ----------
    state : CDFT or Solution
        A solved state.

    Returns
    -------
    charges : ndarray
        One for each atom, in elementary charges.
    moments : ndarray
        A row of x, y and z for each atom, in unpaired electrons. Collinear spins lie along z.
    """
    solution = solution_of(state)
    problem = solution.problem
    try:
        with serial_blas():
            count = _in_space if isinstance(problem.weights, SpatialWeights) else _by_matrices
            populations = count(problem.system, problem.weights, solution.density_components())
    finally:
        problem.system.release()
    return solution.mol.atom_charges() - populations[:, 0], populations[:, 1:]


def _by_matrices(system: System, weights: Weights, components: Array) -> Array:
    """A few atoms at a time, since the matrices of all might not fit in memory."""
    regions = [resolve_region(system.mol, atom) for atom in range(system.mol.natm)]
    weight_matrices(system, weights, regions[:1])  # checks the method, and finds any ground state that they need
    size = max(1, MATRIX_ENTRIES // components[0].size)
    groups = (regions[start : start + size] for start in range(0, len(regions), size))
    return np.vstack([system.space.populations(weights.matrices(system, group), components) for group in groups])


def _in_space(system: System, weights: Any, components: Array) -> Array:
    """From the density at the points, at the cost of one weight matrix for all atoms.

    A normalised weight is T W T, so here the density D becomes T D T.
    """
    weights.check_method(system.method)
    partition = weights.partition(system)
    present = np.flatnonzero([component.any() for component in components])
    densities = components[present]
    if weights.normalise:
        totals = system.local_matrices(lambda block, _: np.ones((1, len(block.weights))))  # the shares' sum
        for k, (sector, (total,)) in enumerate(zip(system.space.sectors, totals, strict=True)):
            basis = sector.spatial @ power(sector.spatial.conj().T @ total @ sector.spatial, -0.5)
            densities[:, k] = basis @ sector.orthonormal(densities[:, k]) @ basis.conj().T
    populations = np.zeros((system.mol.natm, 4))
    populations[:, present] = system.integrals(partition.shares, densities)
    return populations


def atomic_fields(state: Solved) -> Array | None:
    """The field B = −μ that the constraints put on the spin of every atom, or None if none is on whole atoms."""
    solution = solution_of(state)
    multipliers = solution.problem.multipliers(solution.result)
    pairs = [(mu, row) for mu, row in zip(multipliers, solution.problem.rows, strict=True) if row.axis]
    if not pairs or any(row.region.atoms is None for _, row in pairs):
        return None
    return np.sum([-mu * np.outer(np.array(row.region.atoms), row.components[1:]) for mu, row in pairs], axis=0) + 0.0
