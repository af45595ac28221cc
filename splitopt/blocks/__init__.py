"""The sets and costs that Y is subject to."""

from .affine import Affine
from .base import Block

__all__ = ["Affine", "Block"]
