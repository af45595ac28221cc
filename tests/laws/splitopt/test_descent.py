"""Under the paper's assumptions, the Lyapunov function descends."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st

import splitopt as so
from splitopt import theory

from instances import hermitian, quadratic, seeds
from laws.budget import examples

GAMMA = 0.1


@dataclass
class Safe:
    """A problem with an eigengap, and a run of DASSP on it with settings that meet the assumptions."""

    n: int
    p: int
    m: int
    complex: bool
    lipschitz: float
    delta: float
    as_term: bool
    seed: int

    def run(self, steps):
        n, rng, manifold = self.n, np.random.default_rng(self.seed), so.Stiefel(self.n, self.p, self.complex)
        matrix = np.diag(np.where(np.arange(n) < self.p, -2.0, 2.0)) + 0.2 * hermitian(rng, n, self.complex)
        rows = [hermitian(rng, n, self.complex) / np.sqrt(n) for _ in range(self.m)]
        near = so.Gram()(manifold.nearest(np.eye(n, self.p) + 0.05 * manifold.random_point(rng)))
        block = so.Affine(rows, [so.inner(row, near) for row in rows])
        objective = quadratic(matrix, self.lipschitz)
        if self.as_term:
            problem = so.stack(so.Problem(objective, manifold, terms=[so.Term(so.Gram(), block)]))
        else:
            problem = so.Problem(objective, manifold, block=block)
        parameters, points = theory.safe_parameters(self.lipschitz, GAMMA, n, self.delta), []
        so.solve(problem, parameters.solver(), max_iter=steps, callback=points.append, warn=False)
        assume(len(points) > 3 and not any(point.eigengap < GAMMA for point in points[2:]))
        return problem, parameters, points


@st.composite
def safe(draw, terms=(False, True)):
    n = draw(st.integers(3, 9))
    sizes = n, draw(st.integers(1, n - 1)), draw(st.integers(0, 2))
    settings = draw(st.sampled_from([0.0, 0.5, 2.0])), draw(st.floats(0.2, 0.9))
    return Safe(*sizes, draw(st.booleans()), *settings, draw(st.sampled_from(terms)), draw(seeds))


@examples(40)
@given(safe())
def test_the_lyapunov_function_falls_by_the_stated_amount_and_stays_non_negative(case):
    problem, parameters, points = case.run(30)
    assert min(parameters.decrease_constants()) > 0
    assert theory.descent_margins(problem, points, parameters).min() > -1e-10
    assert theory.surrogate_sequence(problem, points, parameters).min() >= 0


@examples(30)
@given(safe(terms=[False]))
def test_the_primal_steps_lower_the_lagrangian_by_the_stated_amounts(case):
    problem, p, points = case.run(12)
    for before, after in pairwise(points[1:]):
        start, middle, end = (
            theory.augmented_lagrangian(problem, x, y, before.dual, p.beta, p.delta)
            for x, y in ((before.x, before.y), (after.x, before.y), (after.x, after.y))
        )
        turn = so.norm(problem.alignment(after.x) - problem.alignment(before.x))
        assert middle - start <= -p.beta * after.eigengap / case.n * turn**2 + 1e-11
        assert end - middle <= -(1 / p.eta - (p.beta + p.lipschitz) / 2) * so.norm(after.y - before.y) ** 2 + 1e-11
