"""Our density fitting in the place of PySCF's.

Integrals that do not fit in memory go to a temporary file, and the surrogate then gets rough ones of its own.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyscf import df

from ....support.arrays import Array
from .fit import Fit
from .pairs import Pairs
from .xc import occupied_orbitals


class FittedIntegrals(df.DF):
    """Stands in for a `df.DF`, for real density matrices. `compute` makes the fit of an operator, given its ω.

    Integrals that the original already has are used as they are.
    """

    def __init__(self, original: Any, compute: Callable[[float], Fit]) -> None:
        self.__dict__.update(original.__dict__)
        self._original, self._compute, self.fits = original, compute, dict[float, Fit]()

    def get_jk(
        self,
        dm: Array,
        hermi: int = 1,
        with_j: bool = True,
        with_k: bool = True,
        direct_scf_tol: float = 1e-13,
        omega: float | None = None,
    ) -> tuple[Array | None, Array | None]:
        omega, n = omega or 0.0, dm.shape[-1]
        stored = stored_integrals(self._original, omega)
        if not isinstance(stored, np.ndarray | None):  # in a file
            return self._original.get_jk(dm, hermi, with_j, with_k, direct_scf_tol, omega or None)
        if omega not in self.fits:
            self.fits[omega] = self._compute(omega) if stored is None else Fit(Pairs.every(n), stored)
        fit, densities = self.fits[omega], np.reshape(dm, (-1, n, n))
        orbitals = occupied_orbitals(dm) if dm.ndim <= 3 else [None] * len(densities)
        return (
            fit.coulomb(densities).reshape(dm.shape) if with_j else None,
            fit.exchange(densities, orbitals).reshape(dm.shape) if with_k else None,
        )


def stored_integrals(fitting: Any, omega: float) -> Any:
    """What PySCF's object holds for this operator: an array, a file or None."""
    return getattr(fitting._rsh_df.get(f"{omega:.6f}") if omega else fitting, "_cderi", None)
