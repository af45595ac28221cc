"""The parts of the splitting loop. Each kind is one small protocol; any object that fits it plugs in."""

from .acceleration import Acceleration, Anderson
from .dual import DampedAscent, DualStep
from .penalties import AdaptivePenalty, PenaltyRule
from .step_sizes import ABB, Armijo, Constant, InversePenalty, Line, StepSize
from .subproblem import Move, Subproblem
from .x_steps import Eigensolver, IterativeEigensolver, Nearest, RiemannianGradient, XStep
from .y_steps import ProjectedGradient, YStep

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
    "InversePenalty",
    "IterativeEigensolver",
    "Line",
    "Move",
    "Nearest",
    "PenaltyRule",
    "ProjectedGradient",
    "RiemannianGradient",
    "StepSize",
    "Subproblem",
    "XStep",
    "YStep",
]
