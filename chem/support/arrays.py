"""Array types and matrix functions shared across the adapter."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Mole: TypeAlias = Any  # PySCF has no type annotations
MeanField: TypeAlias = Any


def power(matrix: Array, exponent: float) -> Array:
    """A power of a symmetric matrix, on the space where it is positive."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-14 * values[-1]
    return (vectors[:, kept] * values[kept] ** exponent) @ vectors[:, kept].conj().T


def same(a: Array, b: Array, tolerance: float = 1e-7) -> bool:
    """Whether two geometries, or matrices made from them, agree to within the rounding of a text file."""
    return a.shape == b.shape and np.allclose(a, b, rtol=0, atol=tolerance)


def ao_atoms(mol: Mole) -> Array:
    """The atom of each basis function."""
    return np.repeat(np.arange(mol.natm), np.diff(mol.aoslice_by_atom()[:, 2:]).ravel())


def sum_by_atom(mol: Mole, by_function: Array) -> Array:
    """Add up the rows of each atom's basis functions."""
    return np.asarray(np.eye(mol.natm)[ao_atoms(mol)].T @ by_function)
