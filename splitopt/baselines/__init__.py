"""The methods that the paper compares DASSP with. Pymanopt is imported only when a solver that needs it runs."""

from .double_loop import DoubleLoop, PaperDoubleLoop
from .penalty import PenaltyPCAL, PenaltyPymanopt, PenaltySCF

__all__ = ["DoubleLoop", "PaperDoubleLoop", "PenaltyPCAL", "PenaltyPymanopt", "PenaltySCF"]
