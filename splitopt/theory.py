"""The convergence theory of DASSP (section 3 of Su, Hu, Liu and Hu), as functions that can be checked on a run.

It assumes that f is L-smooth, that the matrices of the X-steps keep an eigengap γ, and that 0 < δ < 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .driver.result import Iterate
from .linalg.arrays import Array, Point, inner, norm
from .solvers import Splitting, dassp
from .statement.problem import SplittingProblem, require_subspace_problem
from .steps import Constant
from .validation import check_count, check_range

__all__ = [
    "Parameters",
    "augmented_lagrangian",
    "descent_margins",
    "safe_parameters",
    "surrogate_sequence",
    "violation_bound",
]

MARGIN = 1.1  # the assumptions are strict inequalities


@dataclass(frozen=True)
class Parameters:
    """The constants of Assumption 3.1, and settings of DASSP to go with them.

    Attributes
    ----------
    lipschitz, gamma, n, delta
        As given to `safe_parameters`.
    beta, eta, tau : float
        The penalty, the Y-step's size and the dual step's under-relaxation.
    c : float
        The weight of the dual steps in the Lyapunov function Ψ.
    """

    lipschitz: float
    gamma: float
    n: int
    delta: float
    beta: float
    eta: float
    tau: float
    c: float

    def solver(self) -> Splitting:
        """DASSP with these settings."""
        return dassp(self.beta, self.tau, self.delta, Constant(self.eta))

    def decrease_constants(self) -> tuple[float, float, float]:
        """c₁, c₂ and c₃ of the descent lemma for Ψ. All are positive under the assumptions."""
        beta, tau, delta, c = self.beta, self.tau, self.delta, self.c
        return (
            1 / self.eta - (beta + self.lipschitz) / 2 - 2 * c * tau * beta / delta,
            (self.gamma / self.n - 2 * c * tau / delta) * beta,
            (c * delta / 4 - (1 - delta) * (1 - delta / 2)) / (tau * beta),
        )


def safe_parameters(lipschitz: float, gamma: float, n: int, delta: float, *, beta: float | None = None) -> Parameters:
    """Settings of DASSP that meet the assumptions of its convergence theorem.

    Parameters
    ----------
    lipschitz : float
        L, the Lipschitz constant of the objective's gradient.
    gamma : float
        The eigengap γ that the matrices of the X-steps keep.
    n : int
        The rows of X.
    delta : float
        The damping δ, in (0, 1).
    beta : float, optional
        The penalty. By default it is just above the least, 2(L + 1). A larger one helps to keep the eigengap open.

    Returns
    -------
    Parameters
    """
    check_range("lipschitz", lipschitz, "[0, inf)")
    check_range("gamma", gamma)
    check_count("n", n, 1)
    check_range("delta", delta, "(0, 1)")
    beta = MARGIN * 2 * (lipschitz + 1) if beta is None else beta
    check_range("beta", beta, f"({2 * (lipschitz + 1)}, inf)")
    c = MARGIN * 2 * (1 - delta) * (2 - delta) / delta
    eta = 1 / (beta + lipschitz)
    tau = delta / (2 * c) * min((1 / eta - (beta + lipschitz) / 2) / beta, gamma / n) / MARGIN
    return Parameters(lipschitz, gamma, n, delta, beta, eta, min(tau, 1.0), c)


def augmented_lagrangian(
    problem: SplittingProblem, x: Point, y: Point, dual: Point, beta: float, delta: float = 0.0
) -> float:
    """f(Y) + ⟨(1 − δ)Λ, R⟩ + (β/2)‖R‖², with R = Y − alignment(X).

    Parameters
    ----------
    problem : SplittingProblem
        Which gives f and the alignment.
    x, y, dual : array or Parts
        X, Y and Λ.
    beta : float
        The penalty.
    delta : float, default 0
        The damping.

    Returns
    -------
    float
    """
    residual = y - problem.alignment(x)
    return float(problem.objective(y)[0]) + (1 - delta) * inner(dual, residual) + beta / 2 * norm(residual) ** 2


def surrogate_sequence(problem: SplittingProblem, iterates: Sequence[Iterate], parameters: Parameters) -> Array:
    """The Lyapunov function Ψ along a run, which the paper calls the surrogate sequence.

    Parameters
    ----------
    problem : SplittingProblem
        What was solved.
    iterates : list of Iterate
        All that a callback collected, from a run that started with Λ = 0.
    parameters : Parameters
        Those of the run.

    Returns
    -------
    array
        Ψ_1, Ψ_2 and so on.
    """
    beta, delta = parameters.beta, parameters.delta
    weight = (1 - delta) / (2 * parameters.tau * beta)
    value, gradient = problem.objective(0.0 * iterates[0].y)
    p = norm(iterates[0].x) ** 2
    offset = norm(0.0 * iterates[0].y + gradient) ** 2 / 2 + (parameters.lipschitz + 1) * p - value
    return offset + np.array(
        [
            augmented_lagrangian(problem, now.x, now.y, _dual(now), beta, delta)
            + weight * (parameters.c * norm(_dual(now) - _dual(before)) ** 2 - delta * norm(_dual(now)) ** 2)
            for before, now in pairwise(iterates)
        ]
    )


def descent_margins(problem: SplittingProblem, iterates: Sequence[Iterate], parameters: Parameters) -> Array:
    """By how much each fall of Ψ exceeds what the lemma promises. A negative entry shows a broken assumption.

    Parameters
    ----------
    problem, iterates, parameters
        As in `surrogate_sequence`.

    Returns
    -------
    array
        One entry for each iteration after the first.
    """
    c1, c2, c3 = (max(c, 0.0) for c in parameters.decrease_constants())
    promised = [
        c1 * norm(now.y - before.y) ** 2
        + c2 * norm(problem.alignment(now.x) - problem.alignment(before.x)) ** 2
        + c3 * norm(_dual(now) - _dual(before)) ** 2
        for before, now in pairwise(iterates[1:])
    ]
    return -np.diff(surrogate_sequence(problem, iterates, parameters)) - promised


def violation_bound(problem: SplittingProblem, limit: Iterate, parameters: Parameters) -> float:
    """The theorem's bound on the constraint violation at a limit point: δ‖Λ‖ max‖W_j‖ / (τβ).

    Parameters
    ----------
    problem : SplittingProblem
        A subspace problem.
    limit : Iterate
        The last of a run.
    parameters : Parameters
        Those of the run.

    Returns
    -------
    float
        In the constraints' units.
    """
    longest = np.sqrt(np.diag(require_subspace_problem(problem, "the theorem").matrices.gram).max(initial=0.0))
    return float(parameters.delta * norm(_dual(limit)) * longest / (parameters.tau * parameters.beta))


def _dual(point: Iterate) -> Point:
    return 0.0 * point.y if point.dual is None else point.dual
