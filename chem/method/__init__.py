"""What a PySCF mean-field object means. No other code looks inside one, apart from the Fock build."""

from .kinds import Kind, kind_of
from .method import Method

__all__ = ["Kind", "Method", "kind_of"]
