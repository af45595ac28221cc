"""The ions: their pseudopotentials (Goedecker, Teter and Hutter), and their energy among themselves."""

import math
import warnings
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.pbc.gto import intor_cross, pseudo
from scipy.linalg import block_diag
from scipy.special import erf, erfc

from ....method import Method
from ....method.molecules import with_shells
from ....method.pairs import pair_derivative
from ....support.arrays import Array, Mole
from ....support.boundary import Boundary
from ...space import Space
from ..kpoints import own_fractions, own_kpoints
from ..mesh import Mesh
from ..quadrature import Quadrature, along

BLUR = 1.6  # the least width of an ion's Gaussian charge, in widths of the quadrature's edge
REACH = 7.0  # in widths of that charge; the rest of its potential has fallen to 1e-9 there
EWALD = 6.0  # the width of Ewald's charges times the mesh's largest wave number, and half their reach in widths
PROJECTORS = ("ovlp", "r2_origi", "r4_origi")  # the operators that make an l's projectors from its first one


class LocalPotential:
    """That of Gaussian charges which the mesh resolves, and around each ion a short-ranged rest.

    The first is `smooth`, a potential on the mesh. The second is `loads` on the points of the quadrature.
    """

    def __init__(self, cell: Mole, quadrature: Quadrature) -> None:
        self._quadrature = quadrature
        self._ions = {atom: _Ion(cell, atom, BLUR * quadrature.width) for atom in quadrature.atoms}
        mesh, radii = quadrature.mesh, np.linalg.norm(quadrature.offsets, axis=1)
        self.smooth = mesh.back(np.sum([self._of_width(width)[0] for width in self._widths], axis=0))
        on_mesh = np.zeros(mesh.size)
        for atom, ion in self._ions.items():
            near = quadrature.on_mesh_near(atom, REACH * ion.width)
            np.add.at(on_mesh, near.indices, self._outside(ion, near.vectors)[0])
        on_spheres = [quadrature.sphere_weights * ion.rest(radii)[0] for ion in self._ions.values()]
        self.loads = np.concatenate([on_mesh, *on_spheres])

    def derivative(self, charges: Array, density: Array) -> Array:
        """That of charges @ `smooth` + density @ `loads` by the geometry, for fixed electrons."""
        quadrature, mesh = self._quadrature, self._quadrature.mesh
        total = np.zeros((len(quadrature.positions) + 3, 3))
        electrons = mesh.size * mesh.forward(charges)
        for width in self._widths:
            potential, atoms, valences = self._of_width(width)
            field = mesh.slopes(_blurred(mesh, width) * electrons / mesh.volume, quadrature.positions[atoms])
            total[atoms] -= valences[:, None] * field
            total[-3:] += mesh.second_moment(
                (electrons.conj() * potential).real * (mesh.coulomb / (2 * np.pi) + width**2)
            )
        total[-3:] += (density[: mesh.size] @ self.loads[: mesh.size] - charges @ self.smooth) * np.eye(3)
        for atom, ion in self._ions.items():
            near = quadrature.on_mesh_near(atom, REACH * ion.width)
            near.add_derivative(total, along(near.vectors, density[near.indices] * self._outside(ion, near.vectors)[1]))
        return total

    @property
    def _widths(self) -> list[float]:
        return sorted({ion.width for ion in self._ions.values()})

    def _of_width(self, width: float) -> tuple[Array, Array, Array]:
        """The Fourier coefficients of the potential of the charges with this width, their atoms and their sizes."""
        mesh = self._quadrature.mesh
        atoms = np.array([atom for atom, ion in self._ions.items() if ion.width == width])
        valences = np.array([self._ions[atom].valence for atom in atoms])
        potential = -_blurred(mesh, width) * mesh.point_charges(self._quadrature.positions[atoms], valences)
        potential[0, 0, 0] = 2 * np.pi * width**2 * valences.sum() / mesh.volume  # PySCF's zero of the potential
        return potential, atoms, valences

    def _outside(self, ion: "_Ion", vectors: Array) -> tuple[Array, Array]:
        """The loads of the rest on the points of the mesh, which leaves the middle to the sphere; and their slopes."""
        distances = np.linalg.norm(vectors, axis=1)
        (value, slope), (share, rise) = ion.rest(distances), self._quadrature.share(distances)
        weight = self._quadrature.mesh.weight
        return weight * (1 - share) * value, weight * ((1 - share) * slope - rise * value)


class _Ion:
    """Its local potential is −Z erf(r/√2 r₀)/r + exp(−r²/2r₀²) Σ c_i (r/r₀)^2i. A bare nucleus has almost no r₀."""

    def __init__(self, cell: Mole, atom: int, least_width: float) -> None:
        self.valence = float(cell.atom_charge(atom))
        _, self._radius, _, coefficients, *_ = cell._pseudo.get(cell.atom_symbol(atom), (0, 1e-8, 0, []))
        self._polynomial = np.polynomial.Polynomial([*coefficients, 0.0])
        self.width = max(self._radius, least_width)

    def rest(self, distances: Array) -> tuple[Array, Array]:
        """What the potential of its Gaussian charge leaves of that, and the slope."""
        r = np.maximum(distances, 1e-6)
        x = (r / self._radius) ** 2
        value = np.exp(-x / 2) * self._polynomial(x)
        slope = (2 * np.exp(-x / 2) * self._polynomial.deriv()(x) - value) * x / r
        for charge, width in ((-self.valence, self._radius), (self.valence, self.width)):
            potential = charge * erf(r / (math.sqrt(2) * width)) / r
            value += potential
            slope += (charge * math.sqrt(2 / math.pi) / width * np.exp(-((r / width) ** 2) / 2) - potential) / r
        return value, slope


def _blurred(mesh: Mesh, width: float) -> Array:
    """The Coulomb kernel for a Gaussian charge."""
    return np.asarray(mesh.coulomb * np.exp(-mesh.squares * width**2 / 2))


def ewald_derivative(cell: Mole, mesh: Mesh) -> Array:
    """That of the energy of point ions in a uniform background, by the geometry."""
    atoms = np.flatnonzero(cell.atom_charges())
    positions, charges = cell.atom_coords()[atoms], cell.atom_charges()[atoms].astype(float)
    width = EWALD / math.sqrt(2 * mesh.cutoff)
    density = mesh.point_charges(positions, charges)
    potential = _blurred(mesh, math.sqrt(2) * width) * density
    energies = mesh.volume / 2 * (density.conj() * potential).real
    background = -2 * np.pi * (width * charges.sum()) ** 2 / mesh.volume
    total = np.zeros((cell.natm + 3, 3))
    total[atoms] = charges[:, None] * mesh.slopes(potential, positions)
    total[-3:] = mesh.second_moment(energies * (mesh.coulomb / (2 * np.pi) + 2 * width**2))
    total[-3:] -= (mesh.total(energies) + background) * np.eye(3)
    boundary = Boundary(mesh.lattice)
    for atom, position, charge in zip(atoms, positions, charges, strict=True):
        others, bonds = boundary.images(positions - position, 2 * EWALD * width)
        others, bonds = others[bonds.any(axis=1)], bonds[bonds.any(axis=1)]
        x = np.linalg.norm(bonds, axis=1) / (2 * width)
        slopes = -(erfc(x) + 2 / math.sqrt(math.pi) * x * np.exp(-(x**2))) / (2 * width * x) ** 2
        pulls = along(bonds, charge * charges[others] * slopes)
        total[atom] -= pulls.sum(axis=0)
        total[-3:] += bonds.T @ pulls / 2
    return total


def core_matrices(method: Method, space: Space) -> Array:
    """The kinetic energy and the non-local pseudopotentials, in PySCF's shape for one spin."""
    matrices = np.asarray(method.mol.pbc_intor("int1e_kin", hermi=1, kpts=own_kpoints(method, space)))
    _, strengths, overlaps = _projectors(method, space)
    matrices = matrices + overlaps.conj().swapaxes(1, 2) @ strengths @ overlaps
    pairs = zip(matrices, space.sectors, strict=True)
    return space.by_point([space.for_spins(m.real if sector.real else m) for m, sector in pairs])


def core_derivative(method: Method, space: Space, dm: Array) -> Array:
    """That of their energy by the geometry, for a fixed density matrix in each sector."""
    cell, kpoints = method.mol, own_fractions(method, space)
    shared = np.array([sector.share * block for sector, block in zip(space.sectors, dm, strict=True)])
    total = pair_derivative("kin", cell, cell, shared, kpoints)
    sets, strengths, overlaps = _projectors(method, space)
    loads = np.split(2 * strengths @ overlaps @ shared, np.cumsum([each.nao_nr() for each in sets], dtype=int), axis=1)
    for name, functions, load in zip(PROJECTORS, sets, loads, strict=False):
        total += pair_derivative(name, functions, cell, load, kpoints)
    return total


def _projectors(method: Method, space: Space) -> tuple[list[Mole], Array, Array]:
    """The Gaussians of the first, second and third projectors, the matrix h, and each sector's overlaps ⟨p|χ⟩."""
    cell, kpoints = method.mol, own_kpoints(method, space)
    gaussians, tables = pseudo.pp_int.fake_cell_vnl(cell)
    if not tables:
        return [], np.zeros((0, 0)), np.zeros((len(kpoints), 0, cell.nao))
    counts = np.array([len(table) for table in tables])
    sets = [with_shells(gaussians, np.flatnonzero(counts > order)) for order in range(counts.max())]
    widths = 2 * gaussians._bas[:, gto.ANG_OF] + 1
    strengths = block_diag(*(np.kron(table, np.eye(width)) for table, width in zip(tables, widths, strict=True)))
    orders = np.concatenate([np.repeat(np.arange(count), width) for count, width in zip(counts, widths, strict=True)])
    by_order = np.argsort(orders, kind="stable")
    with _quietly():
        overlaps = [
            intor_cross(f"int1e_{name}", own, cell, 1, kpts=kpoints)
            for name, own in zip(PROJECTORS, sets, strict=False)
        ]
    return sets, strengths[np.ix_(by_order, by_order)], np.concatenate(overlaps, axis=1)


def _quietly() -> Any:
    """PySCF warns that it has no table entry for its own integrals of a second projector, and then gets them right."""
    return warnings.catch_warnings(action="ignore", category=UserWarning)
