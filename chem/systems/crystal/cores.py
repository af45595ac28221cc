"""The sharp part of the density, which a mesh cannot interpolate, but which is known at any point.

It is the density of one atom's AOs among themselves, less that of their soft primitives. So it vanishes within a few
bohr of the atom. Densities and loads have the shape (channel, variable, point), on the points of a `Quadrature`.
"""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from ...method.molecules import species
from ...method.primitives import Primitives
from ...method.terms.functional import VARIABLES
from ...support.arrays import Array, Mole
from ...support.threads import parallel_map
from ..functional import DERIVATIVES, density_of, half_matrices
from ..grid import SECOND
from .quadrature import Neighbourhood, Quadrature

Output = TypeVar("Output")

SOFT = 1.5  # 1/bohr²; the square of a primitive with this exponent is resolved to 1e-6 at a cutoff of 80 Eh
SIGNS = (1, -1)  # for the AOs, and for their soft parts


class Cores:
    """The density matrices that it takes are real, and averaged over the k-points: (channel, AO, AO)."""

    def __init__(self, cell: Mole, quadrature: Quadrature) -> None:
        self._quadrature, self._cell = quadrature, cell
        self._functions = [slice(*bounds) for bounds in cell.aoslice_by_atom()[:, 2:]]
        self._atoms: list[tuple[int, Primitives]] = []
        for atoms in species(cell):
            primitives = Primitives.of(cell, atoms[0])
            if (primitives.exponents > SOFT).any():
                self._atoms += [(atom, primitives) for atom in atoms]

    def densities(self, dms: Array, family: str) -> Array:
        def evaluate(near: Neighbourhood, own: slice, values: Array) -> Array:
            found = np.zeros((len(dms), VARIABLES[family], len(near.indices)))
            for sign, ao in zip(SIGNS, values, strict=True):
                needed = ao if family == "MGGA" else ao[:1]
                found += [density_of(sign * dm[own, own] @ needed, ao, family) for dm in dms]
            return found

        total = np.zeros((len(dms), VARIABLES[family], len(self._quadrature.weights)))
        for near, found in self._map(evaluate, DERIVATIVES[family]):
            for row in np.ndindex(found.shape[:2]):
                np.add.at(total[row], near.indices, found[row])
        return total

    def matrices(self, loads: Array, family: str) -> Array:
        def integrate(near: Neighbourhood, own: slice, values: Array) -> Array:
            whole, soft = (half_matrices(ao, loads[..., near.indices], family, np.float64) for ao in values)
            return np.asarray(whole - soft)

        halves = np.zeros((len(loads), self._cell.nao, self._cell.nao))
        for near, found in self._map(integrate, DERIVATIVES[family]):
            own = self._functions[near.atom]
            halves[:, own, own] = found
        return halves + halves.swapaxes(1, 2)

    def derivative(self, dms: Array, loads: Array, family: str) -> Array:
        """That of Σ loads × densities by the geometry."""

        def differentiate(near: Neighbourhood, own: slice, values: Array) -> Array:
            whole, soft = (_pulls(ao, dms[:, own, own], loads[..., near.indices], family) for ao in values)
            return np.asarray(whole - soft)

        total = np.zeros((self._cell.natm + 3, 3))
        for near, pulls in self._map(differentiate, DERIVATIVES[family] + 1):
            near.add_derivative(total, pulls.T)
        return total

    def _map(
        self, function: Callable[[Neighbourhood, slice, Array], Output], deriv: int
    ) -> Iterator[tuple[Neighbourhood, Output]]:
        """Apply a function to the points near each atom, its AOs' indices, and their whole and their soft values."""

        def apply(entry: tuple[int, Primitives]) -> tuple[Neighbourhood, Output]:
            atom, primitives = entry
            hard = int((primitives.exponents > SOFT).sum())
            near = self._quadrature.near(atom, primitives.reaches[hard - 1])
            values = primitives.values(np.zeros((2, 3)), np.array([0, hard]), near.vectors, deriv)
            return near, function(near, self._functions[atom], values.swapaxes(0, 1))

        return parallel_map(apply, self._atoms)


def _pulls(ao: Array, dms: Array, loads: Array, family: str) -> Array:
    """The derivative of loads × densities by the place of each point, with the shape (axis, point)."""
    by_values = np.zeros_like(ao[: 1 if family == "LDA" else 4])  # half the derivative by χ and by each ∂χ
    for dm, load in zip(dms, loads, strict=True):
        applied = dm @ ao[: len(by_values)]
        by_values[0] += np.einsum("cig,cg->ig", applied, load[: len(applied)])
        if family != "LDA":
            by_values[1:] += load[1:4, None] * applied[0]
        if family == "MGGA":
            by_values[1:] += load[4] / 2 * applied[1:]
    pulls = np.zeros((3, ao.shape[-1]))
    for by_value, slopes in zip(by_values, ((1, 2, 3), *SECOND), strict=False):
        pulls += [2 * np.einsum("ig,ig->g", by_value, ao[slope]) for slope in slopes]
    return pulls
