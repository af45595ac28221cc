"""The system of a molecule in a Gaussian basis."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyscf import lib, scf
from pyscf.data import elements, radii
from scipy.sparse.csgraph import connected_components

from ...method import Method
from ...support.arrays import Array, same
from ..atoms import FreeAtom
from ..base import System
from ..grid import Grid
from ..space import Orbitals, Space
from .atoms import free_atoms
from .fock import FockBuilder, forces
from .fock.coarse import COARSE_CUTOFF, coarse_model
from .fock.memory import cache_budget, integral_memory, solver_memory
from .turning import ao_rotation

BOND = 0.85  # bohr; atoms within this of the sum of their covalent radii belong to one molecule


class MolecularSystem(System):
    """`fast=False` uses PySCF's own Fock build and no coarse model."""

    def __init__(self, method: Method, max_memory: float, fast: bool = True) -> None:
        super().__init__(method, Space(scf.hf.get_ovlp(method.mol), method.kind, method.nelec))
        self.max_memory, self.fast = max_memory, fast and method.has_standard_potential
        self._has_coarse_model = len(self._models()) > 1

    def _models(self) -> list[Method]:
        """The method, and then its coarse model if it has one."""
        rough = coarse_model(self.method) if self.fast else None
        return [self.method] if rough is None else [self.method, rough]

    @cached_property
    def _builders(self) -> tuple[FockBuilder, FockBuilder]:
        """The exact and the coarse build. Memory goes to the integrals, then the coarse grid, then the fine."""
        budget = cache_budget(models := self._models(), self.max_memory)
        if not self.has_coarse_model:
            return (FockBuilder(self.method, self.max_memory, budget, self.fast),) * 2
        coarse = FockBuilder(models[1], self.max_memory, budget, cutoff=COARSE_CUTOFF)
        exact = FockBuilder(self.method, self.max_memory, budget - coarse.megabytes)
        coarse.share_integrals(exact)
        return exact, coarse

    @property
    def has_coarse_model(self) -> bool:
        return self._has_coarse_model

    def energy(self, y: Any) -> tuple[float, Any]:
        energy, fock = self._builders[0](self.space.density(y))
        return energy, self.space.gradient(fock)

    def coarse_energy(self, y: Any) -> tuple[float, Any]:
        energy, fock = self._builders[1](self.space.density(y))
        return energy, self.space.gradient(fock)

    def grid(self, derivatives: bool = False) -> Grid:
        exact = self._builders[0]
        return Grid.screened(self.mol, exact.grids, 1, 0.0) if derivatives else exact.grid

    def grid_at(self, coords: Array) -> Grid:
        return Grid.in_order(self.mol, coords)

    def free_atoms(self) -> list[FreeAtom]:
        return free_atoms(self.method)

    def molecules(self) -> list[Array]:
        mol, coords = self.mol, self.mol.atom_coords()
        sizes = radii.COVALENT[[elements.charge(mol.atom_pure_symbol(i)) for i in range(mol.natm)]]
        bonded = np.linalg.norm(coords[:, None] - coords, axis=2) < sizes[:, None] + sizes + BOND
        count, labels = connected_components(bonded)
        return [np.flatnonzero(labels == k) for k in range(count)]

    def turned(self, orbitals: Orbitals) -> Orbitals:
        if orbitals.coordinates is None or same(orbitals.coordinates, self.mol.atom_coords()):
            return orbitals
        rotation = ao_rotation(self.mol, orbitals.coordinates)
        inverse, for_spins = np.linalg.inv(rotation), np.kron(np.eye(2 if self.space.spinor else 1), rotation)
        return replace(orbitals, mo_coeff=for_spins @ orbitals.mo_coeff, overlap=inverse.T @ orbitals.overlap @ inverse)

    def overlap_slopes(self) -> Array:
        return np.asarray(-self.mol.intor("int1e_ipovlp"))

    def nuclear_gradient(self, mo_energy: Array, mo_coeff: Array, mo_occ: Array, grid_response: bool) -> Array:
        self.method.check_gradient()
        ours = self.fast and not grid_response and forces.covers(self.method)
        electrons = forces.electron_gradient(self._builders[0], mo_coeff, mo_occ) if ours else None
        return self.method.gradient(mo_energy, mo_coeff, mo_occ, grid_response, electrons)

    def memory(self) -> tuple[float, float]:
        models, needed = self._models(), lib.current_memory()[0] + solver_memory(self.method)
        caches = sum(FockBuilder(model, self.max_memory, math.inf).megabytes for model in models)
        return needed, needed + caches + integral_memory(models, math.inf)

    def release(self) -> None:
        self.__dict__.pop("_builders", None)
