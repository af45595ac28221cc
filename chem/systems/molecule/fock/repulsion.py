"""A mean-field object's Coulomb and exchange matrices, with a memory of the last ones.

Exact integrals that do not fit in memory are recomputed by PySCF, for the change in the density where that is small.
After eight such updates a build starts afresh, so nothing drifts.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ....support.arrays import Array, MeanField, Mole
from .integrals import Operator

MOST_UPDATES = 8  # in a row, since each adds the error of PySCF's screening
SMALL_CHANGE = 0.05  # in the density matrix; beyond it, screening drops no more than for the whole


@dataclass(frozen=True, eq=False)
class _Build:
    dm: Array
    matrices: tuple[Array | None, Array | None]
    updates: int


class Repulsion:
    """Stands in for `mf.get_jk`.

    Where the integrals are recomputed in each build, it updates the last matrices by the change in the density, which
    lets PySCF's screening skip most of them.
    """

    def __init__(self, mf: MeanField) -> None:
        self._mf, self._get_jk = mf.copy(), type(mf).get_jk  # a copy, so that the two do not hold each other
        self._last: dict[tuple[float, bool], _Build] = {}

    def __call__(
        self, mol: Mole, dm: Any, hermi: int = 1, with_j: bool = True, with_k: bool = True, omega: float | None = None
    ) -> tuple[Array | None, ...]:
        key = omega or 0.0, with_k
        last, how = self._last.get(key), (hermi, with_j, with_k, omega)
        if last is None or last.dm.shape != dm.shape or (with_j and last.matrices[0] is None):
            last = None
        if last is not None and np.array_equal(last.dm, dm):
            found = last
        elif last is not None and self._can_update(last, dm, omega):
            changes = self._get_jk(self._mf, mol, np.asarray(dm) - last.dm, *how)
            pairs = zip(last.matrices, changes, (with_j, with_k), strict=True)
            coulomb, exchange = (old + change if wanted else None for old, change, wanted in pairs)
            found = _Build(np.array(dm), (coulomb, exchange), last.updates + 1)
        else:
            found = _Build(np.array(dm), self._get_jk(self._mf, mol, dm, *how), 0)
        self._last[key] = found
        return tuple(None if matrix is None else matrix.copy() for matrix in found.matrices)  # PySCF scales them

    def afresh(self, matrices: Array, omega: float) -> tuple[Array, Array]:
        """J and K of matrices that need not be symmetric, and are not remembered."""
        coulomb, exchange = self._get_jk(self._mf, self._mf.mol, matrices, 0, True, True, omega or None)
        return coulomb, exchange

    def exchange(self, dm: Array, operator: Operator) -> Array:
        """K for a sum of operators. It costs nothing just after a Fock build of the same density."""
        parts = ((share, self(self._mf.mol, dm, 1, False, True, omega or None)[1]) for omega, share in operator.items())
        return np.asarray(sum(share * np.asarray(part) for share, part in parts))

    def _can_update(self, last: _Build, dm: Array, omega: float | None) -> bool:
        mf = self._mf
        direct = mf.direct_scf and not getattr(mf, "with_df", None) and (mf._eri is None or omega)
        return bool(direct and last.updates < MOST_UPDATES and np.abs(dm - last.dm).max() < SMALL_CHANGE)
