"""Fock builds for a cell. Calling one with a density matrix gives the energy of a cell, and the Fock matrix."""

from functools import cached_property

import numpy as np
from pyscf import dft

from ....method import Kind, Method
from ....method.molecules import moved
from ....method.terms import Functional
from ....method.terms.functional import Dispersion
from ....method.terms.hubbard import Hubbard
from ....method.terms.overrides import energy_and_fock
from ....support.arrays import Array
from ...functional import Semilocal, on_channels
from ...grid import Potential
from ...space import Space
from ..basis import MeshBasis
from ..kpoints import jump_phases
from . import ions
from .nuclei import NearNuclei
from .potential import interaction


def semilocal(method: Method) -> Semilocal:
    own = method.term(Functional)
    return Semilocal(own.pointwise(), own.mf.xc, own.family)


def local_density(method: Method) -> Semilocal:
    """The LDA, with the method's own view of a spin that turns."""
    integrator = dft.numint.NumInt()
    if method.kind is Kind.SPINOR:
        collinear = method.semilocal and semilocal(method).integrator.collinear.startswith("c")
        integrator = dft.numint2c.NumInt2C().set(collinear="col" if collinear else "ncol")
    return Semilocal(integrator, "lda,pw", "LDA")


class Interaction:
    """The Hartree and the semilocal energy, and that in a fixed `external` potential."""

    def __init__(self, basis: MeshBasis, functional: Semilocal, external: Array | float = 0.0) -> None:
        self.basis, self.functional, self.external = basis, functional, external
        self.near = NearNuclei(basis.mol, basis.mesh)

    def on_mesh(self, dm: Array) -> tuple[float, Array, Array, Array]:
        """The energy, the densities, the potentials, and the part of dE/dR that comes through `near`."""
        mesh, densities = self.basis.mesh, self.basis.densities(dm, self.functional.family == "MGGA")
        energy, potentials, by_factor = interaction(mesh, self.functional, densities, self.near)
        external = np.outer(on_channels(len(densities))[:, 0], self.external)
        potentials[:, 0] += external
        energy += mesh.weight * float((densities[:, 0] * external).sum())
        return energy, densities, potentials, self.near.gradient(by_factor)

    def __call__(self, dm: Array) -> tuple[float, Array]:
        energy, _, potentials, _ = self.on_mesh(dm)
        return energy, self.basis.space.from_channels(self.basis.matrices(potentials))


class Response:
    """What the surrogate has of the energy: the LDA on this basis's mesh, and U."""

    def __init__(self, method: Method, basis: MeshBasis) -> None:
        self._interaction = Interaction(basis, local_density(method))
        self._hubbard = method.term(Hubbard) if Hubbard in method.terms else None

    def __call__(self, dm: Array) -> tuple[float, Array]:
        energy, fock = self._interaction(dm)
        more, matrix = self._hubbard.potential(np.asarray(dm)) if self._hubbard else (0.0, 0.0)
        return energy + more, fock + matrix


class MeshBuilder:
    """For a method that `fits_the_mesh`. The kinetic energy and the projectors are analytic."""

    def __init__(self, method: Method, basis: MeshBasis) -> None:
        self.method, self.basis, self.space = method, basis, basis.space
        self.hubbard = method.term(Hubbard) if Hubbard in method.terms else None

    @cached_property
    def _interaction(self) -> Interaction:
        return Interaction(self.basis, semilocal(self.method), ions.local_potential(self.method.mol, self.basis.mesh))

    @cached_property
    def _core(self) -> Array:
        return ions.core_matrices(self.method, self.space)

    @cached_property
    def _constant(self) -> float:
        corrections = self.method.term(Dispersion).settings() if Dispersion in self.method.terms else ()
        return float(self.method.mean_field().energy_nuc() + sum(corrections))

    def __call__(self, dm: Array) -> tuple[float, Array]:
        (energy, fock), dm = self._interaction(dm), np.asarray(dm)
        more, matrix = self.hubbard.potential(dm) if self.hubbard else (0.0, 0.0)
        core = float((dm * self._core.conj()).sum().real) / self.space.points
        return self._constant + core + energy + more, self._core + fock + matrix

    def gradient(self, dm: Array, potential: Potential | None) -> Array:
        """dE/dR at a fixed density matrix, with the energy in a potential that moves with the nuclei."""
        mesh, (_, densities, potentials, total) = self.basis.mesh, self._interaction.on_mesh(dm)
        electrons = self.space.components(np.asarray(dm))[0]
        density = on_channels(len(densities))[:, 0] @ densities[:, 0]
        total += ions.ion_gradient(self.method, self.space, mesh, electrons, density)
        if potential is not None:
            charges = mesh.weight * densities[:, 0]
            for points, (values, own) in mesh.points.map(lambda block, at: potential(block, None, charges[:, at])):
                potentials[:, 0, points] += values
                total += own
        total += self.basis.gradient(dm, potentials)
        total += self.method.term(Dispersion).own_gradient() if Dispersion in self.method.terms else 0.0
        return np.asarray(total + (self.hubbard.gradient(np.asarray(dm))[:-3] if self.hubbard else 0.0))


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
