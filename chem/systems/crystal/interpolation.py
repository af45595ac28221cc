"""A mesh's Fourier series at the same few points around each of several centres.

Along one axis, all its waves restricted to such a short stretch are combinations of about 20 functions. So the series
is first brought to a small box of their products, and from there to the points. Both steps multiply real matrices.
"""

import numpy as np

from ...support.arrays import Array
from ...support.threads import parallel_map
from .mesh import Mesh

FALL = 1e-3  # at least, of the coefficients of a function that the mesh resolves, from its first wave to its last
BATCH = 8  # centres that share one product
ORDERS = ((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1))  # of the derivative along each axis: the value, and its slopes


class Interpolation:
    """The points lie at `offsets` from each centre, in that order. `precision` is relative to the first wave."""

    def __init__(self, mesh: Mesh, centres: Array, offsets: Array, precision: float) -> None:
        self._shape, self._count = mesh.shape, len(offsets)
        inverse = np.linalg.inv(mesh.lattice)
        self._to_cartesian = np.block([[1, np.zeros(3)], [np.zeros((3, 1)), inverse]])
        places = zip(mesh.shape, (centres @ inverse).T, (offsets @ inverse).T, strict=True)
        self._axes = first, second, last = [_Axis(*axis, precision) for axis in places]
        self._pairs = np.nonzero(np.outer(second.sizes, last.sizes) > precision)
        self._first = first.at_offsets
        self._across = {
            (j, k): second.at_offsets[j, self._pairs[0]] * last.at_offsets[k, self._pairs[1]] for _, j, k in ORDERS
        }
        self._batches = np.array_split(np.arange(len(centres)), -(-len(centres) // BATCH))

    def __call__(self, values: Array, slopes: bool = False) -> Array:
        """From one function on the mesh to its values, and perhaps its gradient, with the shape (component, point)."""
        orders = ORDERS[: 4 if slopes else 1]

        def interpolate(batch: Array) -> Array:
            boxes = self._to_boxes(values, batch)
            lines = {
                across: (boxes @ self._across[across]).reshape(len(batch), -1, self._count)
                for across in {order[1:] for order in orders}
            }
            return np.array([np.einsum("mg,cmg->cg", self._first[i], lines[j, k]).ravel() for i, j, k in orders])

        found = np.hstack(list(parallel_map(interpolate, self._batches)))
        return np.asarray(self._to_cartesian[: len(orders), : len(orders)] @ found)

    def transposed(self, loads: Array) -> Array:
        """From loads on those components to the loads on the mesh that do the same work."""
        loads = (self._to_cartesian[: len(loads), : len(loads)].T @ loads).reshape(len(loads), -1, 1, self._count)

        def spread(batch: Array) -> Array:
            lines: dict[tuple[int, int], Array] = {}
            for (i, j, k), load in zip(ORDERS, loads[:, batch], strict=False):
                lines[j, k] = lines.get((j, k), 0.0) + self._first[i] * load
            boxes = sum(line.reshape(-1, self._count) @ self._across[across].T for across, line in lines.items())
            return self._from_boxes(np.asarray(boxes), batch)

        return np.asarray(sum(parallel_map(spread, self._batches)))

    def _to_boxes(self, values: Array, batch: Array) -> Array:
        """With the shape (centre and function of the first axis, pair of the other two)."""
        first, second, last = (axis.from_mesh[batch] for axis in self._axes)
        planes = np.tensordot(first, values.reshape(self._shape), 1)
        whole = second[:, None] @ planes @ last.swapaxes(1, 2)[:, None]
        return np.asarray(whole[:, :, self._pairs[0], self._pairs[1]].reshape(-1, len(self._pairs[0])))

    def _from_boxes(self, boxes: Array, batch: Array) -> Array:
        first, second, last = (axis.from_mesh[batch] for axis in self._axes)
        whole = np.zeros((len(batch), first.shape[1], second.shape[1], last.shape[1]))
        whole[:, :, self._pairs[0], self._pairs[1]] = boxes.reshape(*whole.shape[:2], -1)
        planes = second.swapaxes(1, 2)[:, None] @ whole @ last[:, None]
        return np.tensordot(first, planes, ([0, 1], [0, 1])).ravel()


class _Axis:
    """The leading singular functions of its waves, and their `sizes`. Places are fractions of the axis.

    `from_mesh` has the shape (centre, function, mesh point), and `at_offsets` (value or slope, function, offset).
    """

    def __init__(self, count: int, centres: Array, offsets: Array, precision: float) -> None:
        self._orders = np.arange((count + 1) // 2)[:, None]
        orders = np.append(self._orders, self._orders[1:])
        expected = FALL ** (orders / len(self._orders))
        stretch = np.abs(offsets).max() * np.linspace(-1, 1, 4 * count)
        functions, sizes, _ = np.linalg.svd(expected[:, None] * self._waves(stretch), full_matrices=False)
        kept = sizes > precision * sizes[0]
        functions = functions[:, kept].T
        self.sizes = sizes[kept] / sizes[0]
        analysis = functions / expected * np.where(orders > 0, 2, 1) / count
        self.from_mesh = analysis @ self._waves(np.arange(count) / count - centres[:, None])
        self.at_offsets = functions * expected @ np.array([self._waves(offsets), self._waves(offsets, slope=True)])

    def _waves(self, places: Array, slope: bool = False) -> Array:
        """The cosines, and then the sines."""
        found = np.exp(2j * np.pi * self._orders * places[..., None, :])
        if slope:
            found *= 2j * np.pi * self._orders
        return np.concatenate([found.real, found.imag[..., 1:, :]], axis=-2)
