"""A calculator for the Atomic Simulation Environment."""

from .workflows.calculator import CDFTCalculator

__all__ = ["CDFTCalculator"]
