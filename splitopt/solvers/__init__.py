"""The solvers."""

from .auto import Auto, Fallback
from .lagrangian import AugmentedLagrangian
from .secant import Secant, Stationary
from .splitting import Splitting, dassp, safeguarded_dassp

__all__ = ["AugmentedLagrangian", "Auto", "Fallback", "Secant", "Splitting", "Stationary", "dassp", "safeguarded_dassp"]
