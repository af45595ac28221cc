"""PCAL (Gao, Liu and Yuan, 2019), as a Pymanopt optimiser."""

import time
from collections.abc import Iterator
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult

from ..linalg.arrays import Array, Parts, Point, adjoint, each, hermitian, inner, norm, parts
from ..steps.domain import stepping_back
from ..validation import check_range

FIRST_STEP = 1e-3  # as a length; the Barzilai-Borwein steps take over at once
ORTHONORMAL = 1e-13


class PCAL(Optimizer):
    """Minimise over a Stiefel or Grassmann manifold, or a product of them, without orthonormalising along the way.

    This is a Pymanopt optimiser. The cost must be defined off the manifold too, and needs a Euclidean gradient.

    Parameters
    ----------
    beta : float, optional
        The penalty on XᵀX − I; too small a value lets the columns collapse. By default it is the spectral norm of the
        first gradient.
    **options
        Those of every Pymanopt optimiser.

    References
    ----------
    Gao, Liu and Yuan (2019).
    """

    def __init__(self, beta: float | None = None, **options: Any) -> None:
        super().__init__(**options)
        if beta is not None:
            check_range("beta", beta)
        self._beta = beta

    def iterates(self, problem: Any, point: Any) -> Iterator[tuple[Any, float]]:
        """Every point, with the larger of ‖G − X sym(GᵀX)‖ and β‖XᵀX − I‖."""
        x, beta, previous = _from_pymanopt(point), self._beta, None
        x, gradient = _moved(problem, x, None, 1.0)
        for k in count():
            beta = beta or max(float(np.linalg.norm(g, 2)) for g in parts(gradient)) or 1.0
            residual = each(lambda a, g: g - a @ hermitian(adjoint(g) @ a), x, gradient)
            defect = each(lambda a: a @ (adjoint(a) @ a) - a, x)
            yield _to_pymanopt(x), max(norm(residual), beta * norm(defect))

            direction = each(lambda a, e: e - a * np.einsum("ij,ij->j", a.conj(), e).real, x, residual + beta * defect)
            step = FIRST_STEP / (norm(direction) or 1.0)
            if previous and (overlap := abs(inner(s := x - previous[0], z := direction - previous[1]))):
                step = inner(s, s) / overlap if k % 2 else overlap / inner(z, z)
            previous = x, direction
            x, gradient = stepping_back(partial(_moved, problem, x, -step * direction))

    def run(self, problem: Any, *, initial_point: Any = None, **_: Any) -> OptimizerResult:
        """Solve a Pymanopt problem from `initial_point`, as Pymanopt's optimisers do. The result is orthonormal."""
        began = time.time()
        self._initialize_log(optimizer_parameters={"beta": self._beta})
        start = problem.manifold.random_point() if initial_point is None else initial_point
        for k, (point, error) in enumerate(self.iterates(problem, start)):
            if self._log_verbosity:
                self._add_log_entry(iteration=k, point=point, cost=problem.cost(point), gradient_norm=error)
            if reason := self._check_stopping_criterion(start_time=began, iteration=k, gradient_norm=error):
                break
        point = _to_pymanopt(each(_orthonormal, _from_pymanopt(point)))
        return self._return_result(
            start_time=began,
            point=point,
            cost=problem.cost(point),
            iterations=k,
            stopping_criterion=reason,
            gradient_norm=error,
        )


def _moved(problem: Any, x: Point, step: Point | None, share: float) -> tuple[Point, Point]:
    """The point after this share of a step, with unit columns, and the gradient there."""
    if step is not None:
        x = each(lambda a: a / np.linalg.norm(a, axis=0), x + share * step)
    return x, _from_pymanopt(problem.euclidean_gradient(_to_pymanopt(x)))


def _orthonormal(x: Array) -> Array:
    if norm(adjoint(x) @ x - np.eye(x.shape[1])) <= ORTHONORMAL:
        return x
    left, _, right = np.linalg.svd(x, full_matrices=False)
    return left @ right


def _from_pymanopt(point: Any) -> Point:
    return point if isinstance(point, np.ndarray) else Parts(point)


def _to_pymanopt(point: Point) -> Any:
    return list(point) if isinstance(point, Parts) else point
