"""Bounds on the lowest eigenvalue, and matrices from their products."""

import numpy as np
import pytest
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from splitopt.linalg.definite import Pencil, least_shift
from splitopt.linalg.definite.factorised import is_affordable
from splitopt.linalg.operators import from_products
from splitopt.linalg.probing import entries_of


def scattered(n, rng, complex=False):
    entries = rng.standard_normal(3 * n) + (1j * rng.standard_normal(3 * n) if complex else 0)
    half = sparse.coo_array((entries, rng.integers(n, size=(2, 3 * n))), (n, n))
    return sparse.csr_array(half + half.conj().T)


@pytest.mark.parametrize("stored", [sparse.csr_array.toarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize(("complex", "columns", "normals"), [(False, 0, 0), (True, 2, 0), (False, 1, 3)])
def test_the_shift_is_just_above_the_least(stored, complex, columns, normals):
    rng, n = np.random.default_rng(0), 320
    matrix, weight = scattered(n, rng, complex), rng.uniform(1, 3, n)
    low = np.linalg.eigh(matrix.toarray())[1]
    update, normals = 3 * low[:, :columns], np.linalg.qr(low[:, 1 : 1 + normals] + 0.01)[0]
    rest = scipy.linalg.null_space(normals.conj().T) if normals.size else np.eye(n)
    whole = matrix + update @ update.conj().T
    least = -scipy.linalg.eigvalsh(rest.conj().T @ whole @ rest, rest.conj().T * weight @ rest)[0]
    shift = least_shift(Pencil(stored(matrix), sparse.diags_array(weight), update, normals), 1e-9, np.zeros((n, 1)))
    assert least <= shift.value <= least * (1 + (1e-3 if shift.proved else 0.06))
    assert shift.proved == (stored is not aslinearoperator)
    descents = shift.descents(3)
    assert (np.diag(descents.conj().T @ whole @ descents).real < 0).tolist() == [True] * 3


@pytest.mark.parametrize("stored", [sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("depth", [1e-2, 1e-6])
def test_one_slightly_negative_level_beside_known_null_vectors_is_not_missed(stored, depth):
    n = 5000
    levels = np.r_[np.zeros(3), np.linspace(1e-3, 1, n - 4), -depth]
    nothing = np.zeros((n, 0))
    pencil = Pencil(stored(sparse.diags_array(levels)), sparse.eye_array(n), nothing, nothing)
    assert depth <= least_shift(pencil, 1e-9, np.eye(n, 3)).value <= 1.06 * depth


def test_a_mesh_with_a_hub_is_factorised_but_not_an_expander():
    chain = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(150, 150))
    hub = sparse.csr_array(np.ones((150**2, 1)))
    assert is_affordable(sparse.block_array([[sparse.kronsum(chain, chain), hub], [hub.T, None]]))
    assert not is_affordable(scattered(150**2, np.random.default_rng(0)))


@pytest.mark.parametrize("complex", [False, True])
def test_a_sparse_matrix_with_full_rows_comes_from_few_products(complex):
    rng, n, columns = np.random.default_rng(0), 4000, []
    hubs = sparse.vstack([sparse.csr_array(rng.standard_normal((2, n))), sparse.csr_array((n - 2, n))])
    sizes = sparse.diags_array(10.0 ** rng.uniform(-2, 2, n))
    matrix = sizes @ (scattered(n, rng, complex) + hubs + hubs.T) @ sizes
    found = entries_of(from_products(n, matrix.dtype, lambda v: columns.append(v.shape[1]) or matrix @ v))
    assert abs(found - matrix).max() < 1e-12 * abs(matrix).max()
    assert sum(columns) < 1000


def test_a_full_matrix_is_probed_by_columns_or_left_alone():
    u = np.random.default_rng(0).standard_normal((1100, 2))
    operator = from_products(1100, float, lambda v: u @ (u.T @ v))
    assert np.allclose(entries_of(operator), u @ u.T)
    assert entries_of(operator, most_columns=1000) is operator
