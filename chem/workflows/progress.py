"""The steps of an optimisation, whichever optimiser takes them, and its outcome."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from pyscf.data import nist

import splitopt as so

from ..cdft import CDFT
from ..method.molecules import lattice
from ..properties.export import xyz_frame
from ..states.checkpoint import CheckpointWriter
from ..support.arrays import Array
from ..support.files import PathLike, check_writable, write_text
from ..support.units import GPA


@dataclass(frozen=True, eq=False)
class Optimisation:
    """What `optimise` returns. The lists hold every step, the start included, also after a failure.

    Attributes
    ----------
    converged : bool
        Whether the last geometry is stationary, with its state converged.
    message : str
        Why the optimisation ended.
    state : CDFT
        The state at the last geometry, or the one that failed.
    geometries : list of ndarray
        The positions of the atoms, in Å.
    energies : list of float
        In Eh. With smearing they are free energies.
    lattices : list of ndarray
        A row for each lattice vector, in Å. A molecule has no rows.
    pressure : float
        That on a relaxed cell, in GPa, and else 0.
    """

    converged: bool
    message: str
    state: CDFT = field(repr=False)
    geometries: list[Array] = field(repr=False)
    energies: list[float] = field(repr=False)
    lattices: list[Array] = field(default_factory=list, repr=False)
    pressure: float = field(default=0.0, repr=False)

    @property
    def enthalpies(self) -> list[float]:
        """E + pV at every step, in Eh. It is what the relaxation of a cell minimises."""
        if not self.pressure:
            return list(self.energies)
        volumes = np.abs(np.linalg.det(np.array(self.lattices).reshape(-1, 3, 3) / nist.BOHR))
        return list((self.energies + self.pressure * GPA * volumes).tolist())


class Progress:
    """Keeps the steps, writes the trajectory and calls back. The arguments are those of `optimise`."""

    def __init__(self, trajectory: PathLike | None, append: bool, callback: Callable[[CDFT], object] | None) -> None:
        self._trajectory = trajectory
        self._callback = callback
        self._frames: list[str] = []
        self._geometries: list[Array] = []
        self._lattices: list[Array] = []
        self._energies: list[float] = []
        self._reached: CDFT | None = None
        if trajectory is not None:
            check_writable(trajectory)
            if append and Path(trajectory).exists():
                self._frames.append(Path(trajectory).read_text("utf-8"))

    def __len__(self) -> int:
        return len(self._energies)

    def add(self, state: CDFT, blocked: Mapping[int, Array]) -> None:
        """A converged state, and for each fixed atom the directions that it may not move along."""
        self._reached = copy.copy(state)
        self._geometries.append(state.mol.atom_coords() * nist.BOHR)
        self._lattices.append(lattice(state.mol) * nist.BOHR)
        self._energies.append(state.e_free)
        if self._trajectory is not None:
            self._frames.append(xyz_frame(state.solution, blocked))
            write_text(self._trajectory, "".join(self._frames))
        if self._callback is not None:
            self._callback(state)

    def finish(self, latest: CDFT, failure: str | None, pressure: float = 0.0) -> Optimisation:
        """`latest` is the state that was last tried. `failure` says why the geometry has not converged."""
        reached = self._reached or latest
        if reached.chkfile is not None and reached.converged:  # it may hold a displaced geometry, or a failure
            CheckpointWriter(reached.chkfile, reached.solution.problem).save(reached.result)
        state = reached if latest.converged else latest
        steps = self._geometries, self._energies, self._lattices
        return Optimisation(failure is None, failure or "converged", state, *steps, pressure)

    def electronic_failure(self, state: CDFT) -> str:
        how = "was lost" if state.result.status is so.Status.LOST else "did not converge"
        return f"the electronic state {how} at step {len(self)}"


def out_of_steps(max_steps: int) -> str:
    return f"the geometry did not converge in {max_steps} steps"
