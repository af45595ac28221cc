"""Random problems for the property tests."""

import numpy as np
from hypothesis import strategies as st

import splitopt as so

seeds = st.integers(0, 2**31)


def hermitian(rng, n, complex=False):
    a = rng.standard_normal((n, n)) + (1j * rng.standard_normal((n, n)) if complex else 0)
    return (a + a.conj().T) / 2


def quadratic(matrix, stiffness=0.0, scale=1.0):
    """⟨C, Y⟩ + (stiffness / 2) ‖diag Y‖², whose gradient has the Lipschitz constant |stiffness|."""

    def objective(y):
        diagonal = np.diag(y).real
        value = np.vdot(matrix, y).real + stiffness * diagonal @ diagonal / 2
        return scale * value, scale * (matrix + stiffness * np.diag(diagonal))

    return objective


def feasible_block(rng, manifold, m):
    matrices = [hermitian(rng, manifold.n, manifold.complex) for _ in range(m)]
    y = so.Gram()(manifold.random_point(rng))
    return so.Affine(matrices, [np.vdot(w, y).real for w in matrices])


def random_problem(seed, n=8, p=3, m=2, stiffness=0.0, complex=False, scale=1.0):
    rng, manifold = np.random.default_rng(seed), so.Stiefel(n, p, complex)
    objective = quadratic(hermitian(rng, n, complex), stiffness, scale)
    return so.Problem(objective, manifold, so.Gram(), feasible_block(rng, manifold, m))


def gapped_problem(seed, n=8, p=3, m=2, stiffness=0.0):
    """Targets near the unconstrained minimum of a matrix with a wide gap, so that the solution has a gap too."""
    rng = np.random.default_rng(seed)
    matrix = np.diag(np.where(np.arange(n) < p, -2.0, 2.0)) + 0.2 * hermitian(rng, n)
    matrices = np.array([hermitian(rng, n) / np.sqrt(n) for _ in range(m)])
    near = so.Stiefel(n, p).nearest(np.eye(n, p) + 0.05 * rng.standard_normal((n, p)))
    block = so.Affine(matrices, np.tensordot(matrices, near @ near.T))
    return so.Problem(quadratic(matrix, stiffness), so.Stiefel(n, p), so.Gram(), block)


def kkt_residuals(problem, result):
    """The paper's r₁ and r₂ for one real or complex block, computed without the library."""
    x, m = result.x, len(result.multipliers)
    y = x @ x.conj().T
    matrices = [problem.block.matrices[j] for j in range(m)]
    hamiltonian = problem.objective(y)[1] + sum(mu * w for mu, w in zip(result.multipliers, matrices, strict=True))
    misses = [abs(np.vdot(w, y).real - b) for w, b in zip(matrices, problem.block.lower, strict=True)]
    return np.linalg.norm((np.eye(len(y)) - y) @ hamiltonian @ x), max(misses, default=0.0)
