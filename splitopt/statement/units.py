"""The unit in which a default tolerance is meant.

A quantity of ordinary size is held to the tolerance as it stands. Any other is held to the same share of its size as
the nearest ordinary one. So the relative tolerance lies between 1e-12 and 1e-8, whatever the units. Beyond that, the
stationarity of a large objective is driven as low as it will go.
"""

from typing import Any

import numpy as np

from ..linalg.arrays import Array, Parts, Point, gaussian, norm, parts
from .alignments import Alignment

DEFAULT_TOL = 1e-8
ORDINARY = 1e4  # the largest ordinary size; the least is 1
ROW_PROBES = 12  # they give a row's size to about 20%
ROW_SPREAD = 100.0  # rows that differ by less can share a scale, and the probes' own scatter stays well below it
PROBE = 1e-6  # relative to ‖X‖, for the difference that stands in for a Jacobian's product


def unit_of(size: float) -> float:
    """1 for an ordinary size, and for something that has none."""
    return size if 0 < size < 1 else max(size / ORDINARY, 1.0)


def row_weights(alignment: Alignment, points: list[Point]) -> Any:
    """Factors that give each entry of an alignment a gradient of about the same size, or 1 if there is no need.

    A row counts as being in other units only if it is so at all the points. Otherwise its slope merely varies.
    """
    image = alignment(points[0])
    if isinstance(image, Parts) or image.size < 2:
        return 1.0
    sizes = _row_sizes(alignment, points[0])
    if not (np.isfinite(sizes).all() and sizes.max(initial=0.0) > ROW_SPREAD * sizes.min(initial=np.inf)):
        return 1.0
    for other in points[1:]:
        ratios = _row_sizes(alignment, other) / sizes
        if not ratios.max() <= ROW_SPREAD * ratios.min():
            return 1.0
    return 1 / sizes


def _row_sizes(alignment: Alignment, x: Point) -> Array:
    """The norm of each entry's gradient, up to a common factor. An entry with none gets the largest."""
    rng = np.random.default_rng(1)
    step = PROBE * (norm(x) or 1.0) / np.sqrt(sum(part.size for part in parts(x)))
    here = alignment(x)
    squares = sum(np.abs(alignment(x + step * gaussian(x, rng)) - here) ** 2 for _ in range(ROW_PROBES))
    sizes = np.sqrt(squares) / step
    return np.where(sizes == 0, sizes.max(initial=0.0) or 1.0, sizes)
