"""The sets and costs that Y is subject to."""

from .affine import Affine
from .base import Block
from .proximal import L1, Box, Nonnegative, Proximal

__all__ = ['Affine', 'Block', 'Box', 'L1', 'Nonnegative', 'Proximal']
