"""Constrained density functional theory on PySCF, solved by splitopt."""

from .cdft import CDFT
from .constraints import Charge, Constraint, Electrons, Moment, Spin, Transfer
from .weights import Becke, Hirshfeld

__all__ = ['Becke', 'CDFT', 'Charge', 'Constraint', 'Electrons', 'Hirshfeld', 'Spin', 'Transfer']
