"""The quadratic penalty f(Y) + σ Σ (⟨W_j, Y⟩ − b_j)², minimised three ways.

The penalty is not exact, so its minimum is infeasible: a run that reaches it ends as `STATIONARY_INFEASIBLE`. The value
reported is f alone, and the multipliers are 2σ times the violations.
"""

from abc import abstractmethod
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import islice
from typing import Any

import numpy as np

from ..driver.result import Iterate, Status
from ..driver.run import Iterates, Run, Solver
from ..linalg.arrays import Array, Point
from ..projectors.frame import Frame
from ..statement.alignments import Gram, Identity
from ..statement.blocks import Affine
from ..statement.manifolds import is_stiefel
from ..statement.problem import SplittingProblem, require_subspace_problem
from ..steps.domain import part_way, stepping_back
from ..validation import check_count, check_range
from .diis import DIIS


@dataclass(frozen=True)
class _Penalty(Solver):
    sigma: float = 100.0

    def __post_init__(self) -> None:
        check_range("sigma", self.sigma)

    def iterate(self, run: Run) -> Iterates:
        with closing(self._points(run)) as points:
            for point in points:
                if point.estimated and point.stationarity <= run.gradient_tol:
                    point = run.measure(point.x, point.multipliers)
                yield point
                if point.stationarity <= run.gradient_tol:
                    return Status.STATIONARY_INFEASIBLE
        return Status.STALLED

    @abstractmethod
    def _points(self, run: Run) -> Generator[Iterate, None, None]: ...

    def _multipliers(self, run: Run, y: Point) -> Array:
        block = run.problem.block
        assert isinstance(block, Affine)
        values = block.measure(y)
        return 2 * self.sigma * (values - np.clip(values, block.lower, block.upper))

    def _measure(self, run: Run, x: Point, y: Point | None = None, **notes: Any) -> Iterate:
        mu = self._multipliers(run, run.problem.alignment(x))
        return run.measure(x, mu, y, estimated=y is not None, **notes)


@dataclass(frozen=True)
class PenaltySCF(_Penalty):
    """A quadratic penalty by self-consistent iteration with DIIS, named "qp-scf". It oscillates unless σ is small.

    Parameters
    ----------
    sigma : float, default 1
        The weight σ of the squared violations.
    diis_space : int, default 8
        The past matrices that DIIS keeps.
    """

    sigma: float = 1.0
    diis_space: int = 8

    name = "qp-scf"
    default_max_iter = 500

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("diis_space", self.diis_space, 1)

    def check(self, problem: SplittingProblem) -> None:
        require_subspace_problem(problem, "qp-scf")

    def _points(self, run: Run) -> Generator[Iterate, None, None]:
        diis, point = DIIS(self.diis_space), self._measure(run, run.start.x, run.start.y)
        while True:
            yield point
            hamiltonian = point.gradient + run.problem.block.subgradient(self._multipliers(run, point.y))
            if not point.estimated:
                hamiltonian = diis.extrapolate(hamiltonian, hamiltonian, point.y)
            frame = Frame.lowest(point.x, hamiltonian)
            point = self._towards(run, point.x, frame)

    def _towards(self, run: Run, x: Point, frame: Frame) -> Iterate:
        return stepping_back(
            lambda share: self._measure(run, part_way(run.problem, x, frame.x, share), eigengap=frame.gap)
        )


@dataclass(frozen=True)
class _PymanoptPenalty(_Penalty):
    def check(self, problem: SplittingProblem) -> None:
        suits = isinstance(problem.alignment, Gram | Identity) and isinstance(problem.block, Affine)
        if not (suits and is_stiefel(problem.manifold)):
            raise ValueError(
                "a penalty solver needs a Stiefel manifold, the Gram or Identity alignment and an Affine block"
            )
        if find_spec("pymanopt") is None:
            raise ImportError("this solver needs Pymanopt: install splitopt with the 'pymanopt' extra")

    def _wrap(self, run: Run) -> Any:
        from .wrapped import Wrapped

        def penalised(y: Point) -> tuple[float, Point]:
            (value, gradient), mu = run.evaluate(y), self._multipliers(run, y)
            return value + float(mu @ mu) / (4 * self.sigma), gradient + run.problem.block.subgradient(mu)

        return Wrapped(run.problem, penalised, run.start.x)


@dataclass(frozen=True)
class PenaltyPCAL(_PymanoptPenalty):
    """A quadratic penalty minimised by PCAL (Gao, Liu and Yuan, 2019): the solver named "qp-pcal".

    Parameters
    ----------
    sigma : float, default 100
        The weight σ of the squared violations.
    beta : float, optional
        PCAL's own penalty on XᵀX − I. By default PCAL chooses it.
    """

    beta: float | None = None

    name = "qp-pcal"

    def _points(self, run: Run) -> Generator[Iterate, None, None]:
        from .pcal import PCAL

        yield self._measure(run, run.start.x)
        wrapped = self._wrap(run)
        for point, _ in islice(PCAL(self.beta).iterates(wrapped.problem, wrapped.start), 1, None):
            x = wrapped.unpack(point)
            yield self._measure(run, run.problem.manifold.nearest(x), run.problem.alignment(x))


@dataclass(frozen=True)
class PenaltyPymanopt(_PymanoptPenalty):
    """A quadratic penalty minimised by Pymanopt: the solver named "qp-pymanopt".

    Parameters
    ----------
    sigma : float, default 100
        The weight σ of the squared violations.
    optimizer : pymanopt.optimizers.optimizer.Optimizer, optional
        One that uses gradients; by default conjugate gradients. Its own stopping rules and printing are switched off,
        on a copy.
    """

    optimizer: Any = None

    name = "qp-pymanopt"

    def check(self, problem: SplittingProblem) -> None:
        super().check(problem)
        from .wrapped import check_optimizer

        check_optimizer(self.optimizer)

    def _points(self, run: Run) -> Generator[Iterate, None, None]:
        yield self._measure(run, run.start.x)
        with closing(self._wrap(run).iterates(self.optimizer)) as points:
            for x in islice(points, 1, None):
                yield self._measure(run, x)
