"""The system of a molecule in a Gaussian basis."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from pyscf import lib, scf
from pyscf.tools import cubegen

from ...method import Method
from ...support.arrays import Array, same
from ..atoms import FreeAtom
from ..base import Surrogate, System
from ..grid import Functions, Grid, GridBlock, Potential, local_matrix
from ..space import Orbitals, Sector
from ..spaces import orbital_space
from .atoms import Promolecule, free_atoms
from .fock import FockBuilder, Storage, forces
from .fock.coarse import CoarseBuilder, coarse_model
from .fock.memory import plan, solver_memory, stored_memory
from .surrogate import MolecularSurrogate
from .turning import ao_rotation, atomic_rotations

REUSES = 2  # of the fine grid's AO values, in the three full builds that a state usually takes
MARGIN = 4.0  # bohr around the molecule, in a cube file


class MolecularSystem(System):
    """`fast=False` uses PySCF's own Fock build and no surrogate."""

    def __init__(self, method: Method, max_memory: float, fast: bool = True) -> None:
        super().__init__(method, orbital_space([Sector(scf.hf.get_ovlp(method.mol))], method))
        self.max_memory, self.fast = max_memory, fast and method.has_standard_potential
        self._model = coarse_model(method) if self.fast else None

    @cached_property
    def _builders(self) -> tuple[FockBuilder, CoarseBuilder | None]:
        """Memory goes to the integrals, then the coarse grid, then the fine."""
        storage, rough, free = plan(self.method, self._model, self.max_memory)
        exact, coarse = FockBuilder(self.method, self.max_memory, storage, self.fast), None
        if self._model is not None:
            coarse = CoarseBuilder(self._model, exact, replace(rough, values=free), partial(free_atoms, self.method))
            storage, free = replace(storage, reuses=REUSES), free - coarse.megabytes
        exact.storage = replace(storage, values=free)
        return exact, coarse

    @property
    def has_surrogate(self) -> bool:
        return self._model is not None

    def energy(self, y: Any) -> tuple[float, Any]:
        self.exact_builds += 1
        energy, fock = self._builders[0](self.space.density(y))
        return energy, self.space.gradient(fock)

    def surrogate(self) -> Surrogate:
        return MolecularSurrogate(self.space, self._coarse_builder)

    def _coarse_builder(self) -> CoarseBuilder:
        coarse = self._builders[1]
        assert coarse is not None
        return coarse

    def coulomb_and_exchange(self, matrices: Array, omega: float) -> tuple[Array, Array]:
        flat = np.ascontiguousarray(matrices.reshape(-1, *matrices.shape[-2:]))
        coulomb, exchange = self._builders[0].repulsion.afresh(flat, omega)
        return coulomb.reshape(matrices.shape), exchange.reshape(matrices.shape)

    def local_matrices(self, functions: Functions) -> list[Array]:
        def integrate(block: GridBlock, ao: Array) -> Array:
            sizes = np.einsum("ig,ig->g", ao[0], ao[0])
            return np.array([local_matrix(ao[0], w, sizes) for w in functions(block, ao) * block.weights])

        total = None
        for block, parts in self._builders[0].grid.map(integrate, derivatives=False):
            total = np.zeros((len(parts), self.mol.nao, self.mol.nao)) if total is None else total
            block.add(total, parts)
        return [np.asarray(total)]

    def integrals(self, functions: Functions, densities: Array) -> Array:
        def integrate(block: GridBlock, ao: Array) -> Array:
            values = [np.einsum("ig,ig->g", block.restrict(matrix.real) @ ao[0], ao[0]) for matrix in densities[:, 0]]
            return np.asarray((functions(block, ao) * block.weights) @ np.transpose(values))

        return np.asarray(sum(part for _, part in self._builders[0].grid.map(integrate, derivatives=False)))

    def sample(self, functions: Functions, coords: Array) -> Array:
        return np.hstack([part for _, part in Grid.in_order(self.mol, coords).map(functions)])

    def cube(self, resolution: float) -> Any:
        return cubegen.Cube(self.mol, resolution=resolution, margin=MARGIN)

    def density_on(self, cube: Any, matrices: Array) -> Array:
        return self.sample(lambda _, ao: np.einsum("ig,ig->g", matrices[0] @ ao[0], ao[0])[None], cube.get_coords())[0]

    def free_atoms(self) -> list[FreeAtom]:
        return free_atoms(self.method)

    def promolecule(self) -> Promolecule:
        return Promolecule(self.free_atoms())

    def turned(self, orbitals: Orbitals, rigidly: bool = False) -> Orbitals:
        if orbitals.coordinates is None or same(orbitals.coordinates, self.mol.atom_coords()):
            return orbitals
        rotation = ao_rotation(self.mol, atomic_rotations(self.mol.atom_coords(), orbitals.coordinates, rigidly))
        inverse, for_spins = np.linalg.inv(rotation), self.space.for_spins(rotation)
        return replace(orbitals, mo_coeff=for_spins @ orbitals.mo_coeff, overlap=inverse.T @ orbitals.overlap @ inverse)

    def nuclear_gradient(
        self, mo_energy: Array, mo_coeff: Array, mo_occ: Array, grid_response: bool, potential: Potential | None = None
    ) -> Array:
        if "_builders" in vars(self):
            builder = self._builders[0]
        else:
            builder = FockBuilder(self.method, self.max_memory, plan(self.method, None, self.max_memory)[0], self.fast)
        if self.fast and not grid_response and forces.covers(self.method):
            electrons = forces.electron_gradient(builder, mo_coeff, mo_occ, potential)
            return self.method.gradient(mo_energy, mo_coeff, mo_occ, grid_response, electrons)
        total = self.method.gradient(mo_energy, mo_coeff, mo_occ, grid_response)
        return total + forces.potential_gradient(builder, mo_coeff, mo_occ, potential) if potential else total

    def memory(self) -> tuple[float, float]:
        models = [self.method] + ([self._model] if self._model else [])
        needed = lib.current_memory()[0] + solver_memory(self.method)
        caches = sum(FockBuilder(model, self.max_memory, Storage(math.inf)).megabytes for model in models)
        return needed, needed + caches + stored_memory(self.method, self._model)

    def release(self) -> None:
        self.__dict__.pop("_builders", None)
