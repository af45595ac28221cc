"""The costly part of a nuclear gradient, contracted with the orbitals so that no derivative matrix is formed.

The result is PySCF's to 1e-7 Eh/bohr. PySCF's own code serves exact integrals, `only_dfj`, non-local correlation,
`grid_response`, a user's own code and `fast=False`.
"""

from .electrons import covers, electron_gradient, potential_gradient

__all__ = ["covers", "electron_gradient", "potential_gradient"]
