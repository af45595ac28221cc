"""Two- and three-centre integrals of an auxiliary basis, a patch at a time."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg
from pyscf import df, gto

from ....support.arrays import Array, Mole
from .pairs import Patch

Operator: TypeAlias = Mapping[float, float]  # shares by PySCF's ω: 0 is Coulomb's, ω its long range and −ω its short
COULOMB: Operator = {0.0: 1.0}
PANELS = 6  # that a triangular factor is cut into, which leaves 7/12 of a square product


class ThreeCentre:
    """Calling it with a patch gives (P|νμ) with the shape (P, ν, μ), after an axis for x, y and z if it has one."""

    def __init__(self, mol: Mole, auxiliary: Mole, operator: Operator, name: str = "int3c2e") -> None:
        self.name, self.components = mol._add_suffix(name), 3 if "_ip" in name else 1
        self.atoms, self.shells, env = gto.conc_env(*_tables(mol), *_tables(auxiliary))
        self.auxiliary, self.starts = (mol.nbas, len(self.shells)), gto.moleintor.make_loc(self.shells, self.name)
        self.terms: list[tuple[float, Array, Any]] = []
        for omega, share in operator.items():
            own = env.copy()
            own[gto.PTR_RANGE_OMEGA] = omega or mol.omega
            self.terms.append((share, own, gto.moleintor.make_cintopt(self.atoms, self.shells, own, self.name)))

    def __call__(self, patch: Patch) -> Array:
        where, total = (*patch, *self.auxiliary), None
        for share, env, options in self.terms:
            tables = self.atoms, self.shells, env
            part = gto.moleintor.getints3c(self.name, *tables, where, self.components, "s1", self.starts, options)
            part = part if share == 1 else share * part
            total = part if total is None else total + part
        return np.asarray(total).swapaxes(-1, -3)


def two_centre(auxiliary: Mole, operator: Operator, name: str = "int2c2e") -> Array:
    parts = []
    for omega, share in operator.items():
        own = auxiliary.copy().set(omega=omega or auxiliary.omega)
        parts.append(share * own.intor(name, hermi=int(name == "int2c2e")))
    return np.asarray(sum(parts))


def inverse_root(metric: Array) -> Array:
    """A T with TᵀT the inverse. As in PySCF, a metric that is not definite loses its null space."""
    try:
        lower = scipy.linalg.cholesky(metric, lower=True)
        return np.ascontiguousarray(scipy.linalg.lapack.dtrtri(lower, lower=True, overwrite_c=True)[0])
    except np.linalg.LinAlgError:
        values, vectors = scipy.linalg.eigh(metric)
        kept = values > df.incore.LINEAR_DEP_THR
        return np.ascontiguousarray((vectors[:, kept] / np.sqrt(values[kept])).T)


def times_root(root: Array, matrix: Array) -> Array:
    """The product, without most of the zeros if `root` is triangular."""
    if root.shape[0] != root.shape[1] or root[0, 1:].any() or matrix.shape[1] < PANELS:
        return np.asarray(root @ matrix)
    product, edges = np.empty_like(matrix), np.linspace(0, len(root), PANELS + 1).astype(int)
    for start, end in pairwise(edges):
        np.matmul(root[start:end, :end], matrix[:end], out=product[start:end])
    return product


def _tables(mol: Mole) -> tuple[Array, Array, Array]:
    return mol._atm, mol._bas, mol._env
