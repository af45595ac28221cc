"""What is solved: minimise f(Y) + g(Y) with X on a manifold and Y = alignment(X), where the block gives g."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from ..linalg.arrays import Point, parts
from .alignments import Alignment, Gram
from .blocks import Affine, Block
from .manifolds import Manifold, is_stiefel

Objective: TypeAlias = Callable[[Point], tuple[float, Point]]

GRAM_COPIES = 12  # n × n arrays that the leanest solver holds at once


class SplittingProblem(ABC):
    """Subclass this, set `manifold` and any of `alignment` and `block`, and write `objective`."""

    manifold: Manifold
    alignment: Alignment = Gram()
    block: Block = Affine([], [])
    saddle_gap: float = 0.0  # an eigengap at or below this is a sign that a KKT point may be a saddle

    @abstractmethod
    def objective(self, y: Point) -> tuple[float, Point]:
        """f(Y) and its Euclidean gradient."""

    def guess(self) -> Point | None:
        """A Y to start from, which need not belong to any X. Without one, solvers start from a random X."""
        return None

    def approximation(self) -> Objective | None:
        """A cheap function whose gradient changes nearly as the objective's does. It affects the cost only."""
        return None


class Problem(SplittingProblem):
    """A problem made from its parts. `objective` maps Y to the pair (value, gradient)."""

    def __init__(
        self,
        objective: Objective,
        manifold: Manifold,
        alignment: Alignment | None = None,
        block: Block | None = None,
        *,
        approximation: Objective | None = None,
    ) -> None:
        if not callable(objective):
            raise TypeError("objective must be a function y -> (value, gradient)")
        if not (approximation is None or callable(approximation)):
            raise TypeError("approximation must be a function y -> (value, gradient)")
        self._objective, self._approximation, self.manifold = objective, approximation, manifold
        if alignment is not None:
            self.alignment = alignment
        if block is not None:
            self.block = block
        sample(self, np.random.default_rng(0))

    def objective(self, y: Point) -> tuple[float, Point]:
        return self._objective(y)

    def approximation(self) -> Objective | None:
        return self._approximation


def sample(problem: SplittingProblem, rng: np.random.Generator) -> Point:
    """A random X, after checking that the parts of the problem fit together."""
    if not isinstance(problem, SplittingProblem):
        raise TypeError(f"problem must be a SplittingProblem, not {type(problem).__name__}")
    for name, kind in (("manifold", Manifold), ("alignment", Alignment), ("block", Block)):
        if not isinstance(getattr(problem, name, None), kind):
            raise TypeError(f"{name} must be a splitopt {kind.__name__}, not {getattr(problem, name, None)!r}")
    x = problem.manifold.random_point(rng)
    if isinstance(problem.alignment, Gram):
        if any(part.ndim != 2 for part in parts(x)):
            raise ValueError("the Gram alignment needs a manifold of matrices")
        check_gram_memory(map(len, parts(x)), max(part.itemsize for part in parts(x)))
    problem.block.check(problem.alignment(x), problem.alignment)
    return x


def is_subspace_problem(problem: SplittingProblem) -> bool:
    """Whether this is the paper's kind of problem: Y is a projector, subject to linear constraints."""
    return is_stiefel(problem.manifold) and isinstance(problem.alignment, Gram) and isinstance(problem.block, Affine)


def require_subspace_problem(problem: SplittingProblem, user: str) -> Affine:
    """The affine block of a problem of the paper's kind, or an error on behalf of `user`."""
    if not (is_subspace_problem(problem) and isinstance(problem.block, Affine)):
        raise ValueError(f"{user} needs a Stiefel manifold, the Gram alignment and an Affine block")
    return problem.block


def check_gram_memory(sizes: Iterable[int], itemsize: int = 8) -> None:
    """Refuse n × n matrices of these sizes if the machine cannot hold them."""
    if not hasattr(os, "sysconf"):
        return
    needed = GRAM_COPIES * itemsize * sum(n**2 for n in sizes)
    available = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed > available:
        raise ValueError(
            f"the Gram alignment forms n × n matrices and needs at least {needed / 1e9:,.0f} GB of memory, but this "
            f"machine has {available / 1e9:.0f} GB; state the problem with the Identity alignment"
        )
