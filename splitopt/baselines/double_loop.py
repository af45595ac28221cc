"""The double loop of Wu and Van Voorhis (Phys. Rev. A 72, 024502).

The outer loop freezes G = ∇f. The inner one maximises the concave dual q(μ) = Σ_lowest λ(G + Σ μ_j W_j) − μ·b by
Newton's method, with the Hessian from first-order perturbation theory. Both take X as the lowest eigenvectors, so they
need an eigengap.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..driver.run import Iterates, Run, Solver
from ..linalg.arrays import EPSILON, Array, Point, largest
from ..projectors.frame import Frame
from ..statement.blocks import Affine
from ..statement.problem import SplittingProblem, require_subspace_problem
from ..steps.domain import measure_towards
from ..validation import check_count, check_range
from .diis import DIIS

PAPER_DAMPING = (0.02, 0.2)  # of the first five inner Newton steps, and of the rest
PAPER_STEPS = (20, 50)  # inner steps allowed in the first ten outer iterations, and in the rest
MAX_STEPS = 40
MAX_BACKTRACKS = 25


class _Dual:
    """q and its derivatives at one μ."""

    def __init__(self, run: Run, block: Affine, matrix: Point, mu: Array) -> None:
        self.run, self.block, self.matrix, self.mu = run, block, matrix, mu
        self.frame = Frame.lowest(run.start.x, matrix + block.subgradient(mu))
        self.slope = block.measure(run.problem.alignment(self.frame.x)) - block.lower

    def moved(self, step: Array) -> "_Dual":
        return _Dual(self.run, self.block, self.matrix, self.mu + step)

    @cached_property
    def curvature(self) -> Array:
        """−∇²q."""
        jacobian = self.frame.gradients(self.block.matrices)
        return (jacobian / np.maximum(self.frame.diagonal, EPSILON * self.frame.scale)) @ jacobian.T


@dataclass(frozen=True)
class _DoubleLoop(Solver):
    level_shift: float = 0.0
    diis_space: int = 8

    default_max_iter = 500

    def __post_init__(self) -> None:
        check_range("level_shift", self.level_shift, "[0, inf)")
        check_count("diis_space", self.diis_space, 1)

    def check(self, problem: SplittingProblem) -> None:
        if not require_subspace_problem(problem, "the double loop").equality.all():
            raise ValueError("the double loop handles equality constraints only")


class DoubleLoop(_DoubleLoop):
    """Wu and Van Voorhis's double loop at its best, named "wv": the dual is solved exactly on the DIIS matrix.

    Parameters
    ----------
    level_shift : float, default 0
        By which the occupied levels are lowered, in the objective's units.
    diis_space : int, default 8
        The past matrices that DIIS keeps.

    References
    ----------
    Wu and Van Voorhis, Phys. Rev. A 72, 024502 (2005).
    """

    name = "wv"

    def iterate(self, run: Run) -> Iterates:
        block, diis = require_subspace_problem(run.problem, "the double loop"), DIIS(self.diis_space)
        point, k = run.first(), 0
        while True:
            yield point
            matrix = point.gradient
            if k:  # the start need not be feasible, so its commutator says nothing
                matrix = diis.extrapolate(matrix, matrix + block.subgradient(point.multipliers), point.y)
            dual = _maximise(_Dual(run, block, matrix - self.level_shift * point.y, point.multipliers))
            point = measure_towards(run, point.x, dual.frame.x, dual.mu, eigengap=dual.frame.gap - self.level_shift)
            k += 1


def _maximise(dual: _Dual) -> _Dual:
    """Newton's method, with steps within the spectrum's own scale, and bisection where the slope turns round."""
    for _ in range(MAX_STEPS):
        if largest(dual.slope) <= 0.1 * dual.run.constraint_tol:
            break
        regularisation = largest(dual.slope) / dual.frame.scale * np.diag(dual.block.matrices.spectral_norms)
        step = np.linalg.lstsq(dual.curvature + regularisation, dual.slope, rcond=1e-14)[0]
        low, high, length, rise = 0.0, 1.0, 1.0, dual.slope @ step
        for _ in range(MAX_BACKTRACKS):
            trial = dual.moved(length * step)
            if -0.5 * rise <= trial.slope @ step <= (rise if length < 1 else np.inf) * 0.9:
                break
            low, high = (length, high) if trial.slope @ step > 0 else (low, length)
            length = (low + high) / 2
        else:
            return trial  # q has a kink here: the gap has closed
        dual = trial
    return dual


class PaperDoubleLoop(_DoubleLoop):
    """The double loop as the paper ran it, named "wv-paper": damped inner steps, then DIIS on the Hamiltonian.

    Parameters
    ----------
    level_shift, diis_space : optional
        As in `DoubleLoop`.
    """

    name = "wv-paper"

    def iterate(self, run: Run) -> Iterates:
        block, diis = require_subspace_problem(run.problem, "the double loop"), DIIS(self.diis_space)
        point, k = run.first(), 0
        while True:
            yield point
            shift = self.level_shift * point.y
            dual = _Dual(run, block, point.gradient - shift, point.multipliers)
            for inner in range(PAPER_STEPS[k >= 10]):
                if largest(dual.slope) < run.constraint_tol:
                    break
                dual = dual.moved(PAPER_DAMPING[inner >= 5] * _augmented_newton_step(dual))
            hamiltonian = point.gradient + block.subgradient(dual.mu)
            if k:
                hamiltonian = diis.extrapolate(hamiltonian, hamiltonian, point.y)
            frame = Frame.lowest(point.x, hamiltonian - shift)
            point = measure_towards(run, point.x, frame.x, dual.mu, eigengap=frame.gap - self.level_shift)
            k += 1


def _augmented_newton_step(dual: _Dual) -> Array:
    """The augmented-Hessian step, at most 1 long, as in the PySCF example that the paper follows."""
    augmented = np.block([[dual.curvature, -dual.slope[:, None]], [-dual.slope, 0.0]])
    lowest = np.linalg.eigvalsh(augmented)[0]
    return np.linalg.lstsq(dual.curvature - lowest * np.eye(len(dual.mu)), dual.slope, rcond=1e-14)[0]
