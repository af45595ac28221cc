"""Local orbitals: reference functions, projected on the basis and orthonormalised symmetrically at each k-point.

With S the overlap of the basis and T its overlap with the reference functions, their projections have the Gram matrix
G = TᴴS⁻¹T. Only the orbitals' overlaps with the basis are needed: the duals B = T G^(−½). A set with more functions
than the basis has a singular G, whose null space is left out.
"""

import numpy as np
from pyscf import gto

from ..support.arrays import Array, Mole, power
from .pairs import pair_derivative

NULL = 1e-12  # an eigenvalue of G that is only rounding
PRECISION = 1e-14  # of lattice sums; S⁻¹ magnifies their errors


class Projectors:
    """`kpoints` are in units of the reciprocal vectors, and None in a molecule. Arrays have an axis for them."""

    def __init__(self, mol: Mole, reference: Mole, kpoints: Array | None) -> None:
        self._mol = mol
        self._reference = reference
        self._kpoints = kpoints
        self._cross = overlaps(mol, reference, kpoints)
        self._projections = np.array([power(overlap, -1) for overlap in overlaps(mol, mol, kpoints)]) @ self._cross
        squares, self._axes = np.linalg.eigh(adjoint(self._cross) @ self._projections)
        self._inverse_roots = np.where(squares > NULL, squares, np.inf) ** -0.5
        self._orthonormaliser = self._axes * self._inverse_roots[:, None] @ adjoint(self._axes)
        self.duals = self._cross @ self._orthonormaliser

    def derivative(self, loads: Array) -> Array:
        """That of Σ_k Re Tr(loadsᴴ B) by the geometry: the chain rule, backwards through the steps above."""
        axes = self._axes
        by_orthonormaliser = adjoint(self._cross) @ loads
        by_orthonormaliser = (by_orthonormaliser + adjoint(by_orthonormaliser)) / 2
        by_gram = axes @ (self._divided_differences() * (adjoint(axes) @ by_orthonormaliser @ axes)) @ adjoint(axes)
        by_cross = loads @ self._orthonormaliser + 2 * self._projections @ by_gram
        by_overlap = -self._projections @ by_gram @ adjoint(self._projections)
        through_cross = pair_derivative("ovlp", self._mol, self._reference, by_cross, self._kpoints)
        return through_cross + pair_derivative("ovlp", self._mol, self._mol, by_overlap, self._kpoints)

    def _divided_differences(self) -> Array:
        """Those of x^(−½) between the eigenvalues of G, with the value 0 in the null space."""
        a = self._inverse_roots[:, :, None]
        b = self._inverse_roots[:, None, :]
        both = a * b > 0
        return np.where(both, -((a * b) ** 2) / np.where(both, a + b, 1.0), (a + b) ** 3)


def overlaps(left: Mole, right: Mole, kpoints: Array | None) -> Array:
    """Those of two bases on the same atoms at each k-point. They are real if every k-point is its own opposite."""
    if kpoints is None:
        return np.array([gto.intor_cross("int1e_ovlp", left, right)])
    from pyscf.pbc.gto.cell import estimate_rcut, intor_cross

    cells = (cell.copy(deep=False).set(precision=PRECISION) for cell in (left, right))
    left, right = (cell.set(rcut=estimate_rcut(cell, PRECISION)) for cell in cells)
    found = np.array(intor_cross("int1e_ovlp", left, right, kpts=left.get_abs_kpts(kpoints)))
    return found.real if np.allclose(2 * kpoints, np.rint(2 * kpoints), rtol=0, atol=1e-8) else found


def adjoint(matrices: Array) -> Array:
    return np.asarray(matrices.conj().swapaxes(-1, -2))
