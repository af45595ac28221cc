"""Named pairings of the splitting loop's parts."""

from dataclasses import dataclass
from typing import Literal

from ..driver.run import Iterates, Run, Solver
from ..statement.manifolds import Flag
from ..steps import (
    ABB,
    Acceleration,
    AdaptivePenalty,
    Anderson,
    DampedAscent,
    EnvelopeDescent,
    InversePenalty,
    ProjectedGradient,
    ProximalMap,
    StepSize,
    TermPenalties,
)
from .splitting import Splitting

ANDERSON = Anderson()


def method_of_multipliers(memory: int = 20, inner: Literal["auto", "quasi-newton", "newton"] = "auto") -> Splitting:
    """The augmented Lagrangian method: the solver named "lagrangian", which "auto" runs on general problems.

    f sees only points of the manifold. An iteration is one step on the augmented Lagrangian minimised over Y, and Λ
    moves whenever that function is minimised well enough for the move to be worth making.

    Parameters
    ----------
    memory, inner : optional
        As in `EnvelopeDescent`.

    Returns
    -------
    Splitting
        Swap any of its parts with `dataclasses.replace`.

    Examples
    --------
    >>> from dataclasses import replace
    >>> from splitopt import DampedAscent, method_of_multipliers
    >>> damped = replace(method_of_multipliers(), dual_step=DampedAscent(tau=0.5))
    """
    return Splitting(
        EnvelopeDescent(memory, inner), ProximalMap(), DampedAscent(1.0), TermPenalties(), name="lagrangian"
    )


def dassp(beta: float = 20.0, tau: float = 0.2, delta: float = 0.0, step_size: StepSize | None = None) -> Splitting:
    """DASSP to the letter, with the paper's defaults: the solver named "dassp-paper".

    Parameters
    ----------
    beta : float, default 20
        The penalty, in units of f over Y². It must suit the scale of f.
    tau, delta : float, default 0.2 and 0
        As in `DampedAscent`.
    step_size : callable, optional
        For the Y-step. The default is `ABB()`.

    Returns
    -------
    Splitting

    References
    ----------
    Y. Su, Y. Hu, X. Liu and G. Hu, "A Damped Subspace Splitting Algorithm for Constrained Density Functional Theory",
    Algorithm 1.
    """
    return Splitting(None, ProjectedGradient(step_size or ABB()), DampedAscent(tau, delta), beta, name="dassp-paper")


def safeguarded_dassp(tau: float = 0.5, delta: float = 0.0, acceleration: Acceleration | None = ANDERSON) -> Splitting:
    """DASSP with the gradient taken on the manifold, an adapted β and acceleration: the solver named "dassp".

    Parameters
    ----------
    tau, delta : float, default 0.5 and 0
        As in `DampedAscent`.
    acceleration : callable or None, default Anderson()
        As in `Splitting`.

    Returns
    -------
    Splitting
    """
    y_step = ProjectedGradient(InversePenalty(), gradient_at="x")
    return Splitting(None, y_step, DampedAscent(tau, delta), AdaptivePenalty(), acceleration, name="dassp")


@dataclass(frozen=True)
class AugmentedLagrangian(Solver):
    """The solver named "lagrangian", which runs `method_of_multipliers(memory, inner)`.

    Parameters
    ----------
    memory, inner : optional
        As in `EnvelopeDescent`.
    """

    memory: int = 20
    inner: Literal["auto", "quasi-newton", "newton"] = "auto"

    name = "lagrangian"
    default_max_iter = 20_000
    also_takes = (Flag,)
    uses_preconditioner = True

    def __post_init__(self) -> None:
        EnvelopeDescent(self.memory, self.inner)

    def iterate(self, run: Run) -> Iterates:
        return method_of_multipliers(self.memory, self.inner).iterate(run)
