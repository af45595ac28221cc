"""The method of multipliers is a preset of the splitting loop, and its parts mix with DASSP's and with a user's."""

from dataclasses import replace

import numpy as np
import pytest

import splitopt as so

from instances import hermitian, random_problem

DEFAULT, DASSP = so.method_of_multipliers(), so.safeguarded_dassp()


def convex():
    """Least squares with an ℓ1 term, an equality and inequalities, so that every solver must find the same minimum."""
    rng = np.random.default_rng(0)
    target, rows = 2 * rng.standard_normal(8), rng.standard_normal((3, 8))
    terms = [
        so.Term(so.Linear(rows[:1]), so.Box(1.0, 1.0)),
        so.Term(so.Identity(), so.Affine(list(rows[1:]), upper=-1.0)),
    ]
    return so.Problem(
        lambda y: (so.norm(y - target) ** 2, 2 * (y - target)), so.Euclidean(8), so.Identity(), so.L1(1.0), terms=terms
    )


def subspace():
    return random_problem(3, m=1)


def gradient_step(subproblem, x, y):
    here, manifold, step = subproblem.envelope(x), subproblem.run.problem.manifold, 1.0
    while True:
        there = subproblem.envelope(manifold.retract(x, -step * here.gradient))
        if there.value <= here.value - step * so.norm(here.gradient) ** 2 / 2 + 1e-14:
            return there.x, np.nan
        step /= 2


def proximal_step(subproblem, aligned, last):
    step = 1 / subproblem.beta
    return so.Move(*subproblem.run.problem.block.resolve(aligned - step * subproblem.dual, step))


def mixing():
    return lambda point, image: 0.2 * point + 0.8 * image


OWN = {
    "x_step": gradient_step,
    "y_step": proximal_step,
    "dual_step": lambda dual, beta, residual: dual + 0.7 * beta * residual,
    "penalty": lambda run: lambda point: min(10.0 + point.iteration, 30.0),
    "acceleration": mixing,
}


def watched(part, calls):
    def call(*arguments):
        calls.append(arguments)
        return part(*arguments)

    return call


@pytest.mark.parametrize("make", [convex, subspace])
@pytest.mark.parametrize("kind", OWN)
def test_a_users_part_of_each_kind_runs_in_the_default_solver(kind, make):
    problem, calls = make(), []
    mine = so.solve(problem, replace(DEFAULT, **{kind: watched(OWN[kind], calls)}), tol=1e-6)
    usual = so.solve(problem, DEFAULT, tol=1e-6)
    assert calls
    assert mine.value == pytest.approx(usual.value, abs=1e-5)
    assert kind == "y_step" or [r.value for r in mine.history] != [r.value for r in usual.history]


def test_the_default_is_that_preset_whatever_wraps_its_parts():
    wrapped = {kind: watched(getattr(DEFAULT, kind), []) for kind in ("x_step", "y_step", "dual_step", "penalty")}
    problem = random_problem(0, stiffness=1.0)
    problem = so.Problem(problem.objective, problem.manifold, block=so.L1(0.1))
    solvers = ["auto", "lagrangian", so.AugmentedLagrangian(), DEFAULT, replace(DEFAULT, **wrapped)]
    first, *others = ([record.value for record in so.solve(problem, solver).history] for solver in solvers)
    assert all(values == first for values in others)


@pytest.mark.parametrize("make", [convex, subspace])
@pytest.mark.parametrize(
    "solver",
    [
        replace(DEFAULT, dual_step=so.DampedAscent(0.3)),
        replace(DEFAULT, acceleration=so.Anderson()),
        replace(DEFAULT, penalty=so.AdaptivePenalty()),
        replace(DEFAULT, x_step=so.EnvelopeDescent(inner="newton"), penalty=15.0),
        so.Splitting(so.EnvelopeDescent()),
        replace(DASSP, y_step=so.ProximalMap()),
        replace(DASSP, penalty=so.TermPenalties()),
        replace(DEFAULT, x_step=None, y_step=DASSP.y_step),
    ],
)
def test_built_in_parts_mix(solver, make):
    assert so.solve(make(), solver, tol=1e-7).value == pytest.approx(so.solve(make()).value, abs=1e-5)


@pytest.mark.parametrize("solver", [DEFAULT, DASSP, so.dassp()])
def test_each_term_may_have_its_own_penalty(solver):
    calls = []
    mine = replace(solver, penalty=[5.0, 20.0, 10.0], dual_step=watched(solver.dual_step, calls))
    assert so.solve(convex(), mine, tol=1e-7).value == pytest.approx(so.solve(convex()).value, abs=1e-5)
    assert tuple(calls[0][1]) == (5.0, 20.0, 10.0)


def test_the_nearest_point_weighs_each_term_by_its_penalty():
    matrix, terms = hermitian(np.random.default_rng(1), 6), [so.Term(so.Identity(), so.L1(0.1))]
    problem = so.Problem(lambda y: (y @ matrix @ y, 2 * matrix @ y), so.Sphere(6), so.Identity(), terms=terms)
    result = so.solve(problem, replace(DASSP, penalty=(30.0, 5.0)))
    assert so.solve(problem, x0=result).iterations == 0


def test_damping_leaves_a_violation_in_proportion():
    small, large = (
        so.solve(
            subspace(), replace(DEFAULT, dual_step=so.DampedAscent(1.0, delta), penalty=10), max_iter=120, warn=False
        )
        for delta in (1e-4, 1e-3)
    )
    assert large.history[-1].feasibility / small.history[-1].feasibility == pytest.approx(10, rel=0.05)


def test_a_step_gets_a_new_memory_for_each_run():
    seen = []

    def counting(subproblem, x, y):
        subproblem.memory["calls"] = subproblem.memory.get("calls", 0) + 1
        seen.append(subproblem.memory["calls"])
        return DEFAULT.x_step(subproblem, x, y)

    for _ in range(2):
        so.solve(convex(), replace(DEFAULT, x_step=counting), max_iter=3, warn=False)
    assert seen == [1, 2, 3, 1, 2, 3]


def aims(subproblem, x, y):
    return subproblem.run.problem.manifold.nearest(subproblem.target(y)), np.nan


@pytest.mark.parametrize(
    ("solver", "changes", "message"),
    [
        (DEFAULT, {"x_step": so.Nearest()}, r"Nearest\(\) and y_step=ProximalMap\(\) would leave nothing to lower f"),
        (DEFAULT, {"y_step": so.ProjectedGradient()}, r"ProjectedGradient\(\) would both lower f"),
        (DEFAULT, {"x_step": aims}, "x_step that aims at subproblem.target"),
        (DASSP, {"x_step": gradient_step}, "subproblem.envelope needs f on the side of X"),
        (DASSP, {"x_step": aims}, "the X from x_step .* With terms"),
        (DASSP, {"x_step": lambda subproblem, x, y: x}, "x_step must return the pair"),
        (DEFAULT, {"y_step": lambda subproblem, aligned, last: aligned}, "y_step must return a Move"),
        (DASSP, {"dual_step": lambda dual, beta, residual: 0.0}, "the result of dual_step"),
        (DEFAULT, {"penalty": [1.0, 2.0]}, "penalty gives 2 numbers, but needs 3"),
        (DEFAULT, {"penalty": lambda run: lambda point: -1.0}, "penalty must give positive"),
    ],
)
def test_what_cannot_work_is_refused_by_name(solver, changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        so.solve(convex(), replace(solver, **changes))


def coulomb(x):
    squares = 2 - 2 * x @ x.T
    np.fill_diagonal(squares, np.inf)
    return (squares**-0.5).sum() / 2, squares**-1.5 @ x


def test_the_penalty_of_dassp_falls_once_the_charges_have_parted():
    start = so.Oblique(12, 3).random_point(np.random.default_rng(0))
    start[1] = start[0] + 1e-3
    result = so.solve(so.Problem(coulomb, so.Oblique(12, 3), so.Identity()), "dassp", x0=start, max_iter=1000)
    assert result.value == pytest.approx(49.165253058)  # the icosahedron
    assert result.history[-1].penalty < 1e-4 * result.history[1].penalty


@pytest.mark.parametrize("seed", [0, 1])
def test_an_l1_term_beside_equalities_does_not_cycle(seed):
    rng = np.random.default_rng(seed + 10)
    data = rng.standard_normal((30, 100)) / np.sqrt(30)
    terms = so.Term(so.Identity(), so.L1(0.5)), so.Term(so.Linear(rng.standard_normal((3, 100))), so.Box(0.0, 0.0))
    problem = so.Problem(
        lambda x: (-(so.norm(data @ x) ** 2), -2 * data.T @ (data @ x)), so.Stiefel(100, 3), so.Identity(), terms=terms
    )
    assert so.solve(problem, tol=1e-6).evaluations < 2500


@pytest.mark.parametrize("preset", [so.safeguarded_dassp, so.method_of_multipliers])
def test_a_penalty_may_be_an_array_wherever_it_may_be_a_number_or_a_list(preset):
    term = so.Term(so.Identity(), so.L1(0.1))
    problem = so.Problem(lambda x: (x[0], np.eye(3)[0]), so.Sphere(3), so.Identity(), terms=[term])

    def path(penalty):
        return so.solve(problem, replace(preset(), penalty=penalty), max_iter=5, warn=False).x

    for plain in (5.0, [5.0, 7.0]):
        assert np.array_equal(path(np.array(plain)), path(plain))
        assert np.array_equal(path(lambda run, plain=plain: lambda point: np.array(plain)), path(plain))
