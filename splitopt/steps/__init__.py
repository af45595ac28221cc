"""The parts of the splitting loop. Each kind is one small protocol; any object that fits it plugs in."""

from .acceleration import Acceleration, Anderson
from .dual import DampedAscent, DualStep
from .envelope_descent import EnvelopeDescent
from .penalties import AdaptivePenalty, PenaltyRule
from .step_sizes import ABB, Armijo, Constant, InversePenalty, Line, StepSize
from .subproblem import Move, Subproblem, XMove
from .term_penalties import TermPenalties
from .x_steps import Eigensolver, IterativeEigensolver, Nearest, RiemannianGradient, XStep
from .y_steps import ProjectedGradient, ProximalMap, YStep

__all__ = [
    "ABB",
    "Acceleration",
    "AdaptivePenalty",
    "Anderson",
    "Armijo",
    "Constant",
    "DampedAscent",
    "DualStep",
    "Eigensolver",
    "EnvelopeDescent",
    "InversePenalty",
    "IterativeEigensolver",
    "Line",
    "Move",
    "Nearest",
    "PenaltyRule",
    "ProjectedGradient",
    "ProximalMap",
    "RiemannianGradient",
    "StepSize",
    "Subproblem",
    "TermPenalties",
    "XMove",
    "XStep",
    "YStep",
]
