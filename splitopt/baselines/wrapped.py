"""A smooth objective of a `SplittingProblem` as a Pymanopt problem, and Pymanopt's optimisers as generators."""

import copy
import math
import queue
import threading
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pymanopt
from pymanopt import manifolds, optimizers
from pymanopt.optimizers import line_search

from ..errors import NotFiniteError
from ..linalg.arrays import EPSILON, Array, Parts, Point, inner, like, norm, parts
from ..statement.alignments import Gram
from ..statement.problem import Objective, SplittingProblem

DIFFERENCE = 1e-7  # the length of the step for Hessian products
NEAR = 1e-5  # within this distance the trapezoid rule on gradients is more exact than a difference of values
HALVINGS = 50  # the default 10 cannot shorten a unit step enough for a stiff penalty
MAX_IDLE_RESTARTS = 5


class Wrapped:
    """With the Gram alignment the manifold is Grassmann's. Factors that cannot move are left out."""

    def __init__(self, source: SplittingProblem, objective: Objective, x: Point) -> None:
        self._source, self._objective, self._x = source, objective, x
        gram = isinstance(source.alignment, Gram)
        self._free = [k for k, part in enumerate(parts(x)) if 0 < part.shape[1] < len(part) + (not gram)]
        self.start = [parts(x)[k] for k in self._free]
        self._last: tuple[Sequence[Array], float, Parts] | None = None
        self._anchor: tuple[Sequence[Array], float, Parts] | None = None
        self._visit: Callable[[Sequence[Array]], None] = lambda point: None
        manifold = manifolds.Product([_manifold(part, gram) for part in self.start])
        function = pymanopt.function.numpy(manifold)
        self.problem = pymanopt.Problem(
            manifold,
            function(lambda *point: self._cost(point)),
            euclidean_gradient=function(lambda *point: self._gradient(point)),
            euclidean_hessian=function(lambda *both: self._hessian(both[: len(self._free)], both[len(self._free) :])),
        )

    def unpack(self, point: Sequence[Array]) -> Point:
        moved = dict(zip(self._free, point, strict=True))
        return like(self._x, (moved.get(k, part) for k, part in enumerate(parts(self._x))))

    def _evaluate(self, point: Sequence[Array]) -> tuple[float, Parts]:
        x = self.unpack(point)
        value, gradient = self._objective(self._source.alignment(x))
        euclidean = parts(self._source.alignment.pullback(x, gradient))
        return value, Parts(euclidean[k] for k in self._free)

    def _gradient(self, point: Sequence[Array]) -> list[Array]:
        """Pymanopt asks again for every Hessian product, so the last answer is kept."""
        if self._last is None or not all(map(np.array_equal, point, self._last[0])):
            self._last = point, *self._evaluate(point)
            self._visit(point)
        return list(self._last[2])

    def _hessian(self, point: Sequence[Array], vector: Sequence[Array]) -> list[Array]:
        step, base = DIFFERENCE / (norm(Parts(vector)) or 1.0), self._gradient(point)
        return list((self._evaluate(Parts(point) + step * Parts(vector))[1] - base) / step)

    def _cost(self, point: Sequence[Array]) -> float:
        """The value relative to that at the last restart, free of the rounding that would end a line search early."""
        try:
            value, gradient = self._evaluate(point)
        except NotFiniteError:
            return math.inf  # a line search steps back from it
        if self._anchor is None:
            return value
        anchor, anchor_value, anchor_gradient = self._anchor
        step = Parts(point) - anchor
        if norm(step) > NEAR and abs(value - anchor_value) > 1e3 * EPSILON * abs(value):
            return value - anchor_value
        project = self.problem.manifold.projection
        slopes = Parts(project(list(point), list(gradient))) + list(project(list(anchor), list(anchor_gradient)))
        return inner(slopes, step) / 2

    def _optimise(self, optimizer: Any) -> None:
        """Run the optimiser, and run it again wherever it stops, for as long as that lowers the gradient."""
        point, least, idle = self.start, math.inf, 0
        while idle < MAX_IDLE_RESTARTS:
            self._anchor = point, *self._evaluate(point)
            result = copy.deepcopy(optimizer).run(self.problem, initial_point=point)
            point = result.point
            size = self.problem.manifold.norm(point, self.problem.riemannian_gradient(point))
            least, idle = (size, 0) if size < least else (least, idle + 1)

    def iterates(self, optimizer: Any) -> Generator[Point, None, None]:
        """Every X at which the optimiser takes a gradient.

        Pymanopt's optimisers own their loops. So one runs in a thread, in lockstep with the caller.
        """
        optimizer = copy.deepcopy(optimizer or optimizers.ConjugateGradient())
        optimizer._verbosity, optimizer._min_gradient_norm, optimizer._min_step_size = 0, 1e-300, 1e-13
        optimizer._max_time = optimizer._max_iterations = optimizer._max_cost_evaluations = math.inf
        if isinstance(getattr(optimizer, "_line_searcher", None), line_search.AdaptiveLineSearcher):
            optimizer._line_searcher._max_iterations = HALVINGS
        found: queue.SimpleQueue[Any] = queue.SimpleQueue()
        go_on: queue.SimpleQueue[bool] = queue.SimpleQueue()

        def visit(point: Sequence[Array]) -> None:
            found.put(point)
            if not go_on.get():
                raise GeneratorExit

        def work() -> None:
            try:
                with suppress(GeneratorExit):
                    self._optimise(optimizer)
                found.put(None)
            except BaseException as error:
                found.put(error)

        self._visit = visit
        worker = threading.Thread(target=work, daemon=True)
        worker.start()
        try:
            while (item := found.get()) is not None:
                if isinstance(item, BaseException):
                    raise item
                yield self.unpack(item)
                go_on.put(True)
        finally:
            go_on.put(False)
            worker.join()


def check_optimizer(optimizer: Any) -> None:
    if not (optimizer is None or isinstance(optimizer, optimizers.optimizer.Optimizer)):
        raise TypeError(f"optimizer must be a Pymanopt optimiser such as TrustRegions(), not {optimizer!r}")
    if isinstance(optimizer, optimizers.NelderMead | optimizers.ParticleSwarm):
        raise ValueError(
            f"{type(optimizer).__name__} is not supported: it starts from many points drawn with NumPy's global random "
            "state; use ConjugateGradient, SteepestDescent or TrustRegions"
        )


def _manifold(x: Array, gram: bool) -> Any:
    if np.iscomplexobj(x) and not gram:
        raise ValueError("Pymanopt has no complex Stiefel manifold")
    kind = manifolds.ComplexGrassmann if np.iscomplexobj(x) else manifolds.Grassmann if gram else manifolds.Stiefel
    return kind(*x.shape)
