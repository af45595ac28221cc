"""The sets that X lives on. Each is embedded in a space of arrays, and may bring a metric of its own."""

from .base import Manifold, Oblique, Product, Stiefel, is_stiefel
from .bridge import from_pymanopt
from .flag import Flag
from .others import Euclidean, GeneralisedStiefel, Rotations, Sphere

__all__ = [
    "Euclidean",
    "Flag",
    "GeneralisedStiefel",
    "Manifold",
    "Oblique",
    "Product",
    "Rotations",
    "Sphere",
    "Stiefel",
    "from_pymanopt",
    "is_stiefel",
]
