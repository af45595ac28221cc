"""What a PySCF mean-field object means. No other code looks inside one, apart from the Fock build."""

from .constrained import holding_constrained_state
from .kinds import Kind, kind_of
from .method import Method
from .plus_u import hubbard
from .terms.field import electric_field

__all__ = ["Kind", "Method", "electric_field", "holding_constrained_state", "hubbard", "kind_of"]
