"""Other codes. Each function returns `run(tol)`, which gives a value and a violation."""

import math
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, eigsh, splu


def scs(cost, equalities, targets, inequalities=(), floors=(), **settings):
    """The semidefinite program min ⟨cost, Y⟩, handed over as SCS's dual, which has the fewer variables."""
    import scs

    n = cost.shape[0]
    i, j = np.triu_indices(n)
    weights, places = np.where(i == j, 1.0, math.sqrt(2)), i * n + j
    stacked = sparse.vstack([sparse.coo_array(a).reshape(1, -1) for a in [cost, *equalities, *inequalities]], "csc")
    rows = sparse.csr_array(stacked[:, places] * weights)
    m, count, right = rows.shape[0] - 1, len(inequalities), np.append(targets, floors)
    matrix = sparse.csc_matrix(sparse.vstack([-sparse.eye_array(count, m, k=m - count), rows[1:].T]))
    problem = {"A": matrix, "b": np.append(np.zeros(count), rows[:1].toarray()), "c": -right}

    def run(tol):
        y = scs.solve(problem, {"l": count, "s": [n]}, eps_abs=tol, eps_rel=tol, verbose=False, **settings)["y"][count:]
        value, *values = rows @ y
        excess = values - right
        return value, np.abs(np.append(excess[: m - count], np.minimum(excess[m - count :], 0))).max()

    return run


def scs_settings(*problem):
    return {
        "SCS": scs(*problem),
        "SCS, scale 1": scs(*problem, scale=1.0),
        "SCS, unaccelerated": scs(*problem, acceleration_lookback=0),
    }


def pymanopt(manifold, times, start):
    """For ⟨X, times(X)⟩, with its exact Hessian, by trust regions and by conjugate gradients."""
    import pymanopt
    from pymanopt.optimizers import ConjugateGradient, TrustRegions

    wrap = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold,
        wrap(lambda x: np.vdot(x, times(x)).real),
        euclidean_gradient=wrap(lambda x: 2 * times(x)),
        euclidean_hessian=wrap(lambda x, v: 2 * times(manifold.embedding(x, v))),
    )

    def runner(optimiser):
        return lambda tol: (
            optimiser(min_gradient_norm=tol, max_iterations=20_000, verbosity=0).run(problem, initial_point=start).cost,
            0.0,
        )

    return {"Pymanopt, trust regions": runner(TrustRegions), "Pymanopt, conjugate gradients": runner(ConjugateGradient)}


def eigsh_on_the_dual(matrix, ramp, p, target):
    """Brent's method on the dual's slope, with shift and invert from a warm start. The ramp is not negative.

    SuperLU's settings are the quickest found, and for one vector it solves sooner with the transpose.
    """

    def run(tol):
        seen, start = {}, [np.ones(matrix.shape[0])]

        def slope(mu):
            if mu not in seen:
                shifted = sparse.csc_array(matrix + mu * ramp)
                factors = splu(shifted, "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=4, options={"SymmetricMode": True})
                inverse = LinearOperator(shifted.shape, partial(factors.solve, trans="T"), dtype=float)
                levels, x = eigsh(shifted, p, sigma=0.0, OPinv=inverse, v0=start[0], tol=tol)
                start[0], seen[mu] = x.sum(axis=1), (levels.sum() - mu * target, np.vdot(x, ramp @ x) - target)
            return 0.0 if abs(seen[mu][1]) <= 1e-6 else seen[mu][1]

        value, violation = seen[brentq(slope, 0.0, 0.1)]
        return value, abs(violation)

    return {"eigsh on the dual": run}


def pymanopt_first_order(manifold, objective, start):
    """For a function that gives a value and a gradient at once, which is then called only once at each point."""
    import pymanopt
    from pymanopt.optimizers import ConjugateGradient, SteepestDescent

    def run(optimiser, tol):
        last = [None, None]

        def evaluate(x):
            if x is not last[0]:
                last[:] = x, objective(x)
            return last[1]

        wrap = pymanopt.function.numpy(manifold)
        problem = pymanopt.Problem(
            manifold, wrap(lambda x: evaluate(x)[0]), euclidean_gradient=wrap(lambda x: evaluate(x)[1])
        )
        return optimiser(min_gradient_norm=tol, verbosity=0).run(problem, initial_point=start).cost, 0.0

    optimisers = {"conjugate gradients": ConjugateGradient, "steepest descent": SteepestDescent}
    return {f"Pymanopt, {name}": partial(run, optimiser) for name, optimiser in optimisers.items()}


def shift_and_invert(stiffness, mass, p):
    def run(tol):
        inverse = LinearOperator(stiffness.shape, banded_inverse(stiffness), dtype=float)
        return eigsh(stiffness, p, mass, sigma=0.0, OPinv=inverse, tol=tol, v0=np.arange(mass.shape[0], dtype=float))[
            0
        ].sum(), 0.0

    return {"eigsh, shift and invert": run}


def banded_inverse(matrix):
    return splu(sparse.csc_array(matrix), "NATURAL", relax=1, panel_size=1).solve
