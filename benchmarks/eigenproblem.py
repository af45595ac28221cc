"""The constrained eigenproblem beside general solvers, all with exact derivatives. Run it on an idle machine.

    python -m benchmarks.eigenproblem [--sizes 60 300 1000] [--limit 60]

A solver's time is that of its first iterate within 1e-6 of the optimum, in value and in every constraint. For
splitopt it is the whole call, with its input checks, at tolerances that give this accuracy.
"""

import argparse
import multiprocessing
import time

import numpy as np
import pymanopt
import scipy.linalg
from scipy.optimize import NonlinearConstraint, minimize
from scipy.sparse.linalg import LinearOperator

import splitopt as so

P, M, ACCURACY = 5, 3, 1e-6
UPPER = np.triu_indices(P)


class Accurate(Exception):
    pass


class Instance:
    """Gaussian matrices with spectra of order one, and the targets of a random point."""

    def __init__(self, n):
        rng = np.random.default_rng(0)
        matrices = rng.standard_normal((1 + M, n, n))
        self.matrices = (matrices + matrices.swapaxes(1, 2)) / np.sqrt(2 * n)
        self.n, self.c, self.w = n, self.matrices[0], self.matrices[1:]
        self.start = so.Stiefel(n, P).random_point(rng)
        self.b = self.traces(so.Stiefel(n, P).random_point(rng))[1:]
        self.optimum = so.dual_bound(self.problem(), so.solve(self.problem()).multipliers)

    def problem(self):
        return so.problems.ConstrainedEigenproblem(self.c, P, self.w, self.b)

    def traces(self, x):
        return np.einsum("kij,ij->k", self.matrices @ x, x)

    def watch(self, x, *_):
        x = x.reshape(self.n, P)
        errors = np.append(self.traces(x) - [self.optimum, *self.b], x.T @ x - np.eye(P))
        if np.abs(errors).max() <= ACCURACY:
            raise Accurate

    def objective(self, flat):
        image = self.c @ flat.reshape(self.n, P)
        return flat @ image.ravel(), 2 * image.ravel()

    def constraints(self, flat):
        x = flat.reshape(self.n, P)
        return np.append(self.traces(x)[1:] - self.b, (x.T @ x - np.eye(P))[UPPER])

    def jacobian(self, flat):
        x, unit = flat.reshape(self.n, P), np.eye(P)
        orthonormality = [np.outer(x[:, i], unit[j]) + np.outer(x[:, j], unit[i]) for i, j in zip(*UPPER, strict=True)]
        return np.concatenate([2 * self.w @ x, orthonormality]).reshape(-1, flat.size)

    def hessian(self, left, right):
        """V ↦ 2 left V + V (right + rightᵀ)."""
        size = self.n * P
        return LinearOperator(
            (size, size), lambda v: (2 * left @ v.reshape(-1, P) + v.reshape(-1, P) @ (right + right.T)).ravel()
        )


def auto(case):
    """The error in the value is of second order in `tol`."""
    case.watch(so.solve(case.problem(), tol=100 * ACCURACY, constraint_tol=ACCURACY).x)


def dual(case):
    def negated(mu):
        values, x = scipy.linalg.eigh(
            case.c + np.tensordot(mu, case.w, 1), subset_by_index=(0, P - 1), check_finite=False
        )
        case.watch(x)
        return mu @ case.b - values.sum(), case.b - case.traces(x)[1:]

    minimize(negated, np.zeros(M), jac=True, method="BFGS", options={"gtol": 1e-10})


def slsqp(case):
    constraint = {"type": "eq", "fun": case.constraints, "jac": case.jacobian}
    options = {"ftol": 1e-14, "maxiter": 10**4}
    minimize(
        case.objective,
        case.start.ravel(),
        jac=True,
        method="SLSQP",
        constraints=constraint,
        options=options,
        callback=lambda x: case.watch(x),
    )


def trust_constr(case):
    def curvature(_, weights):
        triangle = np.zeros((P, P))
        triangle[UPPER] = weights[M:]
        return case.hessian(np.tensordot(weights[:M], case.w, 1), triangle)

    minimize(
        case.objective,
        case.start.ravel(),
        jac=True,
        hess=lambda _: case.hessian(case.c, np.zeros((P, P))),
        method="trust-constr",
        constraints=NonlinearConstraint(case.constraints, 0, 0, case.jacobian, curvature),
        options={"gtol": 1e-12, "xtol": 1e-14, "maxiter": 10**4},
        callback=case.watch,
    )


def penalty(case):
    """Trust regions on the Grassmann manifold, with σ raised a hundredfold from each solution."""
    manifold, x, cache = pymanopt.manifolds.Grassmann(case.n, P), case.start, {}
    function = pymanopt.function.numpy(manifold)

    def parts(x):
        if (key := (sigma, x.tobytes())) not in cache:
            images = case.matrices @ x
            traces = np.einsum("kij,ij->k", images, x)
            weights = np.append(1.0, 2 * sigma * (traces[1:] - case.b))
            value = traces[0] + weights[1:] @ weights[1:] / (4 * sigma)
            cache[key] = value, images, weights, np.tensordot(weights, case.matrices, 1)
            for old in list(cache)[:-2]:
                del cache[old]
        return cache[key]

    def hessian(x, v):
        _, images, _, hamiltonian = parts(x)
        return 2 * hamiltonian @ v + 8 * sigma * np.tensordot(np.tensordot(images[1:], v), images[1:], 1)

    gradient = function(lambda x: 2 * np.tensordot(parts(x)[2], parts(x)[1], 1))
    problem = pymanopt.Problem(
        manifold, function(lambda x: parts(x)[0]), euclidean_gradient=gradient, euclidean_hessian=function(hessian)
    )
    for sigma in 10.0 ** np.arange(0, 9, 2):
        optimizer = pymanopt.optimizers.TrustRegions(verbosity=0, min_gradient_norm=max(1e-2 / sigma, 1e-5))
        case.watch(x := optimizer.run(problem, initial_point=x).point)


SOLVERS = {
    "auto": auto,
    "SciPy on the dual": dual,
    "SLSQP": slsqp,
    "trust-constr": trust_constr,
    "Pymanopt penalty": penalty,
}


def seconds(name, case):
    """The best of up to three runs; None if the solver stops short of the accuracy."""
    times = []
    while len(times) < 3 and sum(times) < 3:
        began = time.perf_counter()
        try:
            SOLVERS[name](case)
        except Accurate:
            times.append(time.perf_counter() - began)
        else:
            return None
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[60, 300, 1000])
    parser.add_argument("--limit", type=float, default=60, help="seconds for each solver")
    arguments = parser.parse_args()
    print(f"| n | {' | '.join(SOLVERS)} |\n{'| --- ' * (1 + len(SOLVERS))}|")
    for n in arguments.sizes:
        case, cells, base = Instance(n), [], None
        for name in SOLVERS:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                try:
                    taken = pool.apply_async(seconds, (name, case)).get(arguments.limit)
                except multiprocessing.TimeoutError:
                    cells.append(f"over {arguments.limit:g} s")
                    continue
            base = base or taken
            cells.append("inaccurate" if taken is None else f"{taken:.3g} s ({taken / base:.3g}×)")
        print(f"| {n} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
