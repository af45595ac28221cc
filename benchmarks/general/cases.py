"""Each case gives our `run(tol)`, which includes stating the problem, and those of the peers."""

import math
from functools import partial

import numpy as np
from scipy import sparse

import splitopt as so
from splitopt.problems.g2o import read_g2o

from . import data, peers, poses, sdpa
from .timing import ACCURACY


def runner(make, violation=lambda result: result.feasibility, **options):
    def run(tol):
        result = so.solve(make(), tol=tol, warn=False, **{"constraint_tol": min(tol, ACCURACY)} | options)
        return result.value, violation(result)

    return run


def quadratic_problem(matrix, manifold, *terms, **more):
    return so.Problem(
        data.quadratic(matrix), manifold, so.Identity(), terms=terms, hessian=lambda _, v: 2 * (matrix @ v), **more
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
    return runner(lambda: quadratic_problem(matrix, manifold, quadratic_form=matrix)), theirs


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


def pose_graph(folder, name):
    measurements = read_g2o(folder / f"{name}.g2o")[:5]
    measurements = (measurements[0].astype(int), *measurements[1:])
    return runner(lambda: so.problems.PoseGraph(*measurements)), poses.pymanopt(measurements)


def karcher_mean(folder):
    from pymanopt.manifolds import SymmetricPositiveDefinite

    samples = data.positive_matrices()
    objective, manifold, start = data.karcher(samples), SymmetricPositiveDefinite(10), samples.mean(axis=0)
    wrapped = so.from_pymanopt(manifold)
    ours = runner(lambda: so.Problem(objective, wrapped, so.Identity()), x0=start)
    return ours, peers.pymanopt_first_order(manifold, objective, start)


def unitaries(folder, side=8, n=4):
    """Pymanopt's `UnitaryGroup` leaves out some directions, so it gets its own retraction with the full projection."""
    from pymanopt.manifolds import UnitaryGroup

    class Unitaries(UnitaryGroup):
        def projection(self, point, vector):
            generator = point.conj().swapaxes(1, 2) @ vector
            return (generator - generator.conj().swapaxes(1, 2)) / 2

    matrix, manifold = data.gauge_field(side, n), so.Stiefel(n, n, complex=True, count=side**3)

    def objective(y):
        image = (matrix @ y.reshape(-1, n)).reshape(y.shape)
        return np.vdot(y, image).real, 2 * image

    start = manifold.nearest(
        np.linalg.eigh(matrix.toarray())[1][:, :n].reshape(-1, n, n)
    )  # so that both find one minimum
    ours = runner(lambda: so.Problem(objective, manifold, so.Identity()), x0=start)
    return ours, peers.pymanopt_first_order(Unitaries(n, k=side**3), objective, start)


def finite_elements(folder, p=4):
    stiffness, mass = data.string()

    def make():
        inverse = peers.banded_inverse(2 * stiffness)
        manifold = so.GeneralisedStiefel(mass, p)
        return so.Problem(data.quadratic(stiffness), manifold, so.Identity(), preconditioner=lambda _, v: inverse(v))

    return runner(make), peers.shift_and_invert(stiffness, mass, p)


CASES = {
    "mcp100-triangles": max_cut_with_triangles,
    "l1-equalities": l1_with_equalities,
    "theta1": theta,
    "k-means": k_means,
    "maxG11": max_cut,
    "rotations": rotations,
    "eigen-2025": partial(eigenproblem, side=45),
    "eigen-19600": partial(eigenproblem, side=140),
    "CSAIL": partial(pose_graph, name="CSAIL"),
    "intel": partial(pose_graph, name="intel"),
    "karcher": karcher_mean,
    "unitaries": unitaries,
    "finite-elements": finite_elements,
}
POSES = ("CSAIL", "intel")  # their files are in a folder of their own
OUTSIDE_THE_MEAN = ("theta1",)  # small and degenerate, so it belongs to SCS
