"""A low-fidelity model of an objective."""

from abc import ABC, abstractmethod

from ..linalg.arrays import ZERO, Point


class Surrogate(ABC):
    """What `SplittingProblem.approximation` may return in place of a plain function, to say more about it.

    It is a fixed function. A better one is another object. Convergence is always judged on the objective.

    Attributes
    ----------
    shows_saddles : bool, default True
        Whether it has every term that can make the curvature negative. If not, saddles are sought on the objective.
        When they are sought at all is set by the problem's `saddle_gap` and the solver's `second_order`.
    """

    shows_saddles: bool = True

    @abstractmethod
    def __call__(self, y: Point) -> tuple[float, Point]:
        """Its value and its Euclidean gradient at Y."""

    def smooth_error(self, y: Point) -> Point:
        """A part of the objective's gradient less this one's that is smooth off the manifold too.

        Of the rest, only the tangent part corrects the surrogate, which leaves an error in its curvature.

        Parameters
        ----------
        y : array or Parts
            Where both have just been evaluated.

        Returns
        -------
        array, Parts or 0.0
        """
        return ZERO

    def refined(self) -> "Surrogate | None":
        """A better and dearer surrogate, for when this one has proved a poor guide. None if there is none."""
        return None
