"""The matrices of the problems that are generated."""

import itertools

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation


def quadratic(matrix):
    def objective(y):
        image = matrix @ y
        return np.vdot(y, image), 2 * image

    return objective


def l1_with_equalities(n=200, p=4, weight=0.1):
    """Sparse components of a covariance, orthogonal to ten given directions."""
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((50, n)) + 3 * rng.standard_normal((50, p)) @ (
        np.arange(n) // 20 == np.arange(p)[:, None]
    )
    return -samples.T @ samples / 50, np.linalg.qr(rng.standard_normal((n, 10)))[0].T, p, weight


def wine():
    """The UCI wine data of Forina and others, standardised."""
    from sklearn.datasets import load_wine

    points = load_wine().data
    return (points - points.mean(axis=0)) / points.std(axis=0)


def triangles(y, count):
    """The most violated inequalities ±Y_ij ± Y_ik ± Y_jk ≥ −1 of a cut, as matrices."""
    i, j, k = np.transpose(list(itertools.combinations(range(len(y)), 3)))
    signs = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    values = signs @ [y[i, j], y[i, k], y[j, k]]
    found = []
    for kind, t in zip(*np.unravel_index(values.argsort(axis=None)[:count], values.shape), strict=True):
        half = sparse.coo_array((signs[kind] / 2, ([i[t], i[t], j[t]], [j[t], k[t], k[t]])), y.shape)
        found.append(sparse.csr_array(half + half.T))
    return found


def synchronisation(count=1000, degree=10, noise=0.1):
    """−Σ ⟨R_i R_jᵀ, measured⟩ over a random graph, as a matrix for the rotations stacked in a column."""
    rng = np.random.default_rng(0)
    truth, (i, j) = Rotation.random(count, rng), rng.integers(count, size=(2, count * degree // 2))
    measured = (Rotation.from_rotvec(noise * rng.standard_normal((len(i), 3))) * truth[i] * truth[j].inv()).as_matrix()
    rows, columns = np.broadcast_arrays(
        3 * i[:, None, None] + np.arange(3)[:, None], 3 * j[:, None, None] + np.arange(3)
    )
    half = sparse.coo_array((-measured.ravel() / 2, (rows.ravel(), columns.ravel())), (3 * count, 3 * count))
    return sparse.csr_array(half + half.T)


def grid(side):
    """A square's Laplacian with a weak random potential, and a ramp across it."""
    chain = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    potential = sparse.diags_array(0.05 * np.random.default_rng(0).random(side**2))
    ramp = sparse.diags_array(np.linspace(0, 1, side**2))
    return sparse.csr_array(sparse.kronsum(chain, chain) + potential), sparse.csr_array(ramp)
