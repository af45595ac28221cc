"""Optimisation on a manifold with further constraints, by splitting.

minimise f(Y)   subject to   X on a manifold,   Y in a block,   Y = alignment(X)
"""

from . import problems, theory
from .baselines import DoubleLoop, PaperDoubleLoop, PenaltyPCAL, PenaltyPymanopt, PenaltySCF
from .checks.bounds import Certificate, certify, dual_bound
from .checks.diagnosis import Diagnosis, diagnose
from .checks.gradient_check import GradientCheck, check_gradient
from .checks.reach import check_reachable, reachable_ranges
from .checks.stability import Stability, stability
from .climbing import Staircase, staircase
from .driver.experience import Experience
from .driver.result import Iterate, Record, Result, Status, TermResult
from .driver.run import Run, Solver
from .errors import ConvergenceWarning, InfeasibleError
from .linalg.arrays import Parts, inner, norm
from .plotting import plot_convergence
from .solvers import (
    AugmentedLagrangian,
    Auto,
    Fallback,
    Secant,
    Splitting,
    Stationary,
    dassp,
    method_of_multipliers,
    safeguarded_dassp,
)
from .solving import get_solver, multistart, solve
from .statement.alignments import Alignment, Gram, Identity
from .statement.blocks import L1, Affine, Block, Box, Nonnegative, Proximal
from .statement.fantope import Fantope
from .statement.manifolds import (
    Euclidean,
    Flag,
    GeneralisedStiefel,
    Manifold,
    Oblique,
    Product,
    Rotations,
    Sphere,
    Stiefel,
    from_pymanopt,
)
from .statement.maps import Linear, Map, Traces
from .statement.problem import Problem, SplittingProblem, Term, relax
from .statement.stacked import stack
from .statement.surrogate import Surrogate
from .steps import (
    ABB,
    AdaptivePenalty,
    Anderson,
    Armijo,
    Constant,
    DampedAscent,
    Eigensolver,
    EnvelopeDescent,
    InversePenalty,
    IterativeEigensolver,
    Move,
    Nearest,
    ProjectedGradient,
    ProximalMap,
    RiemannianGradient,
    Subproblem,
    TermPenalties,
    XMove,
)

__version__ = "0.3.0"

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
    "EnvelopeDescent",
    "Euclidean",
    "Experience",
    "Fallback",
    "Fantope",
    "Flag",
    "GeneralisedStiefel",
    "GradientCheck",
    "Gram",
    "Identity",
    "InfeasibleError",
    "InversePenalty",
    "Iterate",
    "IterativeEigensolver",
    "Linear",
    "Manifold",
    "Map",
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
    "ProximalMap",
    "Record",
    "Result",
    "RiemannianGradient",
    "Rotations",
    "Run",
    "Secant",
    "Solver",
    "Sphere",
    "Splitting",
    "SplittingProblem",
    "Stability",
    "Staircase",
    "Stationary",
    "Status",
    "Stiefel",
    "Subproblem",
    "Surrogate",
    "Term",
    "TermPenalties",
    "TermResult",
    "Traces",
    "XMove",
    "certify",
    "check_gradient",
    "check_reachable",
    "dassp",
    "diagnose",
    "dual_bound",
    "from_pymanopt",
    "get_solver",
    "inner",
    "method_of_multipliers",
    "multistart",
    "norm",
    "plot_convergence",
    "problems",
    "reachable_ranges",
    "relax",
    "safeguarded_dassp",
    "solve",
    "stability",
    "stack",
    "staircase",
    "theory",
]
