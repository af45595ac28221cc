"""What a solver needs to know of the Y-block."""

from abc import ABC, abstractmethod
from typing import Generic, cast

from ...linalg.arrays import Multipliers, YPoint, largest
from ..alignments import Alignment


class Block(ABC, Generic[YPoint]):
    """A convex function g(Y) with a cheap proximal map. For a set, g is its indicator and the map is the projection.

    Its multipliers stand for a subgradient of g: unless a subclass has a shorter form, they are that subgradient.

    A subclass writes `prox`, and `cost` unless it is a set.
    """

    @abstractmethod
    def prox(self, v: YPoint, step: float) -> YPoint:
        """The proximal map.

        Parameters
        ----------
        v : array or Parts
            V, shaped like Y.
        step : float
            Positive, in units of Y² over g.

        Returns
        -------
        array or Parts
            The Y that minimises g(Y) + ‖Y − V‖² / (2 step).
        """

    def cost(self, y: YPoint) -> float:
        """g(Y), leaving out any indicator.

        Parameters
        ----------
        y : array or Parts

        Returns
        -------
        float
            In the objective's units.
        """
        return 0.0

    def resolve(self, v: YPoint, step: float) -> tuple[YPoint, Multipliers]:
        """`prox`, and the multipliers of the subgradient (V − Y) / step at its result."""
        y = self.prox(v, step)
        return y, (v - y) / step

    def held(self, v: YPoint, step: float) -> YPoint | None:
        """Where `prox` is constant near V, if at every other entry it only shifts V. Newton steps then skip no kink."""
        return None

    def subgradient(self, multipliers: Multipliers) -> YPoint:
        """The block's term in the gradient of the Lagrangian."""
        return multipliers

    def zero_multipliers(self, y: YPoint) -> Multipliers:
        """Multipliers that stand for the zero subgradient at points like `y`."""
        return 0.0 * y

    def violation(self, y: YPoint, multipliers: Multipliers) -> float:
        """Zero exactly when Y is in the block and the multipliers give a subgradient there."""
        return largest(y - self.prox(y + multipliers, 1.0))

    def violation_in(self, y: YPoint, multipliers: Multipliers, unit: float) -> float:
        """`violation`, for an objective that is measured in this unit."""
        return self.violation(y, multipliers) if unit == 1 else self.distance(y, multipliers, 1 / unit)

    def own_point(self, y: YPoint, multipliers: Multipliers, step: float = 1.0) -> YPoint:
        """The point of the block that Y and its multipliers stand for. At a solution it is Y, but for rounding."""
        return self.prox(cast(YPoint, y + step * self.subgradient(multipliers)), step)

    def distance(self, y: YPoint, multipliers: Multipliers, step: float) -> float:
        """As `violation`, but in the units of Y, and with the multipliers brought to those by `step`."""
        return largest(y - self.own_point(y, multipliers, step))

    def check(self, y: YPoint, alignment: Alignment) -> None:
        """Raise an error if the block does not fit points like `y`."""
