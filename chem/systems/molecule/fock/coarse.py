"""The surrogate of a method: a coarse grid, fitted integrals, a cheap exchange and no non-local correlation.

Its matrix is updated in single precision by the change in the potential, so the rounding shrinks with the steps.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from pyscf.dft import gen_grid

from ....method import Method
from ....method.molecules import element
from ....support.arrays import Array, Mole
from ...atoms import FreeAtom, FreeAtomError
from ...expansion import Energy
from .builder import FockBuilder, Storage
from .exchange import cheap_exchange, exchange_energy
from .fit import EXACT
from .repulsion import Repulsion

FITTING_FROM = 110  # basis functions; below this, exact integrals in memory are as fast as fitted ones
GRIDS = {2: (18, 50), 10: (28, 110), 18: (36, 110), 118: (45, 194)}  # radial and angular points, up to each element


def coarse_model(method: Method) -> Method | None:
    """None where nothing would be gained."""
    mol, rough = method.mol, method
    if method.has_fine_grid:
        rough = rough.on_grid({mol.atom_symbol(i): _size(element(mol, i)) for i in range(mol.natm)})
    if method.can_be_fitted and mol.nao >= FITTING_FROM:
        rough = rough.with_fitting()
    return None if rough is method and not has_cheap_exchange(method) else rough


def has_cheap_exchange(method: Method) -> bool:
    """The fit needs an operator that is positive."""
    return bool(method.exact_exchange) and min(method.exchange_shares) >= 0 and sum(method.nelec) > 0


class CoarseBuilder(FockBuilder):
    """Builds for the model of `exact`, with its integrals where they suit."""

    cutoff = 1e-5  # for AO values; well below the coarse grid's own error
    single_precision = True

    def __init__(
        self, model: Method, exact: FockBuilder, storage: Storage, atoms: Callable[[], list[FreeAtom]]
    ) -> None:
        super().__init__(model, exact.mf.max_memory, storage)
        self.exact, self.atoms = exact, atoms

    @cached_property
    def hcore(self) -> Array:
        return self.exact.hcore

    @cached_property
    def repulsion(self) -> Repulsion:
        shared = self.method.fitted == self.exact.method.fitted and self.storage.accuracy == EXACT
        return self.exact.repulsion if shared else super().repulsion

    @cached_property
    def cheap_exchange(self) -> Energy | None:
        """If there is one, a build leaves out the exchange."""
        with suppress(FreeAtomError):
            if has_cheap_exchange(self.method):
                return cheap_exchange(self.method, self.atoms())
        return None

    @cached_property
    def finer(self) -> "CoarseBuilder | None":
        """With the same integrals and the exact grid's directions, so that it is as anisotropic as that grid."""
        if not self.exact.method.has_fine_grid:
            return None
        mol, exact = self.method.mol, self.exact
        sizes = {
            mol.atom_symbol(i): (_size(element(mol, i))[0], _directions(exact.mf.grids, i)) for i in range(mol.natm)
        }
        if sizes == self.mf.grids.atom_grid:
            return None
        storage = replace(self.storage, values=exact.storage.values - exact.megabytes)
        finer = CoarseBuilder(self.method.on_grid(sizes), exact, storage, self.atoms)
        finer.repulsion = self.repulsion
        finer.cheap_exchange = self.cheap_exchange
        return finer

    def full_exchange(self, dm: Array) -> tuple[float, Array]:
        """With its own integrals."""
        return self._exchange_by(self.repulsion, dm)

    def exact_exchange(self, dm: Array) -> tuple[float, Array]:
        return self._exchange_by(self.exact.repulsion, dm)

    def _exchange_by(self, repulsion: Repulsion, dm: Array) -> tuple[float, Array]:
        return exchange_energy(self.method, partial(repulsion.exchange, operator=self.method.exchange_operator), dm)

    def _coulomb_and_exchange(self) -> Any:
        return partial(_coulomb_alone, self.repulsion) if self.cheap_exchange else self.repulsion


def _coulomb_alone(
    repulsion: Repulsion,
    mol: Mole,
    dm: Array,
    hermi: int = 1,
    with_j: bool = True,
    with_k: bool = True,
    omega: float | None = None,
) -> tuple[Array | None, Array]:
    """A `get_jk` with no exchange. PySCF adds up the spins' Coulomb matrices, so one does for both."""
    dm = np.asarray(dm)
    total = repulsion(mol, dm.mean(axis=0) if dm.ndim == 3 else dm, hermi, True, False)[0] if with_j else None
    return None if total is None else total + np.zeros_like(dm), np.zeros_like(dm)


def _size(number: int) -> tuple[int, int]:
    return next(size for last, size in GRIDS.items() if number <= last)


def _directions(grids: Any, atom: int) -> int:
    """The angular points that PySCF's grid has on this atom."""
    mol, own = grids.mol, grids.atom_grid
    size = own.get(mol.atom_symbol(atom), own.get("default")) if isinstance(own, dict) else own
    return int(size[1] if size else gen_grid._default_ang(element(mol, atom), grids.level))
