"""Coulomb and exchange matrices from density-fitting integrals held in memory, with exchange from occupied orbitals."""

from typing import Any

import numpy as np
from pyscf import df, lib

from ....support.arrays import Array
from ....support.threads import parallel_blas, parallel_map
from .xc import occupied_orbitals

SLICE_VALUES = 500_000  # unpacked integrals handled at once: few enough to stay in the CPU's cache
TASKS_PER_THREAD = 2


class FittedIntegrals(df.DF):
    """Stands in for a `df.DF`, and hands back to it whatever is not a real symmetric density with integrals in core."""

    def __init__(self, original: Any) -> None:
        self.__dict__.update(original.__dict__)

    def get_jk(
        self,
        dm: Array,
        hermi: int = 1,
        with_j: bool = True,
        with_k: bool = True,
        direct_scf_tol: float = 1e-13,
        omega: float | None = None,
    ) -> tuple[Array | None, Array | None]:
        if omega:
            with self.range_coulomb(omega) as attenuated:
                return attenuated.get_jk(dm, hermi, with_j, with_k, direct_scf_tol)
        if self._cderi is None:
            with parallel_blas():
                self.build()
        orbitals = [c for c in occupied_orbitals(dm) if c is not None] if with_k else []
        if not isinstance(self._cderi, np.ndarray) or np.iscomplexobj(dm) or hermi != 1 or (with_k and not orbitals):
            return super().get_jk(dm, hermi, with_j, with_k, direct_scf_tol)

        n = dm.shape[-1]
        # Only the symmetric part has a Coulomb matrix. For spinors, PySCF passes other parts with hermi = 1 too.
        square = np.reshape(dm, (-1, n, n))
        packed = lib.pack_tril((square + square.swapaxes(1, 2)) * (1 - np.eye(n) / 2))
        rows = max(1, SLICE_VALUES // n**2)

        def contract(integrals: Array) -> tuple[Array, Array]:
            coulomb, exchange = np.zeros_like(packed), np.zeros((len(orbitals), n, n))
            buffer = np.empty((rows, n, n) if with_k else 0)
            for start in range(0, len(integrals), rows):
                piece = integrals[start : start + rows]
                for total, density in zip(coulomb, packed, strict=True):
                    total += (piece @ density) @ piece
                square = lib.unpack_tril(piece, out=buffer) if with_k else piece
                for total, c in zip(exchange, orbitals, strict=True):
                    half = (c.T @ square).reshape(-1, n)
                    total += half.T @ half
            return coulomb, exchange

        tasks = np.array_split(self._cderi, TASKS_PER_THREAD * lib.num_threads())
        coulomb, exchange = (np.sum(terms, axis=0) for terms in zip(*parallel_map(contract, tasks), strict=True))
        return lib.unpack_tril(coulomb).reshape(dm.shape), exchange.reshape(dm.shape) if with_k else None
