"""What is solved: minimise f(Y) + g(Y) with X on a manifold and Y = alignment(X), where the block gives g.

Each term adds a further g_i(h_i(X)).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias

import numpy as np

from ..linalg.arrays import ZERO, Point, YPoint, conform
from ..linalg.operators import operator
from .alignments import Alignment, Gram, Identity
from .blocks import Affine, Block
from .fantope import Fantope, hull
from .manifolds import Flag, Manifold, is_stiefel

Objective: TypeAlias = Callable[[Point], tuple[float, Point]]

Hessian: TypeAlias = Callable[[Point, Point], Point]

Preconditioner: TypeAlias = Callable[[Point, Point], Point]


@dataclass(frozen=True, eq=False)
class Term:
    """A further cost or constraint g(h(X)).

    Parameters
    ----------
    alignment : Alignment
        The map h, such as `Identity`, `Linear`, `Traces` or `Map`.
    block : Block
        The function or set g, such as `L1` or `Box`.
    """

    alignment: Alignment
    block: Block

    def __post_init__(self) -> None:
        for name, kind in (("alignment", Alignment), ("block", Block)):
            if not isinstance(getattr(self, name), kind):
                raise TypeError(f"the {name} of a Term must be a splitopt {kind.__name__}, not {getattr(self, name)!r}")


class SplittingProblem(ABC, Generic[YPoint]):
    """Minimise f(Y) with X on a manifold, Y in a block and Y = alignment(X).

    Subclass this, set `manifold` and any of the other attributes, and write `objective`. Or use `Problem`.

    Attributes
    ----------
    manifold : Manifold
        The set that X lives on.
    alignment : Alignment, default Gram()
        The map from X to Y.
    block : Block
        A constraint on Y, or a convex cost of it. By default there is none.
    terms : list of Term
        Further constraints and costs.
    saddle_gap : float, default 0
        An eigengap at or below this is a sign that a KKT point may be a saddle.
    """

    manifold: Manifold
    alignment: Alignment = Gram()
    block: Block = Affine([], [])
    terms: Sequence[Term] = ()
    saddle_gap: float = 0.0

    @abstractmethod
    def objective(self, y: YPoint) -> tuple[float, YPoint]:
        """Evaluate f.

        Parameters
        ----------
        y : array or Parts

        Returns
        -------
        value : float
            f(Y).
        gradient : array or Parts
            Its Euclidean gradient, shaped like Y.
        """

    def guess(self) -> YPoint | None:
        """A Y to start from, which need not belong to any X. Without one, solvers start from a random X."""
        return None

    def approximation(self) -> Objective | None:
        """A surrogate: a cheap function whose gradient changes nearly as the objective's does, or None.

        The secant solver then works on it, and calls `objective` only to correct it. It affects the cost only.
        A `Surrogate` object brings its own `smooth_error` and refinement, in place of the two methods below.
        """
        return None

    def smooth_error(self, y: Point) -> Point:
        """A part of the objective's gradient less the surrogate's that is smooth off the manifold too.

        Of the rest, only the tangent part corrects the surrogate, which leaves an error in its curvature. It affects
        the cost only.

        Parameters
        ----------
        y : array or Parts
            Where both have just been evaluated.

        Returns
        -------
        array, Parts or 0.0
        """
        return ZERO

    def sharpen(self) -> bool:
        """Refine the surrogate, when it has proved a poor guide. Returns False if there is no better one."""
        return False

    def hessian(self) -> Hessian | None:
        """The function (Y, V) ↦ the objective's Hessian at Y times V. Without it, Newton steps take differences."""
        return None

    def preconditioner(self) -> Preconditioner | None:
        """The function (X, V) ↦ about the inverse of the Euclidean Hessian in X, times V. It affects the cost only."""
        return None

    def quadratic_form(self) -> Any:
        """The matrix C of an objective c + ⟨B, X⟩ + Tr(VᴴCV), which saves `certify` finding it from gradients.

        If it is sparse and unit rows are the only constraint, "auto" uses it for coordinate descent.
        V is X with the rank along its columns, and the factors of a product one above the other.
        """
        return None

    def factored(self) -> "SplittingProblem | None":
        """The same problem with the same X and multipliers, but with no n × n matrix in it, if there is such a form."""
        return None


class Problem(SplittingProblem):
    """A problem made from its parts.

    Parameters
    ----------
    objective : callable
        Maps Y to the pair (value, Euclidean gradient).
    manifold : Manifold
        The set that X lives on.
    alignment : Alignment, optional
        The map from X to Y. The default is `Gram`, Y = XXᴴ; for an objective of X itself pass `Identity()`.
    block : Block, optional
        A constraint on Y, or a convex cost of it.
    terms : list of Term, optional
        Further constraints and costs.
    approximation : callable, optional
        A cheap surrogate of the objective, for the secant solver.
    hessian : callable, optional
        Maps (Y, V) to the objective's Euclidean Hessian at Y times V.
    preconditioner : callable, optional
        Maps (X, V) to about the inverse of the Euclidean Hessian in X times V, where V is shaped like X. It must be
        linear, symmetric and positive in V. Its scale does not matter, and the solver projects its result on the
        tangent space. It takes the place of the manifold's metric in the steps, but not in the test of convergence.
    quadratic_form : matrix, optional
        The C of a quadratic objective, dense or sparse; see `SplittingProblem.quadratic_form`.

    Raises
    ------
    TypeError, ValueError
        If the parts do not fit together.

    Examples
    --------
    The lowest subspace of a matrix that gives its last axis the weight ½:

    >>> import numpy as np
    >>> from splitopt import Affine, Problem, Stiefel, solve
    >>> C = np.diag([1.0, 2, 3])
    >>> problem = Problem(lambda y: (np.vdot(C, y), C), Stiefel(3, 1), block=Affine([np.diag([0, 0, 1])], [0.5]))
    >>> round(solve(problem).value, 6)
    2.0
    """

    _quadratic_form: Any = None
    _preconditioner: Preconditioner | None = None

    def __init__(
        self,
        objective: Objective,
        manifold: Manifold,
        alignment: Alignment | None = None,
        block: Block | None = None,
        *,
        terms: Sequence[Term] = (),
        approximation: Objective | None = None,
        hessian: Hessian | None = None,
        preconditioner: Preconditioner | None = None,
        quadratic_form: Any = None,
    ) -> None:
        if not callable(objective):
            raise TypeError("objective must be a function y -> (value, gradient)")
        if not (approximation is None or callable(approximation)):
            raise TypeError("approximation must be a function y -> (value, gradient)")
        if not (hessian is None or callable(hessian)):
            raise TypeError("hessian must be a function (y, v) -> product")
        if not (preconditioner is None or callable(preconditioner)):
            raise TypeError("preconditioner must be a function (x, v) -> about the inverse Hessian times v")
        self._preconditioner = preconditioner
        self._quadratic_form = None if quadratic_form is None else operator("quadratic_form", quadratic_form)
        self._objective, self._approximation, self._hessian = objective, approximation, hessian
        self.manifold, self.terms = manifold, terms
        if alignment is not None:
            self.alignment = alignment
        if block is not None:
            self.block = block
        sample(self, np.random.default_rng(0))

    def objective(self, y: Point) -> tuple[float, Point]:
        return self._objective(y)

    def approximation(self) -> Objective | None:
        return self._approximation

    def hessian(self) -> Hessian | None:
        return self._hessian

    def preconditioner(self) -> Preconditioner | None:
        return self._preconditioner

    def quadratic_form(self) -> Any:
        return self._quadratic_form


def sample(problem: SplittingProblem, rng: np.random.Generator) -> Point:
    """A random X, after checking that the parts of the problem fit together."""
    if not isinstance(problem, SplittingProblem):
        raise TypeError(f"problem must be a SplittingProblem, not {type(problem).__name__}")
    for name, kind in (("manifold", Manifold), ("alignment", Alignment), ("block", Block)):
        if not isinstance(getattr(problem, name, None), kind):
            raise TypeError(f"{name} must be a splitopt {kind.__name__}, not {getattr(problem, name, None)!r}")
    plain = isinstance(problem.alignment, Identity) and isinstance(problem.block, Affine) and not problem.terms
    if is_relaxed(problem) and not plain:
        raise ValueError(
            "a Fantope as the set of X needs the Identity alignment and an Affine block, with no terms; "
            "beside other terms, make it the block of a Euclidean manifold"
        )
    x = problem.manifold.random_point(rng)
    problem.alignment.check(x)
    problem.block.check(problem.alignment(x), space_of(problem))
    if not (isinstance(problem.terms, Sequence) and all(isinstance(term, Term) for term in problem.terms)):
        raise TypeError("terms must be a list of Term objects")
    for k, term in enumerate(problem.terms):
        try:
            term.alignment.check(x)
            term.block.check(term.alignment(x), term.alignment)
        except ValueError as error:
            raise ValueError(f"term {k}: {error}") from None
    return x


def leanest(problem: SplittingProblem) -> SplittingProblem:
    """The factored form if there is one, and else the problem itself."""
    return (problem.factored() if isinstance(problem, SplittingProblem) and not problem.terms else None) or problem


def is_subspace_problem(problem: SplittingProblem) -> bool:
    """Whether this is the paper's kind of problem: Y is a projector, subject to linear constraints."""
    projectors = is_stiefel(problem.manifold) and isinstance(problem.alignment, Gram)
    return projectors and not problem.terms and isinstance(problem.block, Affine)


def is_relaxed(problem: SplittingProblem) -> bool:
    return isinstance(problem.manifold, Fantope)


def space_of(problem: SplittingProblem) -> Alignment:
    """The alignment whose linear space Y lives in. On a Fantope it is Hermitian, as a projector is."""
    return Gram() if is_relaxed(problem) else problem.alignment


def has_projectors(problem: SplittingProblem) -> bool:
    """Whether it is a subspace problem, one whose subspaces are nested, or the relaxation of one."""
    nested = isinstance(problem.manifold, Flag) and isinstance(problem.alignment, Gram) and not problem.terms
    return is_subspace_problem(problem) or ((nested or is_relaxed(problem)) and isinstance(problem.block, Affine))


def require_projectors(problem: SplittingProblem, user: str) -> Affine:
    if has_projectors(problem) and isinstance(problem.block, Affine):
        return problem.block
    return require_subspace_problem(problem, user)


def relax(problem: SplittingProblem, width: float = 0.0, entropy: str = "fermi") -> Problem:
    """The problem with each projector replaced by its `Fantope`. With a convex objective it is convex.

    Parameters
    ----------
    problem : SplittingProblem
        With `Stiefel`, `Gram` and `Affine`, and no terms.
    width, entropy : optional
        The smearing, as in `Fantope`. By default there is none.

    Returns
    -------
    Problem
        Its X is the matrix Y itself.

    Raises
    ------
    ValueError
        If the problem is of another kind.
    """
    x, block = sample(problem, np.random.default_rng(0)), require_subspace_problem(problem, "relax")
    return Problem(problem.objective, hull(x, width, entropy), Identity(), block, approximation=problem.approximation())


def require_subspace_problem(problem: SplittingProblem, user: str) -> Affine:
    """The affine block of a problem of the paper's kind, or an error on behalf of `user`."""
    if not (is_subspace_problem(problem) and isinstance(problem.block, Affine)):
        raise ValueError(f"{user} needs a Stiefel manifold, the Gram alignment and an Affine block, with no terms")
    return problem.block


def checked_output(output: Any, y: Point, name: str = "the objective") -> tuple[float, Point]:
    """What an objective has returned at Y, or an error that says what is wrong with it."""
    if not (isinstance(output, tuple | list) and len(output) == 2 and np.ndim(output[0]) == 0):
        raise TypeError(f"{name} must return a pair (value, gradient) whose value is a scalar")
    return float(np.real(output[0])), conform(output[1], y, f"{name}'s gradient")
