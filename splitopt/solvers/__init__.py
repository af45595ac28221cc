"""The solvers."""

from .auto import Auto, Fallback
from .secant import Secant
from .splitting import Splitting, dassp, safeguarded_dassp

__all__ = ["Auto", "Fallback", "Secant", "Splitting", "dassp", "safeguarded_dassp"]
