"""One mechanism for a problem's preconditioner and a manifold's metric: a map from a gradient to a direction."""

from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import Point, conform, each, gaussian, inner, is_finite, norm
from .manifolds import Manifold
from .problem import Preconditioner, SplittingProblem

ASYMMETRY = 1e-4  # relative; solving with a matrix of condition 1e12 leaves about this much
NEGATIVE = 1e-10  # a cosine between V and its image that is this far below zero is not rounding


@dataclass(frozen=True)
class Given:
    """A user's preconditioner, with its results checked and projected."""

    function: Preconditioner
    manifold: Manifold

    def __call__(self, x: Point, tangent: Point) -> Point:
        return self.manifold.project(x, self.ambient(x, tangent))

    def ambient(self, x: Point, tangent: Point) -> Point:
        """Not projected."""
        image = conform(self.function(each(np.copy, x), each(np.copy, tangent)), x, "the preconditioner's result")
        _check_positive("the preconditioner", tangent, image)
        return image


def preconditioner_of(problem: SplittingProblem) -> Preconditioner | None:
    """The map (X, tangent V) ↦ tangent that steps on f use: the problem's, else the manifold's metric, else None."""
    manifold, given = problem.manifold, problem.preconditioner()
    if given is None:
        return manifold.inverse_metric if manifold.has_metric else None
    return Given(given, manifold)


def check_preconditioner(problem: SplittingProblem, x: Point) -> None:
    """Raise an error if at `x` random tangent vectors show it not to be linear, symmetric and positive."""
    precondition = preconditioner_of(problem)
    if precondition is None:
        return
    name = "the manifold's inverse_metric" if problem.preconditioner() is None else "the preconditioner"
    drawn = gaussian(x, np.random.default_rng(0))
    u = problem.manifold.project(x, drawn)
    if norm(u) <= NEGATIVE * norm(drawn):  # the manifold is a set of separate points
        return
    image = conform(precondition(x, u), x, f"the result of {name}")
    _check_positive(name, u, image)
    # Two independent vectors would be nearly orthogonal in a large space, and hide an asymmetry.
    v = problem.manifold.project(x, gaussian(x, np.random.default_rng(1))) + image * (norm(u) / norm(image))
    other = precondition(x, v)
    _check_positive(name, v, other)
    one_way, other_way = inner(v, image), inner(u, other)
    if abs(one_way - other_way) > ASYMMETRY * abs(inner(u, image)) ** 0.5 * abs(inner(v, other)) ** 0.5:
        raise ValueError(
            f"{name} is not symmetric, or not linear: for random u and v, ⟨v, Mu⟩ = {one_way:.6g} "
            f"but ⟨u, Mv⟩ = {other_way:.6g}"
        )


def _check_positive(name: str, tangent: Point, image: Point) -> None:
    if not is_finite(tangent) or not (length := norm(tangent)):
        return
    if not is_finite(image):
        raise ValueError(f"{name} gave entries that are not finite")
    product = inner(tangent, image)
    if product <= -NEGATIVE * length * norm(image):
        raise ValueError(f"{name} is not positive definite: ⟨v, Mv⟩ = {product:.3g} for a tangent vector v")
