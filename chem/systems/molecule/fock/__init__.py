"""Fock builds: PySCF's own machinery, with its costly inner parts replaced by faster ones."""

from .builder import FockBuilder

__all__ = ["FockBuilder"]
