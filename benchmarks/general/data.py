"""The matrices of the problems that are generated."""

import itertools

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.csgraph import laplacian
from scipy.spatial.transform import Rotation


def quadratic(matrix):
    def objective(y):
        image = matrix @ y
        return np.vdot(y, image).real, 2 * image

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


def positive_matrices(n=10, count=10, condition=1e3):
    """Scattered about one matrix of this condition."""
    rng = np.random.default_rng(0)
    frame = np.linalg.qr(rng.standard_normal((n, n)))[0] * np.geomspace(1, condition, n) ** 0.5
    noise = 0.15 * rng.standard_normal((count, n, n))
    return frame @ expm(noise + noise.swapaxes(1, 2)) @ frame.T


def karcher(samples):
    """Half the mean squared distance from the samples in the affine-invariant metric, and its gradient."""
    whiteners = np.linalg.inv(np.linalg.cholesky(samples))

    def objective(x):
        values, vectors = np.linalg.eigh(whiteners @ x @ whiteners.swapaxes(1, 2))
        logs, turned = np.log(values), whiteners.swapaxes(1, 2) @ vectors
        gradients = (turned * (logs / values)[:, None]) @ turned.swapaxes(1, 2)
        return (logs**2).sum() / (2 * len(samples)), gradients.mean(axis=0)

    return objective


def gauge_field(side=8, n=4, noise=0.3):
    """−Σ Re Tr(U_iᴴ L_ij U_j) over the links of a periodic cubic lattice, for unitaries stacked in a column."""
    rng, sites = np.random.default_rng(0), np.arange(side**3).reshape(side, side, side)

    def unitaries(count, size):
        drawn = size * (rng.standard_normal((count, n, n)) + 1j * rng.standard_normal((count, n, n)))
        return expm((drawn - drawn.conj().swapaxes(1, 2)) / 2)

    gauge, neighbours = unitaries(side**3, 3.0), [np.roll(sites, 1, axis).ravel() for axis in range(3)]
    links = [gauge @ unitaries(side**3, noise) @ gauge[j].conj().swapaxes(1, 2) for j in neighbours]
    half = sum(sparse.bsr_array((link, j, np.arange(side**3 + 1))) for link, j in zip(links, neighbours, strict=True))
    return -sparse.csr_array(half + half.conj().T) / 2


def string(n=10_000):
    """The stiffness and mass matrices of linear finite elements on the unit interval."""
    stiffness = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr") * (n + 1)
    mass = sparse.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr") / (6 * (n + 1))
    return stiffness, mass


def cut_matrix(kind, n):
    """Minus a quarter of the Laplacian of a graph with about n vertices."""
    rng = np.random.default_rng(0)
    if kind == "torus":  # with weights of ±1, as in the largest graphs of the Gset
        sites = np.arange(round(n**0.5) ** 2).reshape(round(n**0.5), -1)
        ends = np.tile(sites.ravel(), 2), np.append(np.roll(sites, 1, 0), np.roll(sites, 1, 1))
        half = sparse.coo_array((rng.choice([-1.0, 1.0], 2 * sites.size), ends))
    else:  # random, with a mean degree of 3
        half = sparse.coo_array((np.ones(3 * n // 2), rng.integers(n, size=(2, 3 * n // 2))), (n, n))
    return -sparse.csr_array(laplacian(half + half.T)) / 4
