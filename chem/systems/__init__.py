"""A method at one geometry, as the solver needs it."""

from ..method import Method
from .base import System
from .molecule.system import MolecularSystem


def open_system(method: Method, max_memory: float, fast: bool = True) -> System:
    """The system that serves this method, within `max_memory` MB."""
    if len(method.boundary.lattice):
        from .crystal.system import CrystalSystem  # PySCF's periodic modules take a second to import

        return CrystalSystem(method, max_memory, fast)
    return MolecularSystem(method, max_memory, fast)


__all__ = ["System", "open_system"]
