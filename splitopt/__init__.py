"""Optimisation on a manifold with further constraints, by splitting.

minimise f(Y)   subject to   X on a manifold,   Y in a block,   Y = alignment(X)
"""

from . import problems, theory
from .alignments import Alignment, Gram, Identity
from .arrays import Parts, inner, norm
from .baselines import DoubleLoop, PaperDoubleLoop, PenaltyPCAL, PenaltyPymanopt, PenaltySCF
from .blocks import L1, Affine, Block, Box, Nonnegative, Proximal
from .bounds import Certificate, certify, dual_bound
from .bridge import from_pymanopt
from .curvature import Stability, stability
from .diagnosis import Diagnosis, diagnose
from .errors import ConvergenceWarning, InfeasibleError
from .gradient_check import GradientCheck, check_gradient
from .manifolds import Manifold, Oblique, Product, Stiefel
from .plotting import plot_convergence
from .problem import Problem, SplittingProblem
from .reach import check_reachable, reachable_ranges
from .result import Iterate, Record, Result, Status
from .run import Run, Solver
from .solvers import AugmentedLagrangian, Auto, Fallback, Secant, Splitting, dassp, safeguarded_dassp
from .solving import get_solver, multistart, solve
from .steps import (
    ABB,
    AdaptivePenalty,
    Anderson,
    Armijo,
    Constant,
    DampedAscent,
    Eigensolver,
    InversePenalty,
    IterativeEigensolver,
    Move,
    Nearest,
    ProjectedGradient,
    RiemannianGradient,
    Subproblem,
)

__version__ = "0.1.0"

__all__ = [
    "ABB",
    "L1",
    "AdaptivePenalty",
    "Affine",
    "Alignment",
    "Anderson",
    "Armijo",
    "AugmentedLagrangian",
    "Auto",
    "Block",
    "Box",
    "Certificate",
    "Constant",
    "ConvergenceWarning",
    "DampedAscent",
    "Diagnosis",
    "DoubleLoop",
    "Eigensolver",
    "Fallback",
    "GradientCheck",
    "Gram",
    "Identity",
    "InfeasibleError",
    "InversePenalty",
    "Iterate",
    "IterativeEigensolver",
    "Manifold",
    "Move",
    "Nearest",
    "Nonnegative",
    "Oblique",
    "PaperDoubleLoop",
    "Parts",
    "PenaltyPCAL",
    "PenaltyPymanopt",
    "PenaltySCF",
    "Problem",
    "Product",
    "ProjectedGradient",
    "Proximal",
    "Record",
    "Result",
    "RiemannianGradient",
    "Run",
    "Secant",
    "Solver",
    "Splitting",
    "SplittingProblem",
    "Stability",
    "Status",
    "Stiefel",
    "Subproblem",
    "certify",
    "check_gradient",
    "check_reachable",
    "dassp",
    "diagnose",
    "dual_bound",
    "from_pymanopt",
    "get_solver",
    "inner",
    "multistart",
    "norm",
    "plot_convergence",
    "problems",
    "reachable_ranges",
    "safeguarded_dassp",
    "solve",
    "stability",
    "theory",
]
