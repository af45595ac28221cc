"""The two partitions of space."""

from collections.abc import Mapping

import numpy as np
from pyscf.data import elements, nist, radii
from scipy.linalg import block_diag

from ..arrays import Array, MeanField, Mole
from ..atoms import free_atoms
from ..fock import GridBlock
from ..spelling import unknown

EMPTY = 1e-12  # where the promolecule's density is below this, no atom has a share (Ahart et al., 2022)


class Promolecule:
    """p_a is the density of the free atom a, taken from the AO values that the Fock build uses."""

    def __init__(self, mf: MeanField) -> None:
        filled = [(atom.orbitals * np.sqrt(atom.occupations))[:, atom.occupations > 0] for atom in free_atoms(mf)]
        self.orbitals = block_diag(*filled)
        self.owners = block_diag(*(np.ones((1, orbitals.shape[1])) for orbitals in filled))

    def shares(self, block: GridBlock, ao: Array) -> Array:
        densities = self.owners @ (self.orbitals[block.functions].T @ ao[0]) ** 2
        total = densities.sum(axis=0)
        return densities / np.where(total < EMPTY, np.inf, total)


class BeckeCells:
    """p_a = Π_b s(ν_ab), with ν = μ + a(1 − μ²) and μ_ab = (r_a − r_b)/R_ab (Becke, J. Chem. Phys. 88, 2547).

    s is three iterations of his polynomial. The size adjustment a takes χ as the plain ratio of the radii, and |a| ≤ ½.
    """

    def __init__(self, mol: Mole, overrides: Mapping[str, float]) -> None:
        self.centres = mol.atom_coords()
        self.separations = np.linalg.norm(self.centres[:, None] - self.centres, axis=2) + np.eye(mol.natm)
        symbols = [elements._std_symbol_without_ghost(mol.atom_symbol(i)) for i in range(mol.natm)]
        sizes = self.radius_table(overrides)[[elements.charge(symbol) for symbol in symbols]]
        chi = sizes[:, None] / sizes
        self.adjustments = np.clip((1 / chi - chi) / 4, -0.5, 0.5)

    @staticmethod
    def radius_table(overrides: Mapping[str, float]) -> Array:
        table = radii.BRAGG.copy()
        for symbol, radius in overrides.items():
            if str(symbol).capitalize() not in elements.ELEMENTS:
                raise ValueError(unknown("element", str(symbol), elements.ELEMENTS))
            table[elements.ELEMENTS.index(symbol.capitalize())] = radius / nist.BOHR
        return table

    def shares(self, block: GridBlock, ao: Array) -> Array:
        distances = np.linalg.norm(block.coords - self.centres[:, None], axis=2)
        cells = np.ones_like(distances)
        for a in range(1, len(cells)):
            mu = (distances[a] - distances[:a]) / self.separations[a, :a, None]
            nu = mu + self.adjustments[a, :a, None] * (1 - mu * mu)
            for _ in range(3):
                nu *= 1.5 - 0.5 * nu * nu
            cells[a] *= ((1 - nu) / 2).prod(axis=0)
            cells[:a] *= (1 + nu) / 2
        return cells / cells.sum(axis=0)
