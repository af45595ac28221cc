"""A surrogate of exact exchange.

The exchange matrix X is linear in the density, so X[D] = X[D₀] + X[D − D₀]. The surrogate takes the first term in full,
once, and fits the second with about one auxiliary function for each basis function. Such a fit is far too poor for an
energy, but gives the response to a few per cent, as Zhou and Parker found for excitations (J. Chem. Theory Comput. 20,
6738, 2024).
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ....method import Kind, Method
from ....method.molecules import angular_momenta, functions_of, species
from ....support.arrays import Array, Mole
from ...atoms import FreeAtom
from ...expansion import Energy
from .builder import auxiliary_basis
from .fit import ROUGH, Fit
from .xc import occupied_orbitals

DISTINCT = 2.5  # exponents within this factor of each other fit the same products


def cheap_exchange(method: Method, atoms: Sequence[FreeAtom]) -> Energy:
    """The exchange energy and matrix by that fit."""
    fit = Fit.compute(method.mol, small_auxiliary(method.mol, atoms), method.exchange_operator, accuracy=ROUGH)
    fitted = partial(_of_spinors if method.kind is Kind.SPINOR else _collinear, fit)
    return partial(exchange_energy, method, fitted)


def exchange_energy(method: Method, exchange: Callable[[Array], Array], dm: Array) -> tuple[float, Array]:
    """The energy and X, from a function that gives K."""
    matrix = (-0.5 if method.kind is Kind.RESTRICTED else -1.0) * exchange(dm)
    return float(np.vdot(dm, matrix).real / 2), matrix


def _collinear(fit: Fit, dm: Array) -> Array:
    return fit.exchange(np.reshape(dm, (-1, *dm.shape[-2:])), occupied_orbitals(dm)).reshape(dm.shape)


def _of_spinors(fit: Fit, dm: Array) -> Array:
    n = fit.pairs.size
    blocks = dm.reshape(2, n, 2, n).swapaxes(1, 2).reshape(4, n, n)
    real, imaginary = (fit.exchange(part, [None] * 4) for part in (blocks.real, blocks.imag))
    return (real + 1j * imaginary).reshape(2, 2, n, n).swapaxes(1, 2).reshape(dm.shape)


def small_auxiliary(mol: Mole, atoms: Sequence[FreeAtom]) -> Mole:
    """For each occupied shell of each free atom, Gaussians of the size and the symmetries of its square."""
    basis = {}
    for i, *_ in species(mol):
        exponents: dict[int, list[float]] = {}
        for momentum, exponent in sorted(_occupied_shells(mol, i, atoms[i]), key=lambda shell: shell[1]):
            for order in range(2 * momentum + 1):
                known = exponents.setdefault(order, [])
                known += [exponent] if not known or exponent > DISTINCT * known[-1] else []
        exponents = exponents or {0: [1.0]}  # a ghost needs none, but PySCF would print a warning
        basis[mol.atom_symbol(i)] = [
            [order, [exponent, 1.0]] for order, known in exponents.items() for exponent in known
        ]
    return auxiliary_basis(mol, basis)


def _occupied_shells(mol: Mole, index: int, atom: FreeAtom) -> set[tuple[int, float]]:
    """Each one's l, and the exponent of its square if it were a Gaussian with the same ⟨r²⟩."""
    own = functions_of(mol, index).copy()
    orbitals = atom.orbitals[:, atom.occupations > 0]
    if not orbitals.size:
        return set()
    sizes = np.einsum("ik,ij,jk->k", orbitals, own.set_common_origin(mol.atom_coord(index)).intor("int1e_r2"), orbitals)
    momenta = angular_momenta(own)[np.abs(orbitals).argmax(axis=0)]
    return {(int(m), round((2 * m + 3) / (2 * size), 4)) for m, size in zip(momenta, sizes, strict=True)}
