"""The two partitions of space."""

from collections.abc import Mapping, Sequence

import numpy as np
from pyscf.data import elements, nist, radii
from scipy import sparse
from scipy.linalg import block_diag

from ...method.molecules import element
from ...support.arrays import Array, Mole
from ...support.spelling import unknown
from ...systems.atoms import FreeAtom
from ...systems.grid import GridBlock

TINY = 1e-16  # where a divisor is this small, so is what it divides
EMPTY = 1e-12  # where the promolecule's density is below this, no atom has a share (Ahart et al., 2022)


class Promolecule:
    """p_a is the density of the free atom a, taken from the AO values that the Fock build uses."""

    def __init__(self, atoms: Sequence[FreeAtom]) -> None:
        filled = [(atom.orbitals * np.sqrt(atom.occupations))[:, atom.occupations > 0] for atom in atoms]
        orbitals = block_diag(*filled)
        self.orbitals = sparse.csr_array(np.where(np.abs(orbitals) > TINY, orbitals, 0.0))
        self.owners = sparse.csr_array(block_diag(*(np.ones((1, each.shape[1])) for each in filled)))
        self.atoms = np.repeat(np.arange(len(atoms)), [len(each) for each in filled])  # of the AOs

    def shares(self, block: GridBlock, ao: Array) -> Array:
        densities = self.owners @ (self.orbitals[block.functions].T @ ao[0]) ** 2
        total = densities.sum(axis=0)
        return densities / np.where(total < EMPTY, np.inf, total)

    def derivative(self, block: GridBlock, ao: Array, loads: Array) -> Array:
        near = self.orbitals[block.functions]
        densities = self.owners @ (orbitals := near.T @ ao[0]) ** 2
        total = densities.sum(axis=0)
        by_density = _by_cell(densities, np.where(total < EMPTY, np.inf, total), loads)
        by_function = np.einsum("xig,ig->ix", ao[1:4], near @ (orbitals * (self.owners.T @ by_density)))
        return -2 * np.eye(len(loads))[self.atoms[block.functions]].T @ by_function


class BeckeCells:
    """p_a = Π_b s(ν_ab), with ν = μ + a(1 − μ²) and μ_ab = (r_a − r_b)/R_ab (Becke, J. Chem. Phys. 88, 2547).

    s is three iterations of his polynomial. The size adjustment a takes χ as the plain ratio of the radii, and |a| ≤ ½.
    """

    def __init__(self, mol: Mole, overrides: Mapping[str, float]) -> None:
        self.centres = mol.atom_coords()
        self.separations = np.linalg.norm(self.centres[:, None] - self.centres, axis=2) + np.eye(mol.natm)
        sizes = self.radius_table(overrides)[[element(mol, i) for i in range(mol.natm)]]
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
        cells = self._cells(np.linalg.norm(block.coords - self.centres[:, None], axis=2))
        return cells / cells.sum(axis=0)

    def derivative(self, block: GridBlock, ao: Array, loads: Array) -> Array:
        offsets = block.coords - self.centres[:, None]
        distances = np.linalg.norm(offsets, axis=2)
        cells = self._cells(distances)
        by_log_cell = cells * _by_cell(cells, cells.sum(axis=0), loads)
        by_distance, total = np.zeros_like(distances), np.zeros_like(self.centres)
        for a in range(1, len(cells)):
            mu, nu = self._coordinates(distances, a)
            slope = 1 - 2 * self.adjustments[a, :a, None] * mu
            for _ in range(3):
                slope, nu = slope * 1.5 * (1 - nu * nu), nu * (1.5 - 0.5 * nu * nu)
            by_nu = by_log_cell[:a] / np.maximum(1 + nu, TINY) - by_log_cell[a] / np.maximum(1 - nu, TINY)
            by_difference = by_nu * slope / self.separations[a, :a, None]
            by_distance[a] += by_difference.sum(axis=0)
            by_distance[:a] -= by_difference
            bonds = (self.centres[a] - self.centres[:a]) / self.separations[a, :a, None]
            stretch = (by_difference * mu).sum(axis=1)[:, None] * bonds
            total[a] -= stretch.sum(axis=0)
            total[:a] += stretch
        return total - np.einsum("ag,agx->ax", by_distance / np.maximum(distances, TINY), offsets)

    def _coordinates(self, distances: Array, a: int) -> tuple[Array, Array]:
        """μ_ab and ν_ab for every b < a."""
        mu = (distances[a] - distances[:a]) / self.separations[a, :a, None]
        return mu, mu + self.adjustments[a, :a, None] * (1 - mu * mu)

    def _cells(self, distances: Array) -> Array:
        cells = np.ones_like(distances)
        for a in range(1, len(cells)):
            nu = self._coordinates(distances, a)[1]
            for _ in range(3):
                nu *= 1.5 - 0.5 * nu * nu
            cells[a] *= ((1 - nu) / 2).prod(axis=0)
            cells[:a] *= (1 + nu) / 2
        return cells


def _by_cell(cells: Array, total: Array, loads: Array) -> Array:
    """The derivative of Σ_a loads_a p_a / Σ_b p_b by each p."""
    return (loads - (loads * cells).sum(axis=0) / total) / total
