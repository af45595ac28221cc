"""The solvers."""

from .auto import Auto, Fallback
from .presets import AugmentedLagrangian, dassp, method_of_multipliers, safeguarded_dassp
from .secant import Secant, Stationary
from .splitting import Splitting

__all__ = [
    "AugmentedLagrangian",
    "Auto",
    "Fallback",
    "Secant",
    "Splitting",
    "Stationary",
    "dassp",
    "method_of_multipliers",
    "safeguarded_dassp",
]
