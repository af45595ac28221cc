"""Harmonic frequencies from a Hessian, and the thermochemistry of an ideal gas of rigid rotors, as plain data.

PySCF's tests of symmetry need an exact geometry. Here a rotation counts towards the symmetry number if it brings every
atom within 0.02 Å of a like one, and a molecule within 0.1 Å of a line is linear unless its Hessian shows a bent
minimum.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyscf.data import nist
from scipy.linalg import null_space

from ..states.solution import Solution
from ..support.arrays import Array
from ..support.units import BOLTZMANN
from ..support.validation import check_number, require_finite
from . import symmetry

PRESSURE = 101325 * nist.BOHR_SI**3 / nist.HARTREE2J  # one atmosphere, in Eh/bohr³
OFF_A_LINE = 0.05  # bohr; coordinates rounded to 0.01 Å stay within it


def moving_atoms(state: Solution, fixed: Sequence[int] = ()) -> list[int]:
    """The atoms that vibrate: all but the ghosts and those that are fixed."""
    return [atom for atom in np.flatnonzero(state.mol.atom_charges()).tolist() if atom not in fixed]


def check_symmetry_number(number: Any) -> int:
    if check_number("symmetry_number", number) < 1 or number % 1:
        raise ValueError(f"symmetry_number must be a whole number from 1 up, not {number!r}")
    return int(number)


def vibrations(
    state: Solution,
    hessian: Array,
    temperature: float = 298.15,
    symmetry_number: int | None = None,
    fixed: Sequence[int] = (),
) -> dict[str, Any]:
    """An imaginary frequency is negative. Only a free molecule has its rigid motions left out, and a free energy.

    `hessian` is that of all atoms, or of the `moving_atoms` alone. `symmetry_number` replaces that of the geometry.
    """
    atoms = moving_atoms(state, fixed)
    free = state.system.method.rigid and atoms == moving_atoms(state)
    found: dict[str, Any] = {"hessian": hessian.tolist(), "frequencies": []}
    if not atoms or (len(atoms) == 1 and free):
        return found
    block = hessian if len(hessian) == len(atoms) else hessian[np.ix_(atoms, atoms)]
    matrix = block.swapaxes(1, 2).reshape(3 * len(atoms), -1)
    masses = state.mol.atom_mass_list(isotope_avg=True)[atoms] * nist.AMU2AU
    positions = state.mol.atom_coords()[atoms]
    linear = free and symmetry.is_linear(positions, matrix)
    moments, rigid_motions = _rotor(positions, masses, linear)
    internal = null_space(rigid_motions) if free else np.eye(len(matrix))
    modes = internal / np.repeat(np.sqrt(masses), 3)[:, None]
    curvatures = np.linalg.eigvalsh(modes.T @ matrix @ modes)
    quanta = np.sign(curvatures) * np.sqrt(np.abs(curvatures))
    found["frequencies"] = (quanta * nist.HARTREE2WAVENUMBER).tolist()
    if not free:
        if not _is_pinned(state, fixed):
            state.add_note(
                "Rigid motions are not left out of these frequencies. Those that cost nothing, such as a turn about "
                "the fixed atoms or a shift in a uniform field or of a whole crystal, are no vibrations: they show as "
                "small values, real or imaginary, that would be zero at an exact stationary point."
            )
        return found
    if symmetry_number is None:
        symmetry_number = symmetry.symmetry_number(positions, masses, linear)
    if count := int((quanta <= 0).sum()):
        state.add_note(f"The geometry is no minimum. Its imaginary frequencies ({count}) are not in the Gibbs energy.")
    multiplicity = abs(state.system.method.nelec[0] - state.system.method.nelec[1]) + 1
    gas = _ideal_gas(temperature, masses.sum(), moments, quanta[quanta > 0], multiplicity / symmetry_number)
    found["thermochemistry"] = require_finite(
        "the thermochemistry",
        {
            "temperature": temperature,
            "zero_point_energy": float(quanta[quanta > 0].sum() / 2),
            "enthalpy": state.e_tot + gas[0],
            "gibbs_energy": state.e_tot + gas[1],
            "linear": linear,
            "symmetry_number": symmetry_number,
        },
    )
    return found


def _is_pinned(state: Solution, fixed: Sequence[int]) -> bool:
    """Whether the fixed atoms leave no rigid motion: one does that in a crystal, and else three that are off a line."""
    places = state.mol.atom_coords()[[atom for atom in moving_atoms(state) if atom in fixed]]
    if not len(places):
        return False
    return bool(len(state.system.method.kpoints) or np.linalg.matrix_rank(places - places[0], tol=OFF_A_LINE) > 1)


def _rotor(positions: Array, masses: Array, linear: bool) -> tuple[Array, Array]:
    """The moments of inertia, and as rows the mass-weighted rigid motions. A linear molecule turns about two axes."""
    arms = positions - masses @ positions / masses.sum()
    spread = (masses * arms.T) @ arms
    moments, axes = np.linalg.eigh(np.trace(spread) * np.eye(3) - spread)
    first = 1 if linear else 0
    shifts = [np.broadcast_to(axis, arms.shape) for axis in np.eye(3)]
    turns = [np.cross(axis, arms) for axis in axes.T[first:]]
    return moments[first:], np.array([(np.sqrt(masses)[:, None] * motion).ravel() for motion in shifts + turns])


def _ideal_gas(
    temperature: float, mass: float, moments: Array, quanta: Array, degeneracy: float
) -> tuple[float, float]:
    """What the motion of the nuclei adds to the enthalpy and to the Gibbs energy, in Eh."""
    thermal = BOLTZMANN * temperature
    translation = (mass * thermal / (2 * math.pi)) ** 1.5 * thermal / PRESSURE
    rotation = math.sqrt(np.prod(2 * moments * thermal) * (math.pi if len(moments) == 3 else 1.0))
    excited = np.exp(-quanta / thermal)
    enthalpy = thermal * (5 + len(moments)) / 2 + quanta @ (0.5 + excited / (1 - excited))
    logarithm = math.log(translation * rotation * degeneracy) - np.log1p(-excited).sum()  # of the partition function
    return float(enthalpy), float(quanta.sum() / 2 - thermal * logarithm)
