"""The best point of a run that has not converged."""

from collections.abc import Callable

from ..linalg.arrays import EPSILON
from .result import Iterate
from .run import Run


class Best:
    """That with the least residuals, unless the run has been at a feasible point with a lower value."""

    def __init__(self, run: Run, minimises: bool = True) -> None:
        self._run, self._minimises = run, minimises
        self._closest: Iterate | None = None
        self._lowest: dict[bool, Iterate] = {}  # by whether the value is an estimate

    def see(self, point: Iterate) -> None:
        run, closest = self._run, self._closest
        if closest is None or closest.saddle or run.error(point) <= run.error(closest):
            self._closest = point
        if self._minimises and point.feasibility <= run.constraint_tol:
            if not point.estimated:  # estimates made before it may have been far too low
                self._lowest.pop(True, None)
            if point.value < self._lowest.setdefault(point.estimated, point).value:
                self._lowest[point.estimated] = point

    def point(self, confirm: Callable[[Iterate], Iterate]) -> Iterate | None:
        """`confirm` replaces an estimate by the value at X itself."""
        if self._closest is None:
            return None
        best = confirm(self._closest)
        for lower in map(confirm, (point for point in self._lowest.values() if point is not self._closest)):
            if (
                lower.value < best.value - 1e3 * EPSILON * abs(best.value)
                and best.feasibility <= self._run.constraint_tol**0.5
            ):
                best = lower
        return best
