"""Fock builds: PySCF's own `get_veff`, with its slow parts replaced by faster ones that give the same numbers."""

from .builder import FockBuilder, Storage

__all__ = ["FockBuilder", "Storage"]
