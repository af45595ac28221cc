"""Every threshold of the secant solvers, with its reason.

"The scale" is the typical curvature of the objective. A length is that of a change in Y, unless it is in radians;
exchanging one column of X for another gives √2.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    """Of a whole run."""

    patience: int = 20  # idle steps; a run that converges at the boundary of the attainable range needs about 15
    escapes: int = 4  # from saddles; a d shell has no more orbitals to try
    doubt: float = 30.0  # below this many thresholds, a curvature of the surrogate is checked on f itself


@dataclass(frozen=True)
class Learning:
    """How a Hessian is made from secants."""

    independence: float = 3e-3  # a step must have this share of its length outside the nearer ones to say anything new
    concave: float = 0.2  # relative to what was measured; a guess of strong negative curvature throws a step far away
    convex: float = 20.0  # one of strong positive curvature only shortens it
    rough: float = 10.0  # how much larger than the tangent response a believable normal response is
    shortest: float = 1e-6  # rounding spoils the secant of a shorter step
    recalled: int = 12  # secants of an earlier run; more would only be pushed out
    recalled_at: float = 0.1  # about the length of a run's first step, so that the later ones overrule them


@dataclass(frozen=True)
class Stepping:
    """Of one step. The last four are those of Newton's method, which seeks any stationary point."""

    first_shift: float = 0.2  # ρ as a share of the scale, where nothing is known
    first_radius: float = 1.5  # enough to exchange one column
    least_radius: float = 0.01  # shorter steps are left to ρ, since the constraints alone may need them
    attempts: int = 4  # at a step within the radius; ρ triples each time
    forcing: float = 0.05  # the model is solved to this share of the residual, or further where f is nearly linear
    edge: float = 1e3  # a constraint term this many times the scale marks the boundary of the attainable range
    edge_margin: float = 0.8  # the share of the constraints' tolerance that is used up there
    least_shift: float = 1e-5  # on a Fantope with no entropy, Y is known only to rounding over this share of the scale
    turn: float = 0.5  # radians; stationary points lie 45° apart or more
    most_damping: float = 0.3  # as a share of the scale; more would hold back the stiff modes too
    level_shift: float = 0.5  # as a share of the scale, how far Δμ may move the levels; more could make them cross
    setback: float = 2.0  # a trial is kept unless its residual is this many times the centre's


@dataclass(frozen=True)
class Multifidelity:
    """Of the rounds on a surrogate, between two evaluations of f."""

    first_target: float = 5e-4  # of the scale or the first residual: about as close as an uncorrected surrogate gets
    expected_target: float = 3e-5  # the same, with the correction of a similar problem
    gain: float = 5e-3  # the share of the residual that a later round aims for
    radius: float = 0.3  # of the first corrected round
    far: float = 0.7  # a round has gone far once it has covered this share of its radius
    beyond: float = 0.1  # the share of the radius for each step after that, which only relaxes the stiff modes
    resolution: float = 3e-5  # curvature below this share of the scale is the surrogate's error; a floor for ρ
    memory: int = 6  # points of f in the correction
    idle_steps: int = 10  # that end a round; a step along a soft mode and its relaxation take about five
    idle_rounds: int = 4  # after which the surrogate is given up


@dataclass(frozen=True)
class Subproblem:
    """Of the minimisers of the model, which cost no evaluation."""

    iterations: int = 100  # ordinary models take under 10
    passes: int = 8  # of an inner correction or an active set; half as many usually do
    exchange: float = 0.1  # a violation beyond this share of ‖W‖ may need an exchange that no gradient leads to
    stiffness: float = 2.0  # how far μ may move in one update, in units of the scale
    most_boost: float = 64.0  # the further factor on the penalty while the violation refuses to fall
    most_stiffness: float = 1e8  # a penalty beyond this multiple of the scale drowns the rest of the Hessian
    runaway: float = 1e10  # a multiplier this far beyond the scale means that no feasible point is near
    floor: float = 1e-3  # for a curvature or a radius, relative to the next larger size, where that nearly vanishes
    flat: float = 1e-9  # curvature within this share of the scale is rounding, and no reason to move
    missed: float = 1e-6  # a slope below this share of the whole is rounding, in a direction that symmetry closes
    forcing: float = 0.1  # an inner step should leave at most this share of its residual
    least_curvature: float = 0.1  # on a Fantope, along a concave term, as a share of what that has at a fixed Y
    krylov_size: int = 150  # below this n an eigenproblem costs less than the overhead of many small products
    krylov_columns: float = 0.05  # as a share of n; wider products soon add up to an eigenproblem
    krylov_products: int = 400  # cost about as much as the dense method


LIMITS = Limits()
LEARNING = Learning()
STEPPING = Stepping()
MULTIFIDELITY = Multifidelity()
SUBPROBLEM = Subproblem()
