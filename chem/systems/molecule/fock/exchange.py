"""A cheap model of exact exchange.

The exchange matrix X is linear in the density, so X[D] = X[D₀] + X[D − D₀]. The model takes the first term in full,
once, and fits the second with about one auxiliary function for each basis function. Such a fit is far too poor for an
energy, but gives the response to a few per cent, as Zhou and Parker found for excitations (J. Chem. Theory Comput. 20,
6738, 2024).
"""

from collections.abc import Callable, Sequence

import numpy as np
from pyscf import df

from ....method import Kind, Method
from ....method.molecules import angular_momenta, functions_of
from ....support.arrays import Array, Mole
from ...atoms import FreeAtom
from .fit import ROUGH, Fit
from .xc import occupied_orbitals

DISTINCT = 2.5  # exponents within this factor of each other fit the same products


class CheapExchange:
    """Calling it gives the energy and its derivative. D₀ is the first density, and `full` gives its K."""

    def __init__(self, method: Method, atoms: Sequence[FreeAtom], full: Callable[[Array], Array]) -> None:
        self._fit = Fit.compute(
            method.mol, small_auxiliary(method.mol, atoms), method.exchange_operator, accuracy=ROUGH
        )
        self._spinor, self._full = method.kind is Kind.SPINOR, full
        self._factor = -0.5 if method.kind is Kind.RESTRICTED else -1.0  # X over K
        self._last: tuple[Array, Array] | None = None
        self._reference: tuple[Array, Array] | None = None  # D₀, and what the fit misses there
        self._latest: tuple[Array, Array] | None = None  # the same, where the full exchange was last known

    def __call__(self, dm: Array) -> tuple[float, Array]:
        if self._reference is None:
            self._reference = np.array(dm), self._factor * self._full(dm) - self._fitted(dm)
        (centre, missed), fitted = self._reference, self._fitted(dm)
        return float(np.vdot(dm, fitted).real / 2 + np.vdot(dm - centre / 2, missed).real), fitted + missed

    def error(self, dm: Array, full: Array) -> Array:
        """What the model's matrix lacks at this density, whose K is `full`."""
        self._latest = np.array(dm), self._factor * full - self._fitted(dm)
        return np.asarray(self._factor * full - self(dm)[1])

    def recentre(self) -> None:
        """Move D₀ to where the error was last measured."""
        self._reference = self._latest or self._reference

    def _fitted(self, dm: Array) -> Array:
        if self._last is None or not np.array_equal(self._last[0], dm):
            self._last = np.array(dm), self._factor * self._exchange(dm)
        return self._last[1]

    def _exchange(self, dm: Array) -> Array:
        n = self._fit.pairs.size
        if not self._spinor:
            return self._fit.exchange(np.reshape(dm, (-1, n, n)), occupied_orbitals(dm)).reshape(dm.shape)
        blocks = dm.reshape(2, n, 2, n).swapaxes(1, 2).reshape(4, n, n)
        real, imaginary = (self._fit.exchange(part, [None] * 4) for part in (blocks.real, blocks.imag))
        return (real + 1j * imaginary).reshape(2, 2, n, n).swapaxes(1, 2).reshape(dm.shape)


def small_auxiliary(mol: Mole, atoms: Sequence[FreeAtom]) -> Mole:
    """For each occupied shell of each free atom, Gaussians of the size and the symmetries of its square."""
    basis, first = {}, {mol.atom_symbol(i): i for i in range(mol.natm)}
    for label, i in first.items():
        exponents: dict[int, list[float]] = {}
        for momentum, exponent in sorted(_occupied_shells(mol, i, atoms[i]), key=lambda shell: shell[1]):
            for order in range(2 * momentum + 1):
                known = exponents.setdefault(order, [])
                known += [exponent] if not known or exponent > DISTINCT * known[-1] else []
        exponents = exponents or {0: [1.0]}  # a ghost needs none, but PySCF would print a warning
        basis[label] = [[order, [exponent, 1.0]] for order, known in exponents.items() for exponent in known]
    return df.make_auxmol(mol.copy(deep=False).set(verbose=0), basis)


def _occupied_shells(mol: Mole, index: int, atom: FreeAtom) -> set[tuple[int, float]]:
    """Each one's l, and the exponent of its square if it were a Gaussian with the same ⟨r²⟩."""
    own = functions_of(mol, index).copy()
    orbitals = atom.orbitals[:, atom.occupations > 0]
    if not orbitals.size:
        return set()
    sizes = np.einsum("ik,ij,jk->k", orbitals, own.set_common_origin(mol.atom_coord(index)).intor("int1e_r2"), orbitals)
    momenta = angular_momenta(own)[np.abs(orbitals).argmax(axis=0)]
    return {(int(m), round((2 * m + 3) / (2 * size), 4)) for m, size in zip(momenta, sizes, strict=True)}
