"""Fock builds for a cell. Calling one with a density matrix gives the energy of a cell, and the Fock matrix."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ....method import Method
from ....method.molecules import moved
from ....method.terms import Functional
from ....method.terms.functional import Dispersion
from ....method.terms.hubbard import Hubbard
from ....method.terms.overrides import energy_and_fock
from ....support.arrays import Array
from ...functional import Semilocal
from ...grid import Potential
from ...space import Space
from ..densities import Densities
from ..kpoints import jump_phases
from . import ions
from .potential import Interaction


def semilocal(method: Method) -> Semilocal:
    own = method.term(Functional)
    return Semilocal(own.pointwise(), own.mf.xc, own.family)


class Response:
    """An interaction, and U: all of the energy that is not linear in the density matrix."""

    def __init__(self, method: Method, space: Space, interaction: Callable[[Array], tuple[float, list[Array]]]) -> None:
        self._space, self._interaction = space, interaction
        self._hubbard = method.term(Hubbard) if Hubbard in method.terms else None

    def __call__(self, dm: Array) -> tuple[float, Array]:
        energy, matrices = self._interaction(np.array(self._space.channels(np.asarray(dm))))
        more, matrix = self._hubbard.potential(np.asarray(dm)) if self._hubbard else (0.0, 0.0)
        return energy + more, self._space.from_channels(matrices) + matrix


class MeshBuilder:
    """For a method that `fits_the_mesh`. The kinetic energy and the projectors are analytic."""

    def __init__(self, method: Method, densities: Densities) -> None:
        self.method = method
        self.densities = densities
        self.space = densities.basis.space

    @cached_property
    def _interaction(self) -> Interaction:
        return Interaction(self.method.mol, self.densities, semilocal(self.method))

    @cached_property
    def _core(self) -> Array:
        return ions.core_matrices(self.method, self.space)

    @cached_property
    def _constant(self) -> float:
        corrections = self.method.term(Dispersion).settings() if Dispersion in self.method.terms else ()
        return float(self.method.mean_field().energy_nuc() + sum(corrections))

    def __call__(self, dm: Array) -> tuple[float, Array]:
        energy, fock = Response(self.method, self.space, self._interaction)(dm)
        core = float((np.asarray(dm) * self._core.conj()).sum().real) / self.space.points
        return self._constant + core + energy, self._core + fock

    def derivative(self, dm: Array, potential: Potential | None) -> Array:
        """By the geometry, at a fixed density matrix, with the energy in a potential that moves with the nuclei."""
        method, space = self.method, self.space
        total = self._interaction.derivative(np.array(space.channels(np.asarray(dm))), potential)
        total += ions.core_derivative(method, space, space.components(np.asarray(dm))[0])
        total += ions.ewald_derivative(method.mol, self.densities.basis.mesh)
        if Dispersion in method.terms:
            total += method.term(Dispersion).cell_derivative()
        if Hubbard in method.terms:
            total += method.term(Hubbard).gradient(np.asarray(dm))
        return total


class OwnBuilder:
    """PySCF's own build. Its lattice sums miss an atom that lies far outside the cell, so it gets an image inside."""

    def __init__(self, method: Method, space: Space, max_memory: float) -> None:
        positions, lattice = method.mol.atom_coords(), method.boundary.lattice
        from_middle = positions @ np.linalg.inv(lattice) - 0.5
        jumps = -np.where(np.abs(from_middle) > 1, np.rint(from_middle), 0) @ lattice
        if jumps.any():
            method = Method(method.moved(moved(method.mol, positions + jumps), "have atoms far outside its cell"))
        phases = jump_phases(method, space, jumps)
        self._phases = phases * phases.conj().swapaxes(-1, -2) if jumps.any() else None
        self.method, self.mf = method, method.mean_field(max_memory=max_memory)

    @cached_property
    def _core(self) -> Array:
        return self.method.core_hamiltonian()

    def __call__(self, dm: Array) -> tuple[float, Array]:
        if self._phases is None:
            return energy_and_fock(self.mf, self._core, dm)
        energy, fock = energy_and_fock(self.mf, self._core, self._phases * np.asarray(dm))
        return energy, self._phases.conj() * fock
