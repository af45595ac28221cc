"""The entries of a Hermitian matrix that is known only by its products."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .arrays import Array, norm
from .operators import Operator

DENSE = 0.1  # with more than this share of its entries, a matrix is quicker as an array
GROUPS = 32  # of columns, in the first round; it suits rows with up to about as many entries
MOST_GROUPS = 256
ROUNDS = 10
FEW = 1000  # columns, which it is as quick to probe one by one
NOISE = 1e-13  # relative
DECODED = 1e-7  # how closely a sum of entries must behave as a single one


def as_sparse(matrix: Operator) -> Any:
    return sparse.csr_array(entries_of(matrix))


def entries_of(matrix: Operator, width: int = 32, most_columns: float = np.inf) -> Operator:
    """As an array or a sparse matrix, from products with multiples of `width` columns.

    An operator stays as it is if it is not sparse, and has more than `most_columns`.
    """
    if not isinstance(matrix, LinearOperator):
        return matrix
    n = matrix.shape[0]
    width *= -(-GROUPS // width)
    if n > FEW and (found := _by_groups(matrix, width)) is not None:
        return found
    return _by_columns(matrix, width) if n <= most_columns else matrix


def _by_columns(matrix: LinearOperator, width: int) -> Operator:
    n = matrix.shape[0]
    units = (np.eye(n, min(width, n - start), -start, matrix.dtype) for start in range(0, n, width))
    found = sparse.hstack([sparse.csc_array(matrix @ unit) for unit in units], format="csr")
    found = found.toarray() if found.nnz > DENSE * n**2 else found
    return (found + found.conj().T) / 2


def _by_groups(matrix: LinearOperator, width: int) -> Any:
    """From a few hundred products, however large it is; or None if it is not sparse.

    The columns are dealt into groups at random. Where a row has just one entry in a group, the group's sum gives that
    entry, and a sum weighted by place gives its column. What has been found is taken off before the next deal.
    """
    n, rng = matrix.shape[0], np.random.default_rng(0)
    test = rng.standard_normal((n, 1))
    wanted = matrix @ test
    found = sparse.csr_array((n, n), dtype=matrix.dtype)
    groups, error = GROUPS, norm(wanted)
    for _ in range(ROUNDS):
        lone = _lone_entries(matrix, found, rng.permutation(n), groups, width)
        mirror = lone.conj().T
        found = sparse.csr_array(found + lone + (mirror - mirror * (lone != 0)))
        last, error = error, norm(found @ test - wanted)
        if error <= NOISE * norm(wanted):
            return (found + found.conj().T) / 2
        if error > last / 2:
            groups *= 2
        if groups > MOST_GROUPS or not found.nnz:
            break
    return None


def _lone_entries(matrix: LinearOperator, found: Any, order: Array, groups: int, width: int) -> Any:
    """Those of `matrix` − `found` that are alone in their row and group. Group g holds the columns order[g::groups]."""
    n = len(order)
    places, group = np.divmod(np.argsort(order), groups)
    marks = np.random.default_rng(1).uniform(1.0, 2.0, n)  # a third sum, which several entries would not match
    sizes = abs(found).sum(axis=1)[:, None]
    rows = []
    columns = []
    entries = []
    for first in range(0, groups, width):
        members = group[:, None] == np.arange(first, min(first + width, groups))
        probes = (members * weights[:, None] for weights in (np.ones(n), places, marks))
        plain, placed, marked = (matrix @ probe - found @ probe for probe in probes)
        i, g = np.nonzero(np.abs(plain) > NOISE / 10 * sizes)
        entry = plain[i, g]
        place = np.rint(np.clip((placed[i, g] / entry).real, 0, n)).astype(int)
        j = order[np.minimum(place * groups + first + g, n - 1)]
        is_lone = np.abs(marked[i, g] / entry - marks[j]) + np.abs(placed[i, g] / entry - place) / n <= DECODED
        rows.append(i[is_lone])
        columns.append(j[is_lone])
        entries.append(entry[is_lone])
    return sparse.csr_array((np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns))), (n, n))
