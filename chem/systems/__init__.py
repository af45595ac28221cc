"""A method at one geometry, as the solver needs it."""

from ..method import Method
from .base import System
from .molecule.system import MolecularSystem


def open_system(method: Method, max_memory: float, fast: bool = True) -> System:
    """The system that serves this method, within `max_memory` MB."""
    return MolecularSystem(method, max_memory, fast)


__all__ = ["System", "open_system"]
