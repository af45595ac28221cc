"""Reads a semidefinite program with one block in the SDPA sparse format: maximise ⟨F₀, Y⟩ with ⟨F_j, Y⟩ = c_j."""

import re
from pathlib import Path

import numpy as np
from scipy import sparse


def read(path):
    """F₀, the list of the other F_j, and c."""
    lines = [line for line in Path(path).read_text().splitlines() if line[:1] not in '"*']
    (m, *_), _, (n, *_), c, *entries = (re.sub(r"[{}(),]", " ", line).split() for line in lines)
    table = np.array(entries, float)
    matrices = []
    for j in range(int(m) + 1):
        *_, rows, columns, values = table[table[:, 0] == j].T
        upper = sparse.coo_array((values, (rows.astype(int) - 1, columns.astype(int) - 1)), (int(n), int(n)))
        matrices.append(sparse.csr_array(upper + upper.T - sparse.diags_array(upper.diagonal())))
    return matrices[0], matrices[1:], np.array(c, float)
