"""The system of a periodic cell in a Gaussian basis."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from pyscf import lib
from pyscf.data import nist
from pyscf.tools import cubegen

from ...method import Kind, Method
from ...method.molecules import species
from ...method.resolution import needed_cutoff, sensible_cutoff
from ...method.terms import Lattice
from ...support.arrays import Array
from ...support.threads import serial_blas
from ..atoms import FreeAtom
from ..base import Surrogate, System
from ..expansion import Remembered
from ..grid import Functions, Potential
from ..molecule.atoms import free_atoms, radial_density
from ..molecule.fock.memory import RESERVE, SOLVER_MATRICES
from ..space import Orbitals, Space
from ..spaces import orbital_space
from ..spheres import Profile, Spheres
from .basis import MeshBasis, megabytes_to_keep
from .densities import Densities
from .fock.builders import MeshBuilder, OwnBuilder, Response, semilocal
from .fock.surrogates import CrystalSurrogate, coarse_mesh, response
from .kpoints import jump_phases, own_fractions, sectors
from .mesh import Mesh, Points
from .quadrature import FINE, FOR_META_GGA

NOTICEABLE_LOSS = 1e-5  # of an AO's norm, that lies beyond the mesh's cutoff
HOPELESS_LOSS = 0.05
MESH_ARRAYS = 50  # over the points, that a Fock build holds at once
BEARABLE_EGG_BOX = 1e-3  # Eh/bohr on each atom: about twice the force at which a relaxation stops
ATOM_LIMIT = 60.0  # bohr; no free atom reaches further


@dataclass(frozen=True, eq=False)
class _Builds:
    densities: Densities  # for the weights
    builder: MeshBuilder | OwnBuilder
    exact: Remembered


class CrystalSystem(System):
    """`fast=False` uses PySCF's own Fock build and no surrogate."""

    def __init__(self, method: Method, max_memory: float, fast: bool = True) -> None:
        lattice = method.term(Lattice)
        self.mesh, self.max_memory, self.fast = Mesh(method.boundary.lattice, lattice.mesh), max_memory, fast
        if (needed := _mesh_memory(self.mesh)) > max_memory:
            raise ValueError(
                f"the mesh of {' x '.join(map(str, self.mesh.shape))} points (a cutoff of {self.mesh.cutoff:.0f} Eh) "
                f"needs {needed:.0f} MB, but max_memory is {max_memory:.0f}. Raise that, or lower the cutoff: "
                f"{sensible_cutoff(method.mol):.0f} Eh suits this basis"
            )
        if self.mesh.cutoff < needed_cutoff(method.mol, HOPELESS_LOSS):
            raise ValueError(
                f"a cutoff of {self.mesh.cutoff:.2g} Eh cannot hold this basis; "
                f"{sensible_cutoff(method.mol):.0f} Eh suits it"
            )
        local = not method.exact_exchange and method.has_standard_potential
        found = sectors(method.mol, method.kpoints, paired=method.kind is not Kind.SPINOR, local=local)
        super().__init__(method, orbital_space(found, method, lattice.indexed))

    @property
    def _builds_on_mesh(self) -> bool:
        return self.fast and self.method.fits_the_mesh

    @property
    def _family(self) -> str:
        """That of the functional on our quadrature. Weights need no more than the LDA does."""
        return semilocal(self.method).family if self._builds_on_mesh else "LDA"

    @cached_property
    def _budget(self) -> float:
        """In MB, for AO values. The surrogate, which is built most often, is served first."""
        return (1 - RESERVE) * self.max_memory - self._needed_memory()

    @property
    def _surrogate_megabytes(self) -> float:
        return megabytes_to_keep(self.space, coarse_mesh(self.method, self.mesh))

    @cached_property
    def _builds(self) -> _Builds:
        method, space = self.method, self.space
        budget = self._budget - self._surrogate_megabytes if self._builds_on_mesh else 0.0
        basis = MeshBasis(method, space, self.mesh, budget, kinetic=self._family == "MGGA")
        densities = Densities.of(self.mol, basis, FOR_META_GGA if self._family == "MGGA" else FINE, self._family)
        builder = MeshBuilder(method, densities) if self._builds_on_mesh else OwnBuilder(method, space, self.max_memory)
        return _Builds(replace(densities, family="LDA"), builder, Remembered(partial(self._built, builder)))

    def energy(self, y: Any) -> tuple[float, Any]:
        """A surrogate makes a full build for its reference, so the same point is never built twice in a row."""
        return self._builds.exact(y)

    def _built(self, builder: MeshBuilder | OwnBuilder, y: Any) -> tuple[float, Any]:
        self.exact_builds += 1
        return _energy(self.space, builder, y)

    @property
    def has_surrogate(self) -> bool:
        return self.fast

    def surrogate(self) -> Surrogate:
        return CrystalSurrogate(self.method, self.energy, lambda y: _energy(self.space, self._response, y))

    @cached_property
    def _response(self) -> Response:
        return response(self.method, self.space, coarse_mesh(self.method, self.mesh), self._budget)

    def local_matrices(self, functions: Functions) -> list[Array]:
        return self._builds.densities.potential_matrices(self.mesh.points.sample(functions))

    def integrals(self, functions: Functions, densities: Array) -> Array:
        charges = self._builds.densities.charges(self._builds.densities(densities.swapaxes(0, 1)))
        parts = self.mesh.points.map(lambda block, points: functions(block, None) @ charges[:, points].T)
        return np.asarray(sum(part for _, part in parts))

    def sample(self, functions: Functions, coords: Array) -> Array:
        return Points(coords).sample(functions)

    def cube(self, resolution: float) -> Any:
        counts = np.ceil(np.linalg.norm(self.mesh.lattice, axis=1) / resolution).clip(min=2).astype(int)
        cube = cubegen.Cube(self.mol, *counts, resolution=None)
        cube.boxorig = np.zeros(3)
        return cube

    def density_on(self, cube: Any, matrices: Array) -> Array:
        mesh = Mesh(self.mesh.lattice, (cube.nx, cube.ny, cube.nz))
        return np.asarray(MeshBasis(self.method, self.space, mesh, 0.0).densities(matrices[:, None])[0, 0])

    def free_atoms(self) -> list[FreeAtom]:
        return free_atoms(self.method)

    def promolecule(self) -> Spheres:
        atoms, profiles = self.free_atoms(), dict[int, Profile]()
        for members in species(self.mol):
            profile = Profile(partial(radial_density, self.mol, members[0], atoms[members[0]]), ATOM_LIMIT)
            profiles |= dict.fromkeys(members.tolist(), profile)
        return Spheres([profiles[i] for i in range(len(atoms))], self.mol.atom_coords(), self.method.boundary)

    def turned(self, orbitals: Orbitals, rigidly: bool = False) -> Orbitals:
        """Nothing turns, but the Bloch sums of an atom that has jumped by a lattice vector T gain exp(−ik·T)."""
        if orbitals.coordinates is None:
            return orbitals
        moves = self.mol.atom_coords() - orbitals.coordinates
        jumps = moves - self.method.boundary.unwrapped(moves)
        phases = jump_phases(self.method, self.space, jumps)
        spatial = phases[..., : self.mol.nao, :]
        overlap = spatial * orbitals.overlap * spatial.conj().swapaxes(-1, -2)
        mo_coeff = phases * orbitals.mo_coeff
        return replace(orbitals, mo_coeff=mo_coeff, overlap=overlap, coordinates=orbitals.coordinates + jumps)

    @property
    def sector_kpoints(self) -> Array:
        return own_fractions(self.method, self.space)

    def nuclear_gradient(
        self, mo_energy: Array, mo_coeff: Array, mo_occ: Array, grid_response: bool, potential: Potential | None = None
    ) -> Array:
        """It always has the response of the spheres, which move with the atoms."""
        builder, space = self._builds.builder, self.space
        if not isinstance(builder, MeshBuilder):
            raise NotImplementedError("in a periodic cell, forces need fast=True")
        weighted = (mo_coeff * (mo_occ * mo_energy)[..., None, :]) @ mo_coeff.conj().swapaxes(-1, -2)
        with serial_blas():
            moving = builder.derivative(self.method.density(mo_coeff, mo_occ), potential)
            return np.asarray(moving - self.through_overlap(list(space.components(weighted)[0])))

    def gradient_notes(self, gradient: Array) -> list[str]:
        """The true forces add up to zero."""
        if np.abs(gradient.sum(axis=0)).max() <= BEARABLE_EGG_BOX * math.sqrt(len(gradient)):
            return []
        return [
            f"At a cutoff of {self.mesh.cutoff:.0f} Eh the forces have an egg-box error of over "
            f"{BEARABLE_EGG_BOX} Eh/bohr. Raise the cutoff for a relaxation or for frequencies."
        ]

    def description(self) -> dict[str, Any]:
        alpha, beta = self.method.nelec
        cell = {
            "lattice": (self.mesh.lattice * nist.BOHR).tolist(),
            "kpoints": self.method.kpoints.tolist(),
            "sectors": len(self.space.sectors),
            "mesh": list(self.mesh.shape),
            "cutoff": self.mesh.cutoff,
            "charge": _tidy(self.mol.atom_charges().sum() - alpha - beta),
            "spin": _tidy(alpha - beta) if self.space.fixes_spin else None,
        }
        return {"cell": cell}

    def notes(self) -> list[str]:
        found = []
        if self.mesh.cutoff < needed_cutoff(self.mol, NOTICEABLE_LOSS):
            found.append(
                f"The mesh, with a cutoff of {self.mesh.cutoff:.0f} Eh, is too coarse for this basis: energies may be "
                f"off by 1 mEh or far more. About {sensible_cutoff(self.mol):.0f} Eh suits it."
            )
        return found

    def memory(self) -> tuple[float, float]:
        kept = self._surrogate_megabytes
        if self._builds_on_mesh:
            kept += megabytes_to_keep(self.space, self.mesh, kinetic=self._family == "MGGA")
        needed = self._needed_memory()
        return needed, needed + kept

    def _needed_memory(self) -> float:
        pairs = zip(self.space.bases, self.space.complex, strict=True)
        matrices = sum((16e-6 if is_complex else 8e-6) * len(basis) ** 2 for basis, is_complex in pairs)
        return float(lib.current_memory()[0] + SOLVER_MATRICES * matrices + _mesh_memory(self.mesh))

    def release(self) -> None:
        for name in ("_builds", "_response", "_budget"):
            self.__dict__.pop(name, None)
        self.mesh = Mesh(self.mesh.lattice, self.mesh.shape)  # without its wave vectors and points


def _tidy(count: float) -> float:
    return round(count) if abs(count - round(count)) < 1e-9 else float(count)


def _energy(space: Space, builder: Any, y: Any) -> tuple[float, Any]:
    energy, fock = builder(space.density(y))
    return energy, space.gradient(fock)


def _mesh_memory(mesh: Mesh) -> float:
    """In MB, for the arrays over the points."""
    return 8e-6 * mesh.size * MESH_ARRAYS
