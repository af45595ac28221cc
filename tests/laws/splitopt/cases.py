"""Strategies that draw a whole problem and its solver, feature by feature. Only the data's numbers come from a seed.

Every constraint is built to hold at one point of the manifold, the anchor, so every case is feasible.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pymanopt.manifolds
from hypothesis import strategies as st
from scipy import sparse

import splitopt as so
from splitopt.linalg.arrays import each, flatten, gaussian, parts, unflatten

from instances import hermitian

MAX_ITER = 600


def adjoint(a):
    return a.conj().swapaxes(-1, -2)


def frame_defect(x, metric=None):
    return np.abs(adjoint(x) @ (x if metric is None else metric @ x) - np.eye(x.shape[-1])).max()


def row_defect(x):
    return np.abs(np.linalg.norm(x, axis=1) - 1).max()


def flag_defect(x):
    return max(*map(frame_defect, x), np.abs(x[0] @ adjoint(x[0]) @ x[1] - x[1]).max())


def fantope_defect(y, p):
    levels = np.linalg.eigvalsh(y)
    return max(-levels[0], levels[-1] - 1, abs(levels.sum() - p), np.abs(y - adjoint(y)).max())


def metric(n):
    return np.diag(np.arange(1.0, n + 1)) + 0.5


@dataclass(frozen=True)
class Kind:
    """A family of manifolds, with facts about it that do not come from the library."""

    build: object  # (n, p, complex) -> the manifold
    defect: object  # (x, n, p) -> zero on the manifold
    dimension: object  # (n, p, c) -> over the reals, where c is 2 for complex entries and else 1
    alignments: tuple = ("identity", "gram")
    complex: bool = True
    matrix: bool = True  # a point is one array with n rows
    barrier: object = None  # x -> a value and a gradient, which keep the minimum inside an open manifold


def frames(n, p, c):
    return c * n * p - (p * p if c == 2 else p * (p + 1) // 2)


def log_barrier(slack, pulled_back):
    """Given a function with positive values, and the map from (x, a gradient in those) to a gradient in x."""

    def barrier(x):
        values = slack(x)
        return (-np.log(values).sum(), pulled_back(x, -1 / values)) if values.min() > 0 else (np.inf, 0.0 * x)

    return barrier


def with_metric(build, defect, dimension, **more):
    return Kind(
        lambda n, p, c: so.from_pymanopt(build(n, p)),
        lambda x, n, p: defect(x),
        lambda n, p, c: dimension(n, p),
        ("identity",),
        complex=False,
        **more,
    )


MANIFOLDS = {
    "stiefel": Kind(so.Stiefel, lambda x, n, p: frame_defect(x), frames),
    "sphere": Kind(
        lambda n, p, c: so.Sphere(n, p, complex=c),
        lambda x, n, p: abs(np.linalg.norm(x) - 1),
        lambda n, p, c: c * n * p - 1,
    ),
    "oblique": Kind(
        lambda n, p, c: so.Oblique(n, p + 1, c), lambda x, n, p: row_defect(x), lambda n, p, c: n * (c * (p + 1) - 1)
    ),
    "euclidean": Kind(
        lambda n, p, c: so.Euclidean(n, n, complex=c), lambda x, n, p: 0.0, lambda n, p, c: c * n * n, ("identity",)
    ),
    "generalised": Kind(
        lambda n, p, c: so.GeneralisedStiefel(metric(n), p, complex=c),
        lambda x, n, p: frame_defect(x, metric(n)),
        frames,
    ),
    "rotations": Kind(
        lambda n, p, c: so.Rotations(n, p),
        lambda x, n, p: max(frame_defect(x), np.abs(np.linalg.det(x) - 1).max()),
        lambda n, p, c: p * n * (n - 1) // 2,
        ("identity",),
        complex=False,
        matrix=False,
    ),
    "product": Kind(
        lambda n, p, c: so.Product(so.Stiefel(n, p, c), so.Stiefel(n + 1, 1, c)),
        lambda x, n, p: max(map(frame_defect, x)),
        lambda n, p, c: frames(n, p, c) + frames(n + 1, 1, c),
        matrix=False,
    ),
    "flag": Kind(
        lambda n, p, c: so.Flag(n + 1, [p + 1, p], c),
        lambda x, n, p: flag_defect(x),
        lambda n, p, c: frames(n + 1, p + 1, c) + frames(p + 1, p, c),
        ("gram",),
        matrix=False,
    ),
    "fantope": Kind(
        lambda n, p, c: so.Fantope(n, p, 0.1, complex=c),
        lambda y, n, p: fantope_defect(y, p),
        lambda n, p, c: (n * n if c == 2 else n * (n + 1) // 2) - 1,
        ("identity",),
    ),
    "pymanopt": Kind(
        lambda n, p, c: so.from_pymanopt(pymanopt.manifolds.Stiefel(n, p)),
        lambda x, n, p: frame_defect(x),
        frames,
        complex=False,
    ),
    "stack": Kind(
        lambda n, p, c: so.Stiefel(n, p, c, count=2),
        lambda x, n, p: frame_defect(x),
        lambda n, p, c: 2 * frames(n, p, c),
        ("identity",),
        matrix=False,
    ),
    "definite": with_metric(
        lambda n, p: pymanopt.manifolds.SymmetricPositiveDefinite(n),
        lambda x: max(np.abs(x - x.T).max(), -np.linalg.eigvalsh(x)[0]),
        lambda n, p: n * (n + 1) // 2,
        barrier=log_barrier(lambda x: np.linalg.eigvalsh(x + x.T), lambda x, g: -2 * np.linalg.inv(x + x.T)),
    ),
    "positive": with_metric(
        pymanopt.manifolds.Positive,
        lambda x: max(-x.min(), 0.0),
        lambda n, p: n * p,
        barrier=log_barrier(lambda x: x, lambda x, g: g),
    ),
    "hyperbolic": with_metric(
        lambda n, p: pymanopt.manifolds.PoincareBall(p + 1, k=n),
        lambda x: max(np.linalg.norm(x, axis=1).max() - 1, 0.0),
        lambda n, p: n * (p + 1),
        barrier=log_barrier(lambda x: 1 - (x * x).sum(axis=1, keepdims=True), lambda x, g: -2 * g * x),
    ),
    "fixed rank": with_metric(
        lambda n, p: pymanopt.manifolds.FixedRankEmbedded(n, n + 1, p),
        lambda x: max(frame_defect(x[0]), frame_defect(x[2].T), -x[1].min()),
        lambda n, p: (2 * n + 1 - p) * p,
        barrier=log_barrier(lambda x: x[1], lambda x, g: so.Parts([0 * x[0], g, 0 * x[2]])),
        matrix=False,
    ),
}

# Each takes the case, a generator and the units. Only the last three have units of their own.
ALIGNMENTS = {
    "identity": lambda case, rng, units: so.Identity(),
    "gram": lambda case, rng, units: so.Gram(),
    "linear": lambda case, rng, units: so.Linear(case.stored(units * rng.standard_normal((1, len(case.anchor))))),
    "traces": lambda case, rng, units: so.Traces(
        [case.stored(units * hermitian(rng, len(case.anchor), case.complex)) for _ in range(2)]
    ),
    "map": lambda case, rng, units: cubic(units * rng.standard_normal((2, flatten(case.anchor).size))),
}
WITH_UNITS = ("linear", "traces", "map")


def cubic(rows):
    return so.Map(
        lambda x: rows @ (flatten(x) + flatten(x) ** 3),
        lambda x, g: unflatten(x, (g @ rows) * (1 + 3 * flatten(x) ** 2)),
    )


def affine(case, rng, y, space, units, slack=None):
    """Two rows, of which the first has the units. With a slack they are upper bounds."""
    rows = [scale * space.restrict(gaussian(y, rng)) for scale in (units, 1.0)]
    values = np.array([so.inner(row, y) for row in rows])
    matrices = [list(map(case.stored, row)) if isinstance(row, so.Parts) else case.stored(row) for row in rows]
    return so.Affine(matrices, values) if slack is None else so.Affine(matrices, upper=values + slack * np.r_[units, 1])


def box(y):
    size = 1.1 * np.abs(flatten(y)).max()
    return so.Box(-size, size)


def ball(y):
    radius = 1.1 * so.norm(y)
    return so.Proximal(lambda v, step: v * (radius / max(radius, so.norm(v))))


# Each takes the case, a generator, the anchor's Y, its space, the units of a row, and those of Y.
BLOCKS = {
    "none": lambda case, rng, y, space, row, units: so.Affine([], []),
    "equalities": lambda case, rng, y, space, row, units: affine(case, rng, y, space, row),
    "inequalities": lambda case, rng, y, space, row, units: affine(case, rng, y, space, row, slack=0.1 * units),
    "l1": lambda case, rng, y, space, row, units: so.L1(0.2 * case.units / units),
    "ball": lambda case, rng, y, space, row, units: ball(y),
    "box": lambda case, rng, y, space, row, units: box(y),
    "fixed": lambda case, rng, y, space, row, units: so.Box(y, y),
    "nonnegative": lambda case, rng, y, space, row, units: so.Nonnegative(),
    "fantope": lambda case, rng, y, space, row, units: so.Fantope(case.n, case.p),
}
AFFINE = ("none", "equalities", "inequalities")

# Each takes Y as a real vector, a target and a symmetric matrix.
OBJECTIVES = {
    "linear": lambda v, target, matrix: (target @ v, target),
    "distance": lambda v, target, matrix: ((v - target) @ (v - target), 2 * (v - target)),
    "quartic": lambda v, target, matrix: ((v - target) @ (v - target) + (v**4).sum(), 2 * (v - target) + 4 * v**3),
    "quadratic": lambda v, target, matrix: (v @ matrix @ v, 2 * matrix @ v),
}
CONVEX = ("distance", "quartic")  # strongly

SOLVERS = {
    "auto": so.Auto,
    "lagrangian": so.AugmentedLagrangian,
    "dassp": so.safeguarded_dassp,
    "secant": so.Secant,
}
MIXES = {
    "damped": replace(so.method_of_multipliers(), dual_step=so.DampedAscent(0.5)),
    "newton": so.method_of_multipliers(inner="newton"),
    "dassp by term": replace(so.safeguarded_dassp(), penalty=so.TermPenalties()),
}


@dataclass(frozen=True)
class Case:
    manifold: str = "stiefel"
    n: int = 4
    p: int = 1
    complex: bool = False
    alignment: str = "identity"
    objective: str = "linear"
    block: str = "none"
    terms: tuple = ()  # pairs of an alignment and a block
    solver: str = "auto"
    near: float | None = None  # the objective's target is this far from the anchor; at 0 a distance's gradient vanishes
    sparse: bool = False
    preconditioner: float | None = None  # the scale of a diagonal one, which has nothing to do with the objective
    units: float = 1.0  # of the objective and the costs
    constraint_units: float = 1.0
    data: int = 0

    def but(self, **changes):
        return replace(self, **changes)

    def stored(self, matrix):
        return sparse.csr_array(matrix) if self.sparse and matrix.ndim == 2 else matrix

    def defect(self, x):
        return MANIFOLDS[self.manifold].defect(x, self.n, self.p)

    @cached_property
    def set(self):
        built = MANIFOLDS[self.manifold].build(self.n, self.p, self.complex)
        return built.with_width(self.units * built.width) if self.manifold == "fantope" else built

    @cached_property
    def anchor(self):
        rng = np.random.default_rng([self.data, 1])
        if "fantope" in (self.block, self.manifold):
            return so.Fantope(self.n, self.p, 1.0, complex=self.complex).fill(hermitian(rng, self.n, self.complex)).y
        x = self.set.random_point(rng)
        return each(np.abs, x) if self.block == "nonnegative" else x

    @cached_property
    def problem(self):
        rng = np.random.default_rng([self.data, 2])
        alignment = ALIGNMENTS[self.alignment](self, rng, 1.0)
        space = so.Gram() if self.manifold == "fantope" else alignment
        y = alignment(self.anchor)
        objective = self._objective(rng, y, space)
        block = BLOCKS[self.block](self, rng, y, space, self.constraint_units, 1.0)
        terms = [self._term(rng, *term) for term in self.terms]
        return so.Problem(objective, self.set, alignment, block, terms=terms, preconditioner=self._preconditioner(rng))

    def _preconditioner(self, rng):
        if self.preconditioner is None:
            return None
        diagonal = each(lambda part: self.preconditioner * rng.uniform(0.3, 3, part.shape), self.anchor)
        return lambda x, v: diagonal * v

    def _objective(self, rng, y, space):
        noise = flatten(space.restrict(gaussian(y, rng)))
        target = noise if self.near is None else flatten(y) + self.near * noise
        matrix = hermitian(rng, len(target)) / np.sqrt(len(target))

        def objective(y):
            value, gradient = OBJECTIVES[self.objective](flatten(y), target, matrix)
            gradient = space.restrict(unflatten(y, gradient))
            if barrier := MANIFOLDS[self.manifold].barrier:
                height, slope = barrier(y)
                value, gradient = value + height, gradient + slope
            return self.units * value, self.units * gradient

        return objective

    def _term(self, rng, name, block):
        units = self.constraint_units if name in WITH_UNITS else 1.0
        alignment = ALIGNMENTS[name](self, rng, units)
        return so.Term(alignment, BLOCKS[block](self, rng, alignment(self.anchor), alignment, 1.0, units))

    @property
    def method(self):
        return MIXES.get(self.solver, self.solver)

    def solve(self, **options):
        return so.solve(self.problem, **{"solver": self.method, "max_iter": MAX_ITER, "warn": False} | options)


noises = st.sampled_from([0.0, 1e-8, 1e-5, 1e-2])
units = st.integers(-12, 12).map(lambda power: 10.0**power)


def one_of(choices):
    return st.sampled_from(list(choices))


@st.composite
def shapes(draw, manifolds=MANIFOLDS):
    """A case with only its manifold and its data drawn."""
    name, n = draw(one_of(manifolds)), draw(st.integers(4, 6))
    complex = MANIFOLDS[name].complex and draw(st.booleans())
    return Case(name, n, draw(st.integers(1, n - 1)), complex, data=draw(st.integers(0, 10**6)))


def blocks_for(case):
    if case.manifold == "fantope":
        return AFFINE
    names = ["none", "l1", "ball"] + ["box"] * (not case.complex)
    if all(part.ndim == 2 for part in parts(case.anchor)):
        names += ["equalities", "inequalities"]
    if not case.complex and case.manifold in ("sphere", "oblique", "euclidean"):
        names += ["nonnegative"] + ["fantope"] * (case.manifold == "euclidean")
    return names


def terms_for(case):
    if case.manifold == "fantope":
        return []
    found = [("identity", "l1"), ("map", "fixed"), ("map", "box"), ("map", "l1"), ("map", "inequalities")]
    if MANIFOLDS[case.manifold].matrix:
        found += [("traces", "box"), ("traces", "fixed"), ("gram", "l1"), ("linear", "l1"), ("linear", "ball")]
        found += [("linear", "fixed")] * (not case.complex)
    return found


def solvers_for(case):
    subspaces = case.manifold in ("stiefel", "product", "flag") and case.alignment == "gram"
    secant = (subspaces or case.manifold == "fantope") and case.block in AFFINE and not case.terms
    general = {"fantope": [], "flag": ["lagrangian"]}.get(case.manifold, ["lagrangian", "dassp", *MIXES])
    return ["auto", *general] + ["secant"] * secant


@st.composite
def cases(draw, manifolds=MANIFOLDS, least_terms=0):
    """Any problem."""
    case = draw(shapes(manifolds))
    case = case.but(
        alignment=draw(one_of(MANIFOLDS[case.manifold].alignments)),
        objective=draw(one_of(OBJECTIVES if case.set.bounded else CONVEX)),
        block=draw(one_of(blocks_for(case))),
        near=draw(st.none() | noises),
        sparse=draw(st.booleans()),
    )
    if terms := terms_for(case):
        case = case.but(terms=tuple(draw(st.lists(one_of(terms), min_size=least_terms, max_size=2))))
    if case.manifold != "fantope":
        case = case.but(preconditioner=draw(st.none() | units))
    return case.but(solver=draw(one_of(solvers_for(case))))


@st.composite
def convex_cases(draw, blocks=None):
    """A strongly convex objective on a convex set, so that there is one minimum."""
    case = draw(shapes(["euclidean", "fantope"]))
    case = case.but(
        objective=draw(one_of(CONVEX)),
        block=draw(one_of(blocks or blocks_for(case))),
        near=draw(st.none() | noises),
        sparse=draw(st.booleans()),
    )
    if terms := [term for term in terms_for(case) if term[0] in ("identity", "linear")]:
        case = case.but(terms=tuple(draw(st.lists(one_of(terms), max_size=1))))
    return case.but(solver=draw(one_of(name for name in solvers_for(case) if "dassp" not in name)))


@st.composite
def certifiable_cases(draw, blocks=AFFINE):
    """A linear objective of XXᴴ with linear constraints, for which there is a dual bound."""
    case = draw(shapes(["stiefel", "product", "oblique", "flag"]))
    case = case.but(alignment="gram", block=draw(one_of(blocks)), sparse=draw(st.booleans()))
    return case.but(solver=draw(one_of(solvers_for(case))))


@st.composite
def quadratic_cases(draw):
    """Any quadratic objective of X, with constraints that are linear or quadratic."""
    case = draw(shapes(["stiefel", "sphere", "oblique", "rotations", "product", "stack"]))
    case = case.but(
        objective=draw(one_of(["linear", "distance", "quadratic"])),
        block=draw(one_of(name for name in blocks_for(case) if name != "ball")),
        sparse=draw(st.booleans()),
    )
    if terms := [term for term in terms_for(case) if term[0] != "map" and term[1] != "ball"]:
        case = case.but(terms=tuple(draw(st.lists(one_of(terms), max_size=2))))
    return case
