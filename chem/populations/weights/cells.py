"""The two partitions of space."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyscf.data import elements, nist, radii

from ...method.molecules import element
from ...support.arrays import Array, Mole
from ...support.boundary import Boundary
from ...systems.atoms import AtomDensities
from ...systems.grid import GridBlock
from ...systems.spheres import Profile, Spheres

TINY = 1e-16  # where a divisor is this small, so is what it divides
NEIGHBOURS = 1.9  # atoms within this many times the shortest bond shape a cell
EMPTY = 1e-12  # where the promolecule's density is below this, no atom has a share (Ahart et al., 2022)


class Stockholder:
    """p_a is a density of the atom a."""

    def __init__(self, atoms: AtomDensities) -> None:
        self.atoms = atoms

    def shares(self, block: GridBlock, ao: Any) -> Array:
        densities = self.atoms.values(block, ao)
        return densities / _total(densities)

    def with_derivative(self, block: GridBlock, ao: Any, loads: Array) -> tuple[Array, Array]:
        total = _total(densities := self.atoms.values(block, ao))
        return densities / total, self.atoms.derivative(block, ao, _by_cell(densities, total, loads))


def _total(densities: Array) -> Array:
    total = densities.sum(axis=0)
    return np.where(total < EMPTY, np.inf, total)


def gaussian_atoms(mol: Mole, boundary: Boundary, widths: Mapping[str, float]) -> Spheres:
    """CP2K's: p_a = Z (2πr²)^−3/2 exp(−d²/2r²), with Z the valence charge and r the element's width, given in Å."""
    by_symbol = {symbol.capitalize(): width / nist.BOHR for symbol, width in widths.items()}
    atoms = [(elements.ELEMENTS[element(mol, i)], int(charge)) for i, charge in enumerate(mol.atom_charges())]
    if missing := sorted({symbol for symbol, charge in atoms if charge} - by_symbol.keys()):
        raise ValueError(f"gaussians needs a width for every element, but has none for {', '.join(missing)}")

    def profile(symbol: str, charge: int) -> Profile:
        r = by_symbol.get(symbol, 1.0)
        return Profile(lambda d: charge * (2 * np.pi * r**2) ** -1.5 * np.exp(-(d**2) / (2 * r**2)), 10 * r)

    profiles = {atom: profile(*atom) for atom in set(atoms)}
    return Spheres([profiles[atom] for atom in atoms], mol.atom_coords(), boundary)


class BeckeCells:
    """p_a = Π_b s(ν_ab), with ν = μ + a(1 − μ²) and μ_ab = (r_a − r_b)/R_ab (Becke, J. Chem. Phys. 88, 2547).

    s is three iterations of his polynomial. The size adjustment a takes χ as a power of the ratio of the radii, and
    |a| ≤ ½. As in CP2K, every distance is to the nearest image.
    """

    def __init__(self, mol: Mole, boundary: Boundary, overrides: Mapping[str, float], exponent: float = 1.0) -> None:
        self.centres, self.boundary = mol.atom_coords(), boundary
        lengths, self.bonds = boundary.nearest(self.centres[:, None] - self.centres)
        self.separations = lengths + np.eye(mol.natm)
        sizes = self.radius_table(overrides)[[element(mol, i) for i in range(mol.natm)]]
        chi = (sizes[:, None] / sizes) ** exponent
        self.adjustments = np.clip((1 / chi - chi) / 4, -0.5, 0.5)

    @staticmethod
    def radius_table(overrides: Mapping[str, float]) -> Array:
        table = radii.BRAGG.copy()
        for symbol, radius in overrides.items():
            table[elements.ELEMENTS.index(symbol.capitalize())] = radius / nist.BOHR
        return table

    def crowded(self) -> list[int]:
        """The atoms that have two images of one atom among their neighbours, of which their cell sees only one."""
        found = []
        for a, centre in enumerate(self.centres):
            closest = np.delete(self.separations[a], a).min(initial=np.inf)
            owners, _ = self.boundary.images(self.centres - centre, NEIGHBOURS * closest if closest < np.inf else 0.0)
            found += [a] * (len(set(owners)) < len(owners))
        return found

    def shares(self, block: GridBlock, ao: Any) -> Array:
        cells = self._cells(self.boundary.nearest(block.coords - self.centres[:, None])[0])
        return cells / cells.sum(axis=0)

    def with_derivative(self, block: GridBlock, ao: Any, loads: Array) -> tuple[Array, Array]:
        vectors = block.coords - self.centres[:, None]
        distances, offsets = self.boundary.nearest(vectors)
        cells = self._cells(distances)
        by_log_cell = cells * _by_cell(cells, cells.sum(axis=0), loads)
        by_distance = np.zeros_like(distances)
        by_separation = np.zeros_like(self.separations)
        for a in range(1, len(cells)):
            mu, nu = self._coordinates(distances, a)
            slope = 1 - 2 * self.adjustments[a, :a, None] * mu
            for _ in range(3):
                slope, nu = slope * 1.5 * (1 - nu * nu), nu * (1.5 - 0.5 * nu * nu)
            by_nu = by_log_cell[:a] / np.maximum(1 + nu, TINY) - by_log_cell[a] / np.maximum(1 - nu, TINY)
            by_difference = by_nu * slope / self.separations[a, :a, None]
            by_distance[a] += by_difference.sum(axis=0)
            by_distance[:a] -= by_difference
            by_separation[a, :a] = -(by_difference * mu).sum(axis=1)

        tensions = by_separation / self.separations
        pulls = by_distance / np.maximum(distances, TINY)
        by_position = np.einsum("ab,abx->ax", tensions + tensions.T, self.bonds)
        by_position -= np.einsum("ag,agx->ax", pulls, offsets)
        by_strain = self.boundary.nearest_by_strain(self.centres[:, None] - self.centres, tensions)
        by_strain += self.boundary.nearest_by_strain(vectors, pulls)
        total = np.vstack([by_position, by_strain])
        return cells / cells.sum(axis=0), self.boundary.by_geometry(total)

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
