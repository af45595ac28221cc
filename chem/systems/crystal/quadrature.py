"""A quadrature without the egg-box effect: the mesh, and a small sphere of points that moves with each nucleus.

A function w that falls smoothly from 1 at a nucleus gives that share of space to its sphere, and the mesh keeps the
rest. So the mesh never sees what it cannot resolve. Arrays over the points list the mesh first, and then each sphere.

A sphere reaches about 0.9 bohr, with some 3,500 points. Its size follows the mesh's spacing in steps of 17%, at which
the energy jumps by about 1e-6 Eh per atom.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from pyscf.dft.LebedevGrid import MakeAngularGrid
from scipy.linalg import polar
from scipy.special import erf, erfc

from ...support.arrays import Array, Mole
from ...support.boundary import Boundary
from .interpolation import Interpolation
from .mesh import Mesh

# The edge of w is an error function. Its width goes as the root of the mesh's spacing, so both the mesh's error at the
# edge and the size of the spheres fall as the cutoff rises. It goes in steps, so that a small strain leaves it alone.
WIDTH = 0.25  # bohr, at this spacing:
SPACING = 0.21  # bohr
STEP = 1.08
MIDDLE = 3.7  # in widths, where w is a half; that is beyond the peak of a semicore shell
RADIUS = 6.9  # in widths, where it ends; an error function has fallen to 3e-6 there


@dataclass(frozen=True)
class Sphere:
    """Gauss and Legendre's rule in the radius, and Lebedev's on each shell."""

    shells: int
    directions: tuple[tuple[float, int], ...]  # up to each radius in widths, how many
    precision: float  # of the interpolation to these points

    def points(self, width: float) -> tuple[Array, Array]:
        """Their places and their volumes."""
        nodes, weights = np.polynomial.legendre.leggauss(self.shells)
        points, volumes = [], []
        for radius, thickness in zip(RADIUS * (nodes + 1) / 2, RADIUS * weights / 2, strict=True):
            grid = MakeAngularGrid(next(count for limit, count in self.directions if radius < limit))
            points.append(width * radius * grid[:, :3])
            volumes.append(4 * np.pi * width**3 * radius**2 * thickness * grid[:, 3])
        return np.vstack(points), np.concatenate(volumes)


FINE = Sphere(28, ((0.4, 26), (0.9, 50), (1.6, 110), (5.7, 194), (RADIUS, 110)), 1e-6)  # good to a few 1e-6 Eh
FOR_META_GGA = replace(FINE, shells=60)  # such a functional changes sharply where the density has its maximum
COARSE = Sphere(14, ((0.4, 14), (5.0, 50), (RADIUS, 26)), 1e-5)


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The images of points near one atom, those of the mesh first."""

    atom: int
    indices: Array
    vectors: Array  # from the atom
    owners: Array  # the atom that each point of a sphere moves with
    bonds: Array  # from this atom to that one

    def add_derivative(self, total: Array, pulls: Array) -> None:
        """Add a derivative by the geometry, given that by each of the `vectors`."""
        on_mesh = len(pulls) - len(self.owners)
        total[self.atom] -= pulls.sum(axis=0)
        np.add.at(total, self.owners, pulls[on_mesh:])
        total[-3:] += self.vectors[:on_mesh].T @ pulls[:on_mesh] + self.bonds.T @ pulls[on_mesh:]


class Quadrature:
    """`atoms` are those with a sphere: all but ghosts. Each has its points at `offsets`, with `sphere_weights`."""

    def __init__(self, cell: Mole, mesh: Mesh, sphere: Sphere) -> None:
        self.mesh = mesh
        self.positions = cell.atom_coords()
        self.atoms: list[int] = np.flatnonzero(cell.atom_charges()).tolist()
        self._boundary = Boundary(mesh.lattice)
        steps = math.log(_spacing(mesh) / SPACING, STEP) / 2
        self.width = WIDTH * STEP ** round(steps)
        self.radius = RADIUS * self.width
        offsets, volumes = sphere.points(self.width)
        directions = mesh.lattice / np.linalg.norm(mesh.lattice, axis=1)[:, None]
        self.offsets = offsets @ polar(directions)[0]  # so they turn with the cell, and are the same in a supercell
        self.sphere_weights = volumes * self.share(np.linalg.norm(offsets, axis=1))[0]
        self._interpolation = Interpolation(mesh, self.positions[self.atoms], self.offsets, sphere.precision)

        left = np.ones(mesh.size)
        for atom in self.atoms:
            near = self.on_mesh_near(atom, self.radius)
            np.subtract.at(left, near.indices, self.share(np.linalg.norm(near.vectors, axis=1))[0])
        self.weights = np.concatenate([mesh.weight * left, np.tile(self.sphere_weights, len(self.atoms))])

    def share(self, distances: Array) -> tuple[Array, Array]:
        """w and its slope. It is even, so it is flat at the nucleus, and it ends at `radius` with no step."""
        inner, outer = distances / self.width + MIDDLE, distances / self.width - MIDDLE
        at_radius = erfc(RADIUS - MIDDLE)
        values = erfc(outer) - erfc(inner) - at_radius
        slopes = 2 / (math.sqrt(math.pi) * self.width) * (np.exp(-(inner**2)) - np.exp(-(outer**2)))
        scale = (distances < self.radius) / (2 * erf(MIDDLE) - at_radius)
        return scale * values, scale * slopes

    def on_mesh_near(self, atom: int, reach: float) -> Neighbourhood:
        indices, vectors = self.mesh.around(self.positions[atom], reach)
        return Neighbourhood(atom, indices, vectors, np.zeros(0, int), np.zeros((0, 3)))

    def near(self, atom: int, reach: float) -> Neighbourhood:
        indices, vectors = self.mesh.around(self.positions[atom], reach)
        spheres, bonds = self._boundary.images(self.positions[self.atoms] - self.positions[atom], reach + self.radius)
        to_points = bonds[:, None] + self.offsets
        images, points = np.nonzero(np.einsum("ngx,ngx->ng", to_points, to_points) < reach**2)
        indices = np.concatenate([indices, self.mesh.size + spheres[images] * len(self.offsets) + points])
        vectors = np.vstack([vectors, to_points[images, points]])
        return Neighbourhood(atom, indices, vectors, np.take(self.atoms, spheres[images]), bonds[images])

    def sample(self, values: Array, slopes: bool = False) -> Array:
        """One smooth function on the mesh, and perhaps its gradient, at all points: (component, point)."""
        on_mesh = np.vstack([values, self.mesh.gradient(values)]) if slopes else values[None]
        return np.hstack([on_mesh, self._interpolation(values, slopes)])

    def spread(self, loads: Array) -> Array:
        """The transpose of `sample`."""
        on_mesh, on_spheres = np.hsplit(loads, [self.mesh.size])
        total = on_mesh[0] + self._interpolation.transposed(on_spheres)
        return np.asarray(total - self.mesh.divergence(on_mesh[1:]) if len(loads) > 1 else total)

    def sample_derivative(self, values: Array, loads: Array) -> Array:
        """That of Σ loads × `sample` by the geometry, at fixed values on the mesh."""
        total = np.zeros((len(self.positions) + 3, 3))
        gradient = self.mesh.gradient(values)
        slopes = np.array([self._interpolation(component, slopes=len(loads) > 1) for component in gradient])
        if len(loads) > 1:  # a stretched function is less steep
            total[-3:] -= loads[1:] @ np.hstack([gradient, slopes[:, 0]]).T
        pulls = np.einsum("xcg,cg->gx", slopes, loads[:, self.mesh.size :]).reshape(len(self.atoms), -1, 3)
        total[self.atoms] += pulls.sum(axis=1)
        total[-3:] -= self.offsets.T @ pulls.sum(axis=0)  # a sphere does not strain with the mesh
        return total

    def weights_derivative(self, integrand: Array) -> Array:
        """That of Σ weights × integrand by the geometry, at a fixed integrand."""
        total, on_mesh = np.zeros((len(self.positions) + 3, 3)), slice(self.mesh.size)
        total[-3:] = self.weights[on_mesh] @ integrand[on_mesh] * np.eye(3)
        for atom in self.atoms:
            near = self.on_mesh_near(atom, self.radius)
            distances = np.linalg.norm(near.vectors, axis=1)
            pulls = -self.mesh.weight * integrand[near.indices] * self.share(distances)[1]
            near.add_derivative(total, along(near.vectors, pulls))
        return total


def along(vectors: Array, sizes: Array) -> Array:
    """Vectors with these directions and sizes. One of no length stays so."""
    lengths = np.linalg.norm(vectors, axis=1)
    return np.asarray(vectors * (sizes / np.where(lengths > 0, lengths, np.inf))[:, None])


def _spacing(mesh: Mesh) -> float:
    """The widest gap between planes of points, which decides what the mesh can integrate."""
    aliases = Boundary(np.linalg.inv(mesh.steps).T)
    _, images = aliases.images(np.zeros((1, 3)), 1.001 * np.linalg.norm(aliases.lattice, axis=1).min())
    return float(1 / np.sort(np.linalg.norm(images, axis=1))[1])
