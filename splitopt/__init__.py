"""Optimisation on a manifold with further constraints, by splitting.

minimise f(Y)   subject to   X on a manifold,   Y in a block,   Y = alignment(X)
"""

from . import theory
from .alignments import Alignment, Gram, Identity
from .arrays import Parts, inner, norm
from .blocks import Affine, Block
from .curvature import Stability, stability
from .diagnosis import Diagnosis, diagnose
from .errors import ConvergenceWarning, InfeasibleError
from .gradient_check import GradientCheck, check_gradient
from .manifolds import Manifold, Product, Stiefel
from .problem import Problem, SplittingProblem
from .reach import check_reachable, reachable_ranges
from .result import Iterate, Record, Result, Status
from .run import Run, Solver
from .solvers import Auto, Fallback, Secant, Splitting, dassp, safeguarded_dassp
from .solving import get_solver, solve
from .steps import (
    ABB,
    AdaptivePenalty,
    Armijo,
    Constant,
    DampedAscent,
    Eigensolver,
    InversePenalty,
    IterativeEigensolver,
    Move,
    Nearest,
    ProjectedGradient,
    Subproblem,
)

__version__ = "0.1.0"

__all__ = ['ABB', 'AdaptivePenalty', 'Affine', 'Alignment', 'Armijo', 'Auto', 'Block', 'Constant', 'ConvergenceWarning', 'DampedAscent', 'Eigensolver', 'Fallback', 'GradientCheck', 'Gram', 'Identity', 'InfeasibleError', 'InversePenalty', 'Iterate', 'IterativeEigensolver', 'Manifold', 'Move', 'Nearest', 'Parts', 'Problem', 'Product', 'ProjectedGradient', 'Record', 'Result', 'Run', 'Secant', 'Solver', 'Splitting', 'SplittingProblem', 'Status', 'Stiefel', 'Subproblem', 'check_gradient', 'check_reachable', 'dassp', 'get_solver', 'inner', 'norm', 'reachable_ranges', 'safeguarded_dassp', 'solve', 'theory']
