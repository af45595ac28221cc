"""Marcus theory for electron transfer between two constrained states."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pyscf.data import nist

from splitopt.plotting import new_figure

from ..cdft import CDFT
from ..method.molecules import moved
from ..method.terms import Solvent
from ..properties.comparison import comparable
from ..properties.couplings import DEFAULT, Coupling, CouplingWarning, check_coupling, coupling, orthogonalised
from ..support.arrays import Array
from ..support.files import PathLike, check_writable, replacing
from ..support.rotations import aligned
from ..support.units import BOLTZMANN
from ..support.validation import check_number, check_positive, require_finite
from .geometry import Optimisation, check_optimisation, optimise

TIME = nist.HBAR / nist.HARTREE2J  # s, the atomic unit
NUCLEAR_FREQUENCY = 1e13  # 1/s, of a vibration or a solvent mode, which carries the system over the barrier


@dataclass(frozen=True, eq=False)
class Marcus:
    """What `marcus` returns. Every energy, those of the properties too, is in Eh.

    Attributes
    ----------
    energies : ndarray
        ``energies[i, j]`` is that of state i at the relaxed geometry of state j, with 0 the initial state.
    coupling : Coupling
        Where the two parabolas cross.
    temperature : float
        In K.
    optimisations : tuple of Optimisation
        Those of the initial and of the final state.
    outer_reorganisation_energy : float
        The solvent's share of λ.
    solvent_omitted : bool
        Whether there is a solvent, but no optical dielectric constant for that share.
    """

    energies: Array
    coupling: Coupling
    temperature: float
    optimisations: tuple[Optimisation, Optimisation] = field(repr=False)
    outer_reorganisation_energy: float = 0.0
    solvent_omitted: bool = False

    @property
    def inner_reorganisation_energy(self) -> float:
        """By the four-point method: [E_i(R_f) − E_i(R_i) + E_f(R_i) − E_f(R_f)] / 2."""
        return _reorganisation(self.energies)

    @property
    def reorganisation_energy(self) -> float:
        """λ, with both shares."""
        return self.inner_reorganisation_energy + self.outer_reorganisation_energy

    @property
    def driving_force(self) -> float:
        """ΔG, taken as the relaxed final energy less the relaxed initial one: negative when downhill."""
        return float(self.energies[1, 1] - self.energies[0, 0])

    @property
    def barrier(self) -> float:
        """(λ + ΔG)²/4λ, the height at which the parabolas cross."""
        return (self.reorganisation_energy + self.driving_force) ** 2 / (4 * self.reorganisation_energy)

    @property
    def rate(self) -> float:
        """k = (2π/ħ) |H|² (4πλkT)^−½ exp(−barrier/kT) in 1/s, with the strongest coupling. It assumes |H| ≪ λ."""
        return self._prefactor * math.exp(-self.barrier / (BOLTZMANN * self.temperature))

    @property
    def _prefactor(self) -> float:
        """The rate without a barrier, in 1/s."""
        width = math.sqrt(4 * math.pi * self.reorganisation_energy * BOLTZMANN * self.temperature)
        return float(2 * math.pi * self.coupling.strongest**2 / width / TIME)

    @property
    def notes(self) -> list[str]:
        """Where the formula of the rate does not apply, or lacks the solvent's share. Each is also a warning."""
        found = []
        strongest = self.coupling.strongest
        reorganisation = self.reorganisation_energy
        thermal = BOLTZMANN * self.temperature
        if 2 * strongest > reorganisation or (strongest > max(self.barrier, thermal)):
            found.append(
                f"The coupling of {strongest * nist.HARTREE2EV:.3f} eV leaves no barrier between the states, so the "
                "charge does not hop, and Marcus's rate means nothing."
            )
        elif self._prefactor > NUCLEAR_FREQUENCY:
            found.append(
                f"The coupling is too strong for Marcus's nonadiabatic formula, whose prefactor of "
                f"{self._prefactor:.1e} /s exceeds the nuclei's 1e13 /s. The transfer is adiabatic, and the rate is "
                "only a rough guide."
            )
        if -self.driving_force > reorganisation + thermal:
            found.append(
                "The transfer is in the inverted region, where nuclear tunnelling makes the true rate far higher."
            )
        if self.solvent_omitted:
            found.append(
                "The states are in a solvent, but its share of the reorganisation energy is missing, so the rate is "
                "too high. Give optical_dielectric, the square of the refractive index."
            )
        return found

    def plot(self, path: PathLike | None = None) -> Any:
        """Draw the two parabolas, with the four computed points.

        Parameters
        ----------
        path : str or path, optional
            A file to save the figure in.

        Returns
        -------
        matplotlib.figure.Figure
        """
        figure, ((axis,),) = new_figure(1, 1, (5.5, 4.0))
        reorganisation, drive = self.reorganisation_energy * nist.HARTREE2EV, self.driving_force * nist.HARTREE2EV
        vertical = self.energies + self.outer_reorganisation_energy * (1 - np.eye(2))
        q, points = np.linspace(-0.6, 1.6, 200), (vertical - self.energies[0, 0]) * nist.HARTREE2EV
        for k, name in enumerate(("initial", "final")):
            (line,) = axis.plot(q, reorganisation * (q - k) ** 2 + k * drive, label=name)
            axis.plot([0, 1], points[k], "o", color=line.get_color())
        strongest = self.coupling.strongest * nist.HARTREE2EV * 1e3
        numbers = f"λ = {reorganisation:.3f} eV, ΔG = {round(drive, 3) + 0.0:.3f} eV, |H| = {strongest:.3g} meV"
        axis.set(xlabel="reaction coordinate", ylabel="energy, eV")
        axis.set_title(f"{numbers}\nk = {self.rate:.2e} /s at {self.temperature:g} K", fontsize="medium")
        axis.legend(loc="upper center")
        if path is not None:
            with replacing(path) as partial:
                figure.savefig(partial)
        return figure


class MarcusError(RuntimeError):
    """A step towards the rate failed.

    Parameters
    ----------
    message : str
        Which step, and why.
    optimisations : sequence of Optimisation, optional
        Those that were run, with their trajectories. They are kept as an attribute of that name.
    """

    def __init__(self, message: str, optimisations: Sequence[Optimisation] = ()) -> None:
        super().__init__(message)
        self.optimisations = tuple(optimisations)


def marcus(
    initial: CDFT,
    final: CDFT,
    temperature: float = 298.15,
    *,
    trajectory: PathLike | None = None,
    optical_dielectric: float | None = None,
    method: str = DEFAULT,
    **options: Any,
) -> Marcus:
    """Relax two diabatic states, and find the reorganisation energy, the driving force, the coupling and the rate.

    Parameters
    ----------
    initial, final : CDFT
        The states before and after the transfer, at one geometry. Those that are not solved yet are run.
    temperature : float, default 298.15
        In K.
    trajectory : str or path, optional
        With "path.xyz", the relaxations are written to path.initial.xyz and path.final.xyz.
    optical_dielectric : float, optional
        The square of the solvent's refractive index, which adds the solvent's share of λ.
    method : str, optional
        That of `coupling`, with the same default.
    **options
        Go to `optimise`, but for `cell` and `pressure`. Unless `hold`, `anchor` or `fixed` is among them, separate
        molecules are anchored where they are.

    Returns
    -------
    Marcus

    Raises
    ------
    MarcusError
        If a relaxation or a state does not converge, or the reorganisation energy is not positive.
    ValueError
        If the states are identical, cannot be compared, or have fixed multipliers.
    """
    check_positive("temperature", temperature)
    check_coupling(initial.system(), method)
    if optical_dielectric is not None:
        initial.method().continuum(check_number("optical_dielectric", optical_dielectric))
    options = pair_options(initial, final, options)
    paths = [
        None if trajectory is None else Path(trajectory).with_suffix(f".{name}.xyz") for name in ("initial", "final")
    ]
    for given in filter(None, paths):
        check_writable(given)
    states = [state if state.is_solved else state.run() for state in (initial, final)]
    orthogonalised(*comparable(states))  # refuses states that are identical, or not comparable

    relaxed: list[Optimisation] = []
    for state, path in zip(states, paths, strict=True):
        relaxed.append(optimise(state, trajectory=path, **options))
        if not relaxed[-1].converged:
            raise MarcusError(
                f"relaxing the {('initial', 'final')[len(relaxed) - 1]} state failed: {relaxed[-1].message}", relaxed
            )
    ends = [found.state.mol.atom_coords() for found in relaxed]
    pinned = len(options.get("fixed", ())) or not initial.mol.atom_charges().all()
    if initial.solution.system.method.rigid and not pinned:  # among fixed charges or in a field, the place matters
        ends = [aligned(end, initial.mol.atom_coords()) for end in ends]

    def at(k: int, fraction: float) -> CDFT:
        scanner = relaxed[k].state.as_scanner()
        scanner(moved(initial.mol, ends[0] + fraction * (ends[1] - ends[0])))
        if not scanner.converged:
            raise MarcusError("a state did not converge between the two relaxed geometries", relaxed)
        return scanner

    corners = [[relaxed[0].state, at(0, 1.0)], [at(1, 0.0), relaxed[1].state]]
    energies, outer = np.array([[state.e_tot for state in row] for row in corners]), 0.0
    if optical_dielectric is not None:
        outer = _outer([at(0, 0.0), corners[1][0]], optical_dielectric) / 2
        outer += _outer([corners[0][1], at(1, 1.0)], optical_dielectric) / 2
    if (total := _reorganisation(energies) + outer) <= 0:
        raise MarcusError(
            "the reorganisation energy is not positive: the geometries are not the states' minima", relaxed
        )
    crossing = float(np.clip(0.5 + (energies[1, 1] - energies[0, 0]) / (2 * total), 0, 1))
    found = coupling(at(0, crossing), at(1, crossing), method)
    omitted = optical_dielectric is None and Solvent in initial.solution.system.method.terms
    theory = Marcus(energies, found, temperature, (relaxed[0], relaxed[1]), outer, omitted)
    require_finite("the rate", theory.rate)
    for note in theory.notes:
        warnings.warn(note, CouplingWarning, stacklevel=2)
    return theory


def pair_options(first: CDFT, second: CDFT, options: dict[str, Any]) -> dict[str, Any]:
    """The options for optimising two states, checked, and with separate molecules anchored unless they say more."""
    if options.get("cell") or options.get("pressure"):
        raise ValueError("rates and crossings compare their states in one cell, so they take no cell or pressure")
    if (
        not {"hold", "anchor", "fixed", "constraints"} & options.keys()
        and len(groups := first.system().molecules()) > 1
    ):
        options = options | {"anchor": groups}
    for state in (first, second):
        check_optimisation(state.method(), options.get("hold", ()), options.get("anchor", ()), options.get("fixed", ()))
        if any(row.multiplier for row in state.rows()):
            raise ValueError("rates and crossings need states with targets, not fixed multipliers")
    return options


def _outer(states: Sequence[CDFT], optical: float) -> float:
    first, second = (np.asarray(state.make_rdm1()) for state in states)
    return states[0].solution.system.method.continuum(optical).slow_energy(first, second, optical)


def _reorganisation(energies: Array) -> float:
    return float(energies[0, 1] - energies[0, 0] + energies[1, 0] - energies[1, 1]) / 2
