"""The repetition of a cell: its vectors, its k-points and its mesh."""

import re
from functools import cached_property
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.data import nist

from ...support.arrays import Array, MeanField
from ...support.boundary import Boundary
from ..kinds import Kind, is_periodic, is_smeared
from ..molecules import atom_tables, lattice
from .base import Term

FLAT = 1e-3  # a cell with this share of the volume of a box with its edges is a mistake
CLOSEST = 0.1  # Å; far below any bond
MOLECULAR = {
    "with_solvent": "an implicit solvent",
    "mm_mol": "point charges",
    "with_x2c": "X2C",
    "with_soc": "spin-orbit coupling",
    "electric_field": "a uniform electric field",
}


class Lattice(Term):
    plural = "cells, k-points or meshes"
    attraction = 0.0

    def __init__(self, mf: MeanField) -> None:
        super().__init__(mf)
        found = [words for name, words in MOLECULAR.items() if getattr(mf, name, None)]
        found += [f"dimension = {mf.mol.dimension} (use 3, with a vacuum)"] * (mf.mol.dimension != 3)
        found += ["point-group symmetry of the k-points (pass kpts.kpts)"] * (not isinstance(mf.kpts, np.ndarray))
        if found:
            raise ValueError(f"{found[0]} is not supported by CDFT in a periodic cell")
        self._check_atoms()

    @staticmethod
    def is_in(mf: MeanField) -> bool:
        return is_periodic(mf)

    @cached_property
    def kpoints(self) -> Array:
        """In units of the reciprocal vectors."""
        return np.asarray(self.mf.mol.get_scaled_kpts(self.mf.kpts)).reshape(-1, 3)

    @property
    def indexed(self) -> bool:
        """Whether the object's arrays have an axis for the k-points."""
        return any(kind.__name__ == "KSCF" for kind in type(self.mf).__mro__)

    @property
    def mesh(self) -> tuple[int, ...]:
        fitting = self.mf.with_df
        return tuple(map(int, fitting.mesh if type(fitting).__name__ == "FFTDF" else self.mf.mol.mesh))

    @property
    def on_one_mesh(self) -> bool:
        """Whether the Coulomb energy, the functional and the nuclei are all integrated on that mesh."""
        mf = self.mf
        uniform = type(getattr(mf, "grids", None)).__name__ == "UniformGrids"
        uniform = uniform and tuple(mf.grids.mesh) == self.mesh and mf.grids._coords is None
        return uniform and type(mf.with_df).__name__ == "FFTDF" and not mf.rsjk and not len(mf.mol._ecpbas)

    def electrons(self, kind: Kind) -> tuple[float, ...]:
        """Those of each spin in one cell. Only with smearing may they be fractions."""
        mol, count = self.mf.mol, len(self.kpoints)
        total = mol.tot_electrons(count)
        spins = getattr(self.mf, "_nelec", None) or ((total + mol.spin) / 2, (total - mol.spin) / 2)
        if is_smeared(self.mf):
            return tuple(spin / count for spin in spins)
        if kind is Kind.SPINOR and not total % count:
            return (total // count + 1) // 2, total // count // 2
        if any(spin % count for spin in spins) and count > 1:
            odd = ", with KUKS for an odd number of electrons" * (kind is Kind.RESTRICTED)
            raise ValueError(
                f"{spins[0]:g} alpha and {spins[1]:g} beta electrons do not fill the same bands at each of {count} "
                f"k-points. PySCF counts charge and spin over the whole mesh, so give them as {count} times those of a "
                f"cell{odd}. A metal needs smearing"
            )
        if any(spin % 1 for spin in spins):
            raise ValueError(f"{total} electrons do not fit spin = {mol.spin}")
        return tuple(int(spin) // count for spin in spins)

    def settings(self) -> Any:
        mf, fitting, grids = self.mf, self.mf.with_df, getattr(self.mf, "grids", None)
        quadrature = type(grids).__name__, getattr(grids, "level", None) or list(getattr(grids, "mesh", ()))
        integrals = type(fitting).__name__, str(getattr(fitting, "auxbasis", None)), bool(mf.rsjk), mf.exxdiv
        return lattice(mf.mol), self.kpoints, self.mesh, quadrature, integrals

    @property
    def rigid(self) -> bool:
        return False

    def _check_atoms(self) -> None:
        mol = self.mf.mol
        check_cell(lattice(mol), mol.atom_coords()[mol.atom_charges() > 0], np.flatnonzero(mol.atom_charges()))
        for atom in np.flatnonzero(mol.atom_charges()).tolist():
            label, symbol = mol.atom_symbol(atom), mol.atom_pure_symbol(atom)
            if gto.charge(symbol) > 2 and not {"pseudo", "ecp"} & atom_tables(mol, label).keys():
                raise ValueError(
                    f'{label} has no pseudopotential, which a mesh needs: set one such as pseudo="gth-pbe"'
                )
            basis = mol.basis.get(label, mol.basis.get(symbol)) if isinstance(mol.basis, dict) else mol.basis
            valence = re.search(r"q(\d+)$", basis, re.IGNORECASE) if isinstance(basis, str) else None
            if valence and int(valence[1]) != mol.atom_charge(atom):
                raise ValueError(
                    f"the basis {basis!r} is for {valence[1]} valence electrons, but the pseudopotential of {label} "
                    f"leaves {mol.atom_charge(atom)}"
                )


def check_cell(vectors: Array, positions: Array, indices: Any) -> None:
    """Raise an error for a flat cell, or for atoms that overlap. Lengths are in bohr, and `indices` name the atoms."""
    if not abs(np.linalg.det(vectors)) > FLAT * np.linalg.norm(vectors, axis=1).prod():
        raise ValueError("the lattice is singular: its three vectors lie in a plane, or nearly so")
    if pair := Boundary(vectors).closest_pair(positions, CLOSEST / nist.BOHR):
        i, j, distance = pair
        raise ValueError(
            f"atoms {indices[i]} and {indices[j]} overlap ({distance * nist.BOHR:.3f} Å apart), in the cell or across "
            "its boundary; list an atom on a face or a corner only once"
        )
