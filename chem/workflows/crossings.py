"""The lowest point at which two states have the same energy.

geomeTRIC's own search for such a point is a penalty method, which leaves a gap. So here it minimises the energy on the
seam: each of its geometries is carried there by Newton steps on the gap, and it sees a spring in place of that way.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import orth

from ..cdft import CDFT
from ..method.molecules import moved
from ..properties.comparison import comparable
from ..properties.couplings import DEFAULT, Coupling, check_coupling, coupling, orthogonalised
from ..support.arrays import Array
from .geometry import Anchored, Optimisation, relax
from .rates import pair_options

STIFFNESS = 0.4  # Eh/bohr², of the spring; about that of a bond
LONGEST = 0.2  # bohr, of a Newton step
MOST_STEPS = 15
NEAR = 5e-4  # bohr; the Lagrangian is then right to 1e-7 Eh
FLAT = 1e-6  # Eh/bohr
GAP = 1e-6  # Eh
CRITERIA = {"convergence_grms": 5e-5, "convergence_gmax": 1e-4}  # Eh/bohr; as tight as a default grid allows


@dataclass(frozen=True, eq=False)
class Crossing:
    """A minimum-energy crossing point (MECP), as `crossing` returns it.

    Attributes
    ----------
    energy : float
        The mean of the two states' energies there, which agree to 1e-6, in Eh.
    states : tuple of CDFT
        The two at the crossing. Their `mol` is its geometry.
    coupling : Coupling or None
        Theirs. States of different spin have none.
    seam_gradient : float
        The largest entry of the mean gradient along the seam, in Eh/bohr.
    optimisation : Optimisation
        The search, with its steps.
    """

    energy: float
    states: tuple[CDFT, CDFT] = field(repr=False)
    coupling: Coupling | None
    seam_gradient: float
    optimisation: Optimisation = field(repr=False)


def crossing(a: CDFT, b: CDFT, *, method: str = DEFAULT, **options: Any) -> Crossing:
    """Find the minimum-energy crossing point (MECP) of two states, near the geometry that both start at.

    Parameters
    ----------
    a, b : CDFT
        The states, which may differ in spin. Those that are not solved yet are run.
    method : str, default "wu-van-voorhis"
        That of `coupling`.
    **options
        Go to `optimise`. Separate molecules are anchored as in `marcus`.

    Returns
    -------
    Crossing

    Raises
    ------
    RuntimeError
        If no crossing is found.
    ValueError
        If the states are identical, cannot be compared, or have fixed multipliers.
    """
    check_coupling(a.system(), method)
    options = pair_options(a, b, options)
    solutions = comparable([state if state.is_solved else state.run() for state in (a, b)], same_spin=False)
    if same_spin := solutions[0].system.space.nelec == solutions[1].system.space.nelec:
        orthogonalised(*solutions)  # refuses identical states
    criteria: dict[str, Any] = {} if "convergence_set" in options else CRITERIA
    found, seam = relax(a, partial(_Seam, b, options.get("hold", ())), **criteria | options)
    if not found.converged:
        raise RuntimeError(f"the search for the crossing failed: {found.message}")
    seam.approach(gap=GAP)
    states = seam.base, seam.other.base
    energy = (states[0].e_tot + states[1].e_tot) / 2
    return Crossing(energy, states, coupling(*states, method) if same_spin else None, float(seam.place.slope), found)


@dataclass(frozen=True, eq=False)
class _Place:
    """The two states at one geometry. With Δ their gap, the Lagrangian is the mean energy less a multiple of Δ."""

    coordinates: Array
    gap: float
    gap_gradient: Array
    normal: Array  # the part of that along the motions that are allowed
    back: Array  # the step that restores what is held
    lagrangian: float
    gradient: Array
    slope: float  # the largest entry of that along those motions

    def on_seam(self, coordinates: Array) -> Array:
        """To first order."""
        gap = self.gap + np.vdot(self.gap_gradient, coordinates - self.coordinates)
        return np.asarray(coordinates - gap * self.normal / np.vdot(self.normal, self.normal))

    @property
    def target(self) -> Array:
        """Where Newton's step leads."""
        return self.on_seam(self.coordinates + self.back)


class _Seam(Anchored):
    def __init__(self, other: CDFT, hold: Sequence[Sequence[int]], state: CDFT, motions: Array, start: Array) -> None:
        super().__init__(state, motions, start)
        self.other = other.nuc_grad_method().set(verbose=0).as_scanner()
        self._hold, self._start = _internal(hold), start
        self.place = self._measure(start)
        self.approach(distance=NEAR)

    def evaluate(self, coordinates: Array) -> tuple[float, Array]:
        self.place = self._measure(self.place.on_seam(coordinates))
        self.approach(distance=NEAR)
        way = coordinates - self.place.target
        return self.place.lagrangian + STIFFNESS * float(np.vdot(way, way)) / 2, self.place.gradient + STIFFNESS * way

    def approach(self, gap: float = 0.0, distance: float = 0.0) -> None:
        """By Newton steps from the last place, until the gap or the way to the seam is this small."""
        for _ in range(MOST_STEPS):
            step = self.place.target - (here := self.place.coordinates)
            if abs(self.place.gap) <= gap or (length := float(np.linalg.norm(step))) <= distance:
                return
            self.place = self._measure(here + step * min(1.0, LONGEST / length))
        raise RuntimeError(f"no crossing was found: after {MOST_STEPS} steps the gap is still {self.place.gap:.1e} Eh")

    def _measure(self, coordinates: Array) -> _Place:
        (first, slope), (second, other) = super().evaluate(coordinates), self.other(moved(self.other.mol, coordinates))
        for state in (self.base, self.other.base):
            if not state.converged:
                raise RuntimeError(f"no crossing was found: on the way to the seam, {state.result.status.message}")
        held = np.reshape([each.derivative(coordinates.ravel()) for each in self._hold], (-1, coordinates.size))
        drifts = [each.calcDiff(coordinates.ravel(), self._start.ravel()) for each in self._hold]
        fixed = orth(np.hstack([self.motions, held.T]), rcond=1e-6)

        def free(vectors: Array) -> Array:
            return np.asarray(vectors - (fixed @ (vectors.ravel() @ fixed)).reshape(-1, 3))

        gap, mean, normal = first - second, (slope + other) / 2, free(slope - other)
        if not np.linalg.norm(normal) > FLAT:
            raise RuntimeError("no crossing was found: no motion that is allowed changes the gap between the states")
        multiplier = float(np.vdot(mean, normal) / np.vdot(normal, normal))
        gradient, back = mean - multiplier * (slope - other), -(np.linalg.pinv(held) @ drifts).reshape(-1, 3)
        value = (first + second) / 2 - multiplier * gap + float(np.vdot(gradient, back))
        return _Place(coordinates, gap, slope - other, normal, back, value, gradient, np.abs(free(gradient)).max())


def _internal(hold: Sequence[Sequence[int]]) -> list[Any]:
    from geometric.internal import Angle, Dihedral, Distance

    kinds = {2: Distance, 3: Angle, 4: Dihedral}
    return [kinds[len(atoms)](*atoms) for atoms in hold]
