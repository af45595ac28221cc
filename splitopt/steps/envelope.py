"""The augmented Lagrangian with f on the side of X, minimised over Y: a smooth function of X alone."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..driver.run import Run
from ..linalg.arrays import EPSILON, Multipliers, Point, conform, each, norm
from ..statement.stacked import Layout, Separable
from .quasi_newton import Sample
from .splits import Share, Split, cheapest_split

ROUGHLY, CLOSELY = 0.7, 0.1  # Λ moves once the residual is below this share of the move; closely, with Newton steps


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation(Sample):
    aligned: Point
    lifted: Point  # what Y is to equal
    objective: float
    slope: Point  # of the objective, in alignment(X)
    shares: list[Share]


class Envelope:
    """The function of X that the method of multipliers minimises, for one run.

    Calling it with X gives an object with the `value` there, and the Riemannian `gradient`. With `lean`, linear
    inequalities are bounded row by row, and a block that asks for nothing has no Y.
    """

    def __init__(self, run: Run, usual_penalty: float, lean: bool) -> None:
        self.run = run
        self.usual_penalty = usual_penalty
        block = run.problem.block
        self._stack = block if isinstance(block, Separable) else None
        self._splits = [
            cheapest_split(b) if lean else Split(b) for b in (self._stack.blocks if self._stack else [block])
        ]
        self._hessian = run.problem.hessian()
        aligned = self._pieces(run.problem.alignment(run.start.x))
        self.layout = Layout([split.lift(piece) for split, piece in zip(self._splits, aligned, strict=True)])
        self._dual: Point | None = None
        self._duals: list[Point] = []
        self._betas: Sequence[float] = ()
        self._last: Evaluation | None = None
        self._stale = True  # Λ or β has changed since then
        self._measured: Evaluation | None = None
        self._stationarity = math.nan

    def lift(self, aligned: Point) -> Point:
        """What Y is to equal."""
        return self.join([split.lift(piece) for split, piece in zip(self._splits, self._pieces(aligned), strict=True)])

    def dual_for(self, multipliers: Multipliers, aligned: Point) -> Point:
        """The Λ that stands for these multipliers."""
        own = self._stack.multiplier_layout.split(multipliers) if self._stack else [multipliers]
        triples = zip(self._splits, own, self._pieces(aligned), strict=True)
        return self.join([split.dual(mu, split.lift(piece)) for split, mu, piece in triples])

    def set(self, dual: Point, betas: Sequence[float]) -> None:
        """Fix Λ, and the β of each block."""
        if dual is not self._dual or betas != self._betas:
            self._dual = dual
            self._duals = self.layout.split(dual) if self._stack else [dual]
            self._betas = betas
            self._stale = True

    def __call__(self, x: Point) -> Evaluation:
        last = self._last
        if last is None or x is not last.x:
            aligned = self.run.problem.alignment(x)
            last = self._assembled(x, aligned, *self.run.evaluate(aligned))
        elif self._stale:
            last = self._assembled(x, last.aligned, last.objective, last.slope)
        self.keep(last)
        return last

    def keep(self, here: Evaluation) -> None:
        """Answer the next call at this X from this evaluation."""
        self._last = here
        self._stale = False

    def minimiser(self, lifted: Point) -> tuple[Point, Point]:
        """The Y at which the augmented Lagrangian is least, and its multipliers."""
        if self._last is not None and lifted is self._last.lifted and not self._stale:
            shares = self._last.shares
        else:
            shares = self._shares(self.layout.split(lifted) if self._stack else [lifted])
        return self.join([share.y for share in shares]), self.join([share.multipliers for share in shares])

    def stationarity(self, here: Evaluation) -> float:
        """Kept for the last evaluation: the X-step asks for it again, and in a metric it is not cheap."""
        if self._measured is not here:
            problem = self.run.problem
            self._measured = here
            self._stationarity = problem.manifold.gradient_norm(here.x, here.gradient) / problem.alignment.degree
        return self._stationarity

    def accuracy(self, here: Evaluation, second_order: bool) -> float:
        """The gradient below which a dual step is worth taking: a share of the change that it would make."""
        pairs = zip(self._betas, here.shares, strict=True)
        change = math.hypot(*(min(beta, self.usual_penalty) * share.residual for beta, share in pairs))
        return (CLOSELY if second_order else ROUGHLY) * change

    def near(self, here: Evaluation) -> Callable[[Point], Point]:
        """The gradient at points so close that the objective's Hessian, if it has one, can stand in for evaluations."""
        alignment = self.run.problem.alignment
        blocks = zip(self._splits, self._pieces(here.aligned), self._duals, self._betas, here.shares, strict=True)
        nearby = [split.near(piece, dual, beta, share) for split, piece, dual, beta, share in blocks]
        centre = each(np.copy, here.aligned)  # for the user's function

        def gradient(x: Point) -> Point:
            aligned = alignment(x)
            if self._hessian is None:
                slope = self.run.evaluate(aligned)[1]
            else:
                self.run.events["hessian"] += 1
                product = conform(self._hessian(centre, aligned - here.aligned), aligned, "the Hessian's product")
                slope = here.slope + alignment.restrict(product)
            pairs = zip(nearby, self._pieces(aligned), strict=True)
            return self._pulled_back(x, slope, [near(piece) for near, piece in pairs])[0]

        return gradient

    def join(self, pieces: list[Point]) -> Point:
        return Layout.join(pieces) if self._stack else pieces[0]

    def _pieces(self, aligned: Point) -> list[Point]:
        return self._stack.layout.split(aligned) if self._stack else [aligned]

    def _shares(self, lifted: list[Point]) -> list[Share]:
        blocks = zip(self._splits, lifted, self._duals, self._betas, strict=True)
        return [split.minimise(piece, dual, beta) for split, piece, dual, beta in blocks]

    def _assembled(self, x: Point, aligned: Point, objective: float, slope: Point) -> Evaluation:
        lifted = [split.lift(piece) for split, piece in zip(self._splits, self._pieces(aligned), strict=True)]
        shares = self._shares(lifted)
        gradient, total = self._pulled_back(x, slope, [share.gradient for share in shares])
        return Evaluation(
            x,
            objective + sum(share.value for share in shares),
            gradient,
            noise=10 * EPSILON * (norm(slope) + norm(total)) * norm(aligned),
            aligned=aligned,
            lifted=self.join(lifted),
            objective=objective,
            slope=slope,
            shares=shares,
        )

    def _pulled_back(self, x: Point, slope: Point, gradients: list[Point]) -> tuple[Point, Point]:
        """The Riemannian gradient, and the gradient in Y that it comes from."""
        problem = self.run.problem
        total = self.join([own + other for own, other in zip(self._pieces(slope), gradients, strict=True)])
        return problem.manifold.project(x, problem.alignment.pullback(x, total)), total
