"""The system of a periodic cell in a Gaussian basis.

Its cheap model has the response of the LDA on a coarse mesh, and that of U. So it needs no ions, and the hard cores,
which that mesh cannot hold, enter only through their change.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from pyscf import lib
from pyscf.data import nist
from pyscf.pbc import tools
from pyscf.tools import cubegen
from scipy.fft import next_fast_len

from ...method import Kind, Method
from ...method.molecules import functions_of, species
from ...method.resolution import needed_cutoff, sensible_cutoff
from ...method.terms import Lattice
from ...support.arrays import Array, Mole
from ...support.threads import serial_blas
from ..atoms import FreeAtom
from ..base import System
from ..grid import Functions, Potential
from ..model import CheapModel, Energy, Remembered
from ..molecule.atoms import free_atoms, radial_density
from ..molecule.fock.memory import RESERVE, SOLVER_MATRICES
from ..space import Orbitals, Space
from ..spaces import orbital_space
from ..spheres import Profile, Spheres
from .basis import MeshBasis, Occupied
from .fock.builders import MeshBuilder, OwnBuilder, Response
from .fock.ions import own_kpoints
from .kpoints import jump_phases, sectors
from .mesh import Mesh, Points

COARSE_LOSS = 3e-3  # of an AO's norm, that the coarse mesh may leave out
NOTICEABLE_LOSS = 1e-6  # on the method's own mesh
HOPELESS_LOSS = 0.05
MESH_ARRAYS = 50  # over the points, that a Fock build holds at once
BEARABLE_RIPPLE = 1e-3  # Eh/bohr on each atom: about twice the force at which a relaxation stops
ATOM_LIMIT = 60.0  # bohr; no free atom reaches further


@dataclass(frozen=True, eq=False)
class _Builds:
    basis: MeshBasis
    builder: MeshBuilder | OwnBuilder
    exact: Remembered
    model: CheapModel


class CrystalSystem(System):
    """`fast=False` uses PySCF's own Fock build and no coarse model."""

    def __init__(self, method: Method, max_memory: float, fast: bool = True) -> None:
        lattice = method.term(Lattice)
        self.mesh, self.max_memory, self.fast = Mesh(method.boundary.lattice, lattice.mesh), max_memory, fast
        if (needed := _mesh_memory(method.mol, self.mesh)) > max_memory:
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

    @cached_property
    def _coarse_mesh(self) -> Mesh:
        shape = tools.cutoff_to_mesh(self.mesh.lattice, needed_cutoff(self.mol, COARSE_LOSS))
        return Mesh(
            self.mesh.lattice,
            tuple(min(next_fast_len(int(n)), fine) for n, fine in zip(shape, self.mesh.shape, strict=True)),
        )

    @cached_property
    def _builds(self) -> _Builds:
        """Memory goes to the coarse mesh, and then the fine."""
        method, space, on_mesh = self.method, self.space, self.fast and self.method.fits_the_mesh
        free = (1 - RESERVE) * self.max_memory - self._needed_memory()
        coarse = MeshBasis(method, space, self._coarse_mesh, free)
        basis = MeshBasis(method, space, self.mesh, (free - coarse.megabytes) * on_mesh)
        builder = MeshBuilder(method, basis) if on_mesh else OwnBuilder(method, space, self.max_memory)
        exact = Remembered(partial(_energy, space, builder))
        response = Response(method, coarse)
        return _Builds(basis, builder, exact, CheapModel(exact, partial(_energy, space, response)))

    @property
    def has_coarse_model(self) -> bool:
        return self.fast

    @property
    def surrogate_sees_saddles(self) -> bool:
        return not self.fast or (self.method.has_standard_potential and not self.method.exact_exchange)

    def energy(self, y: Any) -> tuple[float, Any]:
        return self._counted(self._builds.exact, y)

    def coarse_energy(self, y: Any) -> tuple[float, Any]:
        return self._counted(self._builds.model, y)

    def _counted(self, energy: Energy, y: Any) -> tuple[float, Any]:
        """The model makes an exact build for its reference, and the same point is never built twice in a row."""
        before, found = self._builds.exact.count, energy(y)
        self.exact_builds += self._builds.exact.count - before
        return found

    def smooth_error(self, y: Any) -> Any:
        return self._builds.model.error(y, self.energy(y))

    def recentre(self) -> None:
        if "_builds" in vars(self):
            self._builds.model.recentre()

    def local_matrices(self, functions: Functions) -> list[Array]:
        return self._builds.basis.matrices(self.mesh.points.sample(functions)[:, None])

    def integrals(self, functions: Functions, densities: Array) -> Array:
        blocks = [
            [Occupied(matrix.real if sector.real else matrix) for matrix in densities[:, k]]
            for k, sector in enumerate(self.space.sectors)
        ]
        values = self._builds.basis.densities_of(blocks)[:, 0]
        parts = self.mesh.points.map(lambda block, points: functions(block, None) @ values[:, points].T)
        return np.asarray(self.mesh.weight * sum(part for _, part in parts))

    def sample(self, functions: Functions, coords: Array) -> Array:
        return Points(coords).sample(functions)

    def cube(self, resolution: float) -> Any:
        counts = np.ceil(np.linalg.norm(self.mesh.lattice, axis=1) / resolution).astype(int)
        cube = cubegen.Cube(self.mol, *counts, resolution=None)
        cube.boxorig = np.zeros(3)
        return cube

    def density_on(self, cube: Any, matrices: Array) -> Array:
        blocks = [
            [Occupied(m.real if sector.real else m)] for m, sector in zip(matrices, self.space.sectors, strict=True)
        ]
        density = MeshBasis(self.method, self.space, self.mesh, 0.0).densities_of(blocks)[0, 0]
        return self.mesh.resampled(density, cube.boxorig, (cube.nx, cube.ny, cube.nz))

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

    def overlap_slopes(self) -> list[Array]:
        return [-slope for slope in self.mol.pbc_intor("int1e_ipovlp", kpts=own_kpoints(self.method, self.space))]

    def nuclear_gradient(
        self, mo_energy: Array, mo_coeff: Array, mo_occ: Array, grid_response: bool, potential: Potential | None = None
    ) -> Array:
        """The mesh is fixed in space, so there is no response of it."""
        builder, space = self._builds.builder, self.space
        if not isinstance(builder, MeshBuilder):
            raise NotImplementedError("in a periodic cell, forces need fast=True")
        weighted = (mo_coeff * (mo_occ * mo_energy)[..., None, :]) @ mo_coeff.conj().swapaxes(-1, -2)
        with serial_blas():
            moving = builder.gradient(self.method.density(mo_coeff, mo_occ), potential)
            return np.asarray(moving - self.through_overlap(list(space.components(weighted)[0])))

    def gradient_notes(self, gradient: Array) -> list[str]:
        """The true forces add up to zero."""
        if np.abs(gradient.sum(axis=0)).max() <= BEARABLE_RIPPLE * math.sqrt(len(gradient)):
            return []
        return [
            f"At a cutoff of {self.mesh.cutoff:.0f} Eh the mesh puts a ripple (the egg-box effect) of over "
            f"{BEARABLE_RIPPLE} Eh/bohr on the forces. Raise the cutoff for a relaxation or for frequencies."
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
        meshes = [self._coarse_mesh] + [self.mesh] * self.method.fits_the_mesh
        needed = self._needed_memory()
        return needed, needed + sum(MeshBasis(self.method, self.space, mesh, math.inf).megabytes for mesh in meshes)

    def _needed_memory(self) -> float:
        pairs = zip(self.space.bases, self.space.complex, strict=True)
        matrices = sum((16e-6 if is_complex else 8e-6) * len(basis) ** 2 for basis, is_complex in pairs)
        return float(lib.current_memory()[0] + SOLVER_MATRICES * matrices + _mesh_memory(self.mol, self.mesh))

    def release(self) -> None:
        self.__dict__.pop("_builds", None)
        self.mesh = Mesh(self.mesh.lattice, self.mesh.shape)  # without its wave vectors and points


def _tidy(count: float) -> float:
    return round(count) if abs(count - round(count)) < 1e-9 else float(count)


def _energy(space: Space, builder: Any, y: Any) -> tuple[float, Any]:
    energy, fock = builder(space.density(y))
    return energy, space.gradient(fock)


def _mesh_memory(cell: Mole, mesh: Mesh) -> float:
    """In MB: the arrays over the points, the Fourier transforms of each species, and each thread's planes."""
    transforms = 2 * sum(int(functions_of(cell, atoms[0]).nao) for atoms in species(cell))
    planes = 4 * lib.num_threads() * int(cell.nao) / mesh.shape[0]
    return 8e-6 * math.prod(mesh.shape) * (MESH_ARRAYS + transforms + planes)
