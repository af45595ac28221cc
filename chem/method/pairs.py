"""Derivatives of two-centre integrals by the geometry.

In a molecule a derivative by the geometry has a row dE/dR for each atom. In a cell three more rows follow: dE/dε, for
the strain r → r(1 + ε) of the lattice and the atoms, at k-points that keep their fractions.
"""

import math
from collections.abc import Sequence

import numpy as np
from pyscf import gto

from ..support.arrays import Array, Mole
from ..support.boundary import Boundary

NEGLIGIBLE = 1e-11  # overlap of two primitive Gaussians
SLOPES = {  # for each operator, the integral and the sign that give the derivative by the right function's centre
    "ovlp": ("int1e_ipovlp", 1),
    "kin": ("int1e_ipkin", 1),
    "r2_origi": ("int1e_r2_origi_ip2", -1),
    "r4_origi": ("int1e_r4_origi_ip2", -1),
}


def pair_derivative(
    name: str, left: Mole, right: Mole, loads: Sequence[Array] | Array, kpoints: Array | None = None
) -> Array:
    """The derivative of Σ_k Re Σ_ij conj(loads[k][i, j]) ⟨left_i|operator|right_j⟩_k by the geometry.

    Parameters
    ----------
    name
        The operator, among `SLOPES`.
    left, right
        Two bases on the same atoms.
    loads
        A matrix for each k-point; in a molecule, a list of one.
    kpoints
        In units of the reciprocal vectors. None means a molecule.
    """
    loads = np.asarray(loads)
    if left.cart != right.cart:
        loads = _from_cartesian(left) @ loads @ _from_cartesian(right).T
        left, right = (each.copy(deep=False).set(cart=True) for each in (left, right))
    boundary = Boundary() if kpoints is None else Boundary(np.array(left.lattice_vectors()))
    positions = left.atom_coords()
    waves = np.zeros((1, 3)) if kpoints is None else 2 * np.pi * kpoints @ np.linalg.inv(boundary.lattice).T
    integral, sign = SLOPES[name]
    reach = _reach(left, right)
    total = np.zeros((left.natm + 3, 3))
    for atom in np.unique(left._bas[:, gto.ATOM_OF]):
        owners, bonds = boundary.images(positions - positions[atom], reach)
        own, rows, _ = at_images(left, np.array([atom]), np.zeros((1, 3)))
        others, columns, images = at_images(right, owners, bonds)
        phases = np.exp(1j * waves @ (bonds + positions[atom] - positions[owners]).T)
        weights = np.einsum("kij,kj->ij", loads[:, rows][:, :, columns].conj(), phases[:, images]).real
        pulls = sign * np.einsum("xij,ij->jx", _integrals(integral, own, others), weights)
        np.add.at(total, owners[images], pulls)
        total[atom] -= pulls.sum(axis=0)
        total[-3:] += bonds[images].T @ pulls
    return boundary.by_geometry(total)


def at_images(mol: Mole, atoms: Array, positions: Array) -> tuple[Mole, Array, Array]:
    """A view with the functions of these atoms, which may repeat, at these positions.

    With it come, for each of its functions, the index of the one that it copies and the index of its position.
    """
    images, shells = np.nonzero(mol._bas[:, gto.ATOM_OF] == atoms[:, None])
    view = mol.copy(deep=False)
    view._atm = mol._atm[atoms]
    view._atm[:, gto.PTR_COORD] = len(mol._env) + 3 * np.arange(len(atoms))
    view._bas = mol._bas[shells]
    view._bas[:, gto.ATOM_OF] = images
    view._env = np.append(mol._env, positions)
    starts = mol.ao_loc
    sizes = np.diff(starts)[shells]
    functions = np.arange(sizes.sum()) + np.repeat(starts[shells] - (np.cumsum(sizes) - sizes), sizes)
    return view, functions, np.repeat(images, sizes)


def _integrals(name: str, left: Mole, right: Mole) -> Array:
    tables = gto.conc_env(left._atm, left._bas, left._env, right._atm, right._bas, right._env)
    shells = (0, left.nbas, left.nbas, left.nbas + right.nbas)
    return np.asarray(gto.getints(left._add_suffix(name), *tables, shells, comp=3))


def _reach(left: Mole, right: Mole) -> float:
    """The distance at which the most diffuse primitives no longer overlap."""
    widths = sum(1 / np.concatenate(mol.bas_exps()).min() for mol in (left, right))
    return math.sqrt(-math.log(NEGLIGIBLE) * widths)


def _from_cartesian(mol: Mole) -> Array:
    """The coefficients of its functions in Cartesian ones."""
    return np.eye(mol.nao) if mol.cart else np.asarray(mol.cart2sph_coeff())
