"""The costly part of a nuclear gradient, contracted with the orbitals so that no derivative matrix is formed."""

from .electrons import covers, electron_gradient, potential_gradient

__all__ = ["covers", "electron_gradient", "potential_gradient"]
