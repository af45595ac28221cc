"""The method of multipliers, for any manifold, alignment, block and terms."""

from .solver import AugmentedLagrangian

__all__ = ["AugmentedLagrangian"]
