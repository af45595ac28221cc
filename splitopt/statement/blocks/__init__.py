"""The sets and costs that Y is subject to."""

from .affine import Affine
from .base import Block
from .proximal import L1, Box, Nonnegative, Proximal

__all__ = ["L1", "Affine", "Block", "Box", "Nonnegative", "Proximal"]
