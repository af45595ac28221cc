"""What one run hands on to the next, in a series of problems that differ little."""

from dataclasses import dataclass, field

from ..linalg.arrays import Array, Point


@dataclass(eq=False)
class Experience:
    """Give the same one to `solve` for each problem of a series. It affects the cost only.

    The secant solvers read it when they start from an `x0`, and bring it up to date when they converge.

    Attributes
    ----------
    error : array or Parts, optional
        The gradient of the objective less that of its surrogate, at the last solution.
    secants : list of (array, array)
        Unit steps, each with the gradient's change along it.
    """

    error: Point | None = None
    secants: list[tuple[Array, Array]] = field(default_factory=list)
