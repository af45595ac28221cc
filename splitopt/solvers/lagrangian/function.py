"""The augmented Lagrangian as a smooth function of X."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...driver.result import Iterate
from ...driver.run import Run
from ...linalg.arrays import EPSILON, Point, conform, each, norm
from ...statement.stacked import Layout, Separable
from ...steps.quasi_newton import Sample
from .envelopes import Share, envelope


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation(Sample):
    aligned: Point
    objective: float
    slope: Point  # of the objective, in Y
    shares: list[Share]


class Lagrangian:
    """Holds an `Envelope` for the problem's block, or for each block of a stacked problem."""

    def __init__(self, run: Run, multipliers: Point, beta: float) -> None:
        self.run, self.problem, block = run, run.problem, run.problem.block
        self._stack, self._hessian = block if isinstance(block, Separable) else None, run.problem.hessian()
        pairs = [(block, multipliers)]
        if self._stack:
            pairs = list(zip(self._stack.blocks, self._stack.multiplier_layout.split(multipliers), strict=True))
        self.envelopes = [envelope(*pair, beta) for pair in pairs]

    def __call__(self, x: Point) -> Evaluation:
        objective, slope = self.run.evaluate(aligned := self.problem.alignment(x))
        return self._assembled(x, aligned, objective, slope)

    def refreshed(self, here: Evaluation) -> Evaluation:
        """After a change to Λ or β."""
        return self._assembled(here.x, here.aligned, here.objective, here.slope)

    def near(self, here: Evaluation) -> Callable[[Point], Point]:
        """The gradient at points so close that the objective's Hessian, if it has one, can stand in for evaluations."""
        triples = zip(self.envelopes, self._split(here.aligned), here.shares, strict=True)
        forces, alignment = [envelope.near(piece, share) for envelope, piece, share in triples], self.problem.alignment
        centre = each(np.copy, here.aligned)  # for the user's function

        def gradient(x: Point) -> Point:
            aligned = alignment(x)
            if self._hessian is None:
                slope = self.run.evaluate(aligned)[1]
            else:
                self.run.events["hessian"] += 1
                product = conform(self._hessian(centre, aligned - here.aligned), aligned, "the Hessian's product")
                slope = here.slope + alignment.restrict(product)
            pairs = zip(forces, self._split(aligned), strict=True)
            return self._pulled_back(x, slope, [force(piece) for force, piece in pairs])[0]

        return gradient

    def iterate(self, here: Evaluation, step_size: float) -> Iterate:
        """What `Run.measure` would give, from what is known already."""
        block, shares = self.problem.block, here.shares
        multipliers = Layout.join([share.multipliers for share in shares]) if self._stack else shares[0].multipliers
        return Iterate(
            x=here.x,
            y=here.aligned,
            value=here.objective + block.cost(here.aligned),
            gradient=here.slope,
            multipliers=multipliers,
            stationarity=norm(here.gradient) / self.problem.alignment.degree,
            feasibility=block.violation(here.aligned, multipliers),
            alignment_error=sum(share.miss**2 for share in shares) ** 0.5,
            penalty=max(envelope.beta for envelope in self.envelopes),
            step_size=step_size,
        )

    def _assembled(self, x: Point, aligned: Point, objective: float, slope: Point) -> Evaluation:
        shares = [envelope(piece) for envelope, piece in zip(self.envelopes, self._split(aligned), strict=True)]
        gradient, total = self._pulled_back(x, slope, [share.force for share in shares])
        value = objective + sum(share.value for share in shares)
        noise = 10 * EPSILON * (norm(slope) + norm(total)) * norm(aligned)
        return Evaluation(x, value, gradient, noise, aligned=aligned, objective=objective, slope=slope, shares=shares)

    def _split(self, y: Point) -> list[Point]:
        return self._stack.layout.split(y) if self._stack else [y]

    def _pulled_back(self, x: Point, slope: Point, forces: list[Point]) -> tuple[Point, Point]:
        """The Riemannian gradient, and the gradient in Y that it comes from."""
        sums = [own + force for own, force in zip(self._split(slope), forces, strict=True)]
        total = Layout.join(sums) if self._stack else sums[0]
        return self.problem.manifold.project(x, self.problem.alignment.pullback(x, total)), total
