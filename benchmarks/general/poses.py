"""Pymanopt on a pose graph as SE-Sync states it: positions eliminated, from the chordal start, and preconditioned."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


def inverse_of(matrix):
    """With the settings that are quickest for such matrices, which splitopt uses too."""
    settings = {"diag_pivot_thresh": 0.0, "relax": 1, "panel_size": 1, "options": {"SymmetricMode": True}}
    factors = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", **settings)
    return lambda v: factors.solve(v, "H")


def matrices(edges, rotations, translations, kappa, tau):
    """The rotations' own Hermitian form and the whole one, in which all positions but the first follow them."""
    m, n = len(edges), edges.max() + 1

    def at(end, entries):
        return sparse.csr_array((entries, edges[:, end], np.arange(m + 1)), (m, n))

    turn, shift = rotations[:, :, 0] @ [1, 1j], translations @ [1, 1j]
    turns = at(1, np.sqrt(2 * kappa)) - at(0, np.sqrt(2 * kappa) * turn)
    moves = at(1, np.sqrt(tau)) - at(0, np.sqrt(tau))
    shifts = sparse.hstack([at(0, -np.sqrt(tau) * shift), moves[:, 1:]], "csr")
    own = sparse.csr_array(turns.conj().T @ turns)
    return own, sparse.csr_array(shifts.conj().T @ shifts + sparse.block_diag([own, sparse.csr_array((n - 1, n - 1))]))


def pymanopt(measurements):
    """Each run includes its matrices, factors and start, as ours does. Rotations are unit complex numbers."""
    import pymanopt
    from pymanopt.optimizers import ConjugateGradient, TrustRegions

    def run(optimiser, shift, tol):
        own, whole = matrices(*measurements)
        size = own.shape[0]
        turning, coupling = whole[:size, :size], whole[size:, :size]
        placing, back = inverse_of(whole[size:, size:]), sparse.csr_array(coupling.conj().T)
        inverse = inverse_of(whole + sparse.diags_array(shift * (np.arange(whole.shape[0]) < size)))
        manifold = pymanopt.manifolds.ComplexCircle(size)

        def times(z):
            return turning @ z - back @ placing(coupling @ z)

        def precondition(z, v):
            padded = np.append(v, np.zeros(whole.shape[0] - size))
            return manifold.projection(z, inverse(padded)[:size])

        rough = np.append(1.0, -inverse_of(own[1:, 1:])(own[:1, 1:].toarray()[0].conj()))
        wrap = pymanopt.function.numpy(manifold)
        problem = pymanopt.Problem(
            manifold,
            wrap(lambda z: np.vdot(z, times(z)).real),
            euclidean_gradient=wrap(lambda z: 2 * times(z)),
            euclidean_hessian=wrap(lambda z, v: 2 * times(v)),
            preconditioner=precondition,
        )
        return optimiser(min_gradient_norm=tol, verbosity=0).run(problem, initial_point=rough / abs(rough)).cost, 0.0

    optimisers = {"trust regions": TrustRegions, "conjugate gradients": ConjugateGradient}
    return {
        f"Pymanopt, preconditioned {name}, shift {shift:g}": lambda tol, o=optimiser, s=shift: run(o, s, tol)
        for name, optimiser in optimisers.items()
        for shift in (1e-3, 1.0)
    }
