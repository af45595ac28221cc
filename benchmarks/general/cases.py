"""Each case gives our `run(tol)`, which includes stating the problem, and those of the peers."""

import math
from functools import partial

import numpy as np
from scipy import sparse

import splitopt as so

from . import data, peers, sdpa
from .timing import ACCURACY


def runner(make, violation=lambda result: result.feasibility, **options):
    def run(tol):
        result = so.solve(make(), tol=tol, warn=False, **{"constraint_tol": min(tol, ACCURACY)} | options)
        return result.value, violation(result)

    return run


def quadratic_problem(matrix, manifold, *terms):
    return so.Problem(
        data.quadratic(matrix), manifold, so.Identity(), terms=terms, hessian=lambda _, v: 2 * (matrix @ v)
    )


def term_runner(make):
    """Its violation is in the units of the problem as stated, as the peer's is."""

    def run(tol):
        result = so.solve(make(), tol=tol, constraint_tol=min(tol, ACCURACY / 2), warn=False)
        return result.value, max(term.violation for term in result.terms)

    return run


def rank(constraints):
    return math.isqrt(2 * constraints) + 1


def max_cut_with_triangles(folder):
    gain, diagonal, ones = sdpa.read(folder / "mcp100.dat-s")
    x = so.solve(quadratic_problem(-gain, so.Oblique(100, rank(100)))).x
    cuts = data.triangles(x @ x.T, 500)

    def make():
        return quadratic_problem(-gain, so.Oblique(100, rank(100)), so.Term(so.Traces(cuts), so.Box(lower=-1.0)))

    return term_runner(make), peers.scs_settings(-gain, diagonal, ones, cuts, -np.ones(len(cuts)))


def l1_with_equalities(folder):
    matrix, rows, p, weight = data.l1_with_equalities()
    terms = so.Term(so.Identity(), so.L1(weight)), so.Term(so.Linear(rows), so.Box(0.0, 0.0))
    return term_runner(lambda: quadratic_problem(matrix, so.Stiefel(len(matrix), p), *terms)), {}


def theta(folder):
    gain, rows, targets = sdpa.read(folder / "theta1.dat-s")  # the first row is the trace
    manifold, matrix = so.Sphere(gain.shape[0], rank(len(rows))), -gain.toarray()
    ours = term_runner(lambda: quadratic_problem(matrix, manifold, so.Term(so.Traces(rows[1:]), so.Box(0.0, 0.0))))
    return ours, peers.scs_settings(-gain, rows, targets)


def k_means(folder):
    return runner(partial(so.problems.KMeans, data.wine(), 3)), {}


def max_cut(folder):
    from pymanopt.manifolds import Oblique

    matrix = -sdpa.read(folder / "maxG11.dat-s")[0]
    manifold = so.Oblique(n := matrix.shape[0], rank(n))
    start = manifold.random_point(np.random.default_rng(0))
    theirs = peers.pymanopt(Oblique(rank(n), n), lambda x: (matrix @ x.T).T, start.T)
    return runner(lambda: quadratic_problem(matrix, manifold)), theirs


def rotations(folder, count=1000):
    from pymanopt.manifolds import SpecialOrthogonalGroup

    matrix, manifold = data.synchronisation(count), so.Rotations(3, count)

    def times(x):
        return (matrix @ x.reshape(-1, 3)).reshape(x.shape)

    def objective(y):
        return np.vdot(y, image := times(y)), 2 * image

    start = manifold.random_point(np.random.default_rng(0))
    theirs = peers.pymanopt(SpecialOrthogonalGroup(3, k=count), times, start)
    return runner(lambda: so.Problem(objective, manifold, so.Identity(), hessian=lambda _, v: 2 * times(v))), theirs


def eigenproblem(folder, side):
    matrix, ramp = data.grid(side)
    ours = runner(lambda: so.problems.ConstrainedEigenproblem(matrix, 4, [ramp], [1.5]))
    return ours, peers.eigsh_on_the_dual(sparse.csc_array(matrix), ramp, 4, 1.5)


CASES = {
    "mcp100-triangles": max_cut_with_triangles,
    "l1-equalities": l1_with_equalities,
    "theta1": theta,
    "k-means": k_means,
    "maxG11": max_cut,
    "rotations": rotations,
    "eigen-2025": partial(eigenproblem, side=45),
    "eigen-19600": partial(eigenproblem, side=140),
}
