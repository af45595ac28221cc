"""Fock builds: PySCF's own machinery, with its costly inner parts replaced by faster ones."""

from .builder import FockBuilder
from .grid import Grid, GridBlock

__all__ = ["FockBuilder", "Grid", "GridBlock"]
