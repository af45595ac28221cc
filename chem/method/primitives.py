"""The AOs of an atom, with only some of their primitive Gaussians."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from pyscf import gto

from ..support.arrays import Array, Mole

NEGLIGIBLE = 1e-9  # the value of a primitive
RADII = np.linspace(0.05, 100.0, 2000)  # bohr


@dataclass(frozen=True, eq=False)
class Primitives:
    """For each shell its l, and a table: a row of exponents, and then a row of coefficients for each contraction."""

    momenta: Sequence[int]
    tables: Sequence[Array]
    cart: bool

    @classmethod
    def of(cls, mol: Mole, atom: int) -> Self:
        shells = np.flatnonzero(mol._bas[:, gto.ATOM_OF] == atom)
        tables = [np.vstack([mol.bas_exp(shell), mol._libcint_ctr_coeff(shell).T]) for shell in shells]
        return cls([int(mol.bas_angular(shell)) for shell in shells], tables, mol.cart)

    def between(self, low: float, high: float) -> Self:
        """Those with an exponent above `low`, and at most `high`."""
        return replace(self, tables=[table[:, (low < table[0]) & (table[0] <= high)] for table in self.tables])

    def transformed(self) -> Self:
        """Their Fourier transforms, but for a factor (−i)^l. That of a solid harmonic's Gaussian is another such."""
        tables = []
        for momentum, table in zip(self.momenta, self.tables, strict=True):
            exponents, coefficients = table[0], table[1:]
            factors = (np.pi / exponents) ** 1.5 / (2 * exponents) ** momentum
            tables.append(np.vstack([1 / (4 * exponents), factors * coefficients]))
        return replace(self, tables=tables)

    @cached_property
    def momenta_by_function(self) -> Array:
        momenta = np.array(self.momenta, int)
        widths = (momenta + 1) * (momenta + 2) // 2 if self.cart else 2 * momenta + 1
        return np.repeat(momenta, widths * np.array([len(table) - 1 for table in self.tables], int))

    @cached_property
    def exponents(self) -> Array:
        """From the hardest to the most diffuse."""
        return np.unique(np.concatenate([[], *(table[0] for table in self.tables)]))[::-1]

    @cached_property
    def reaches(self) -> Array:
        """For each exponent, the distance beyond which its primitives, and all harder ones, are negligible."""
        found = np.zeros(len(self.exponents))
        for momentum, table in zip(self.momenta, self.tables, strict=True):
            for exponent, *coefficients in table.T:
                values = np.abs(coefficients).max() * RADII**momentum * np.exp(-exponent * RADII**2)
                softer = self.exponents <= exponent
                found[softer] = np.maximum(found[softer], RADII[values > NEGLIGIBLE].max(initial=0.0))
        return found

    def values(self, centres: Array, left_out: Array, points: Array, deriv: int) -> Array:
        """The AOs on each centre, less so many of the hardest exponents: (derivative, centre, AO, point)."""
        (variants, numbers), count = self._for_pyscf, len(centres)
        mol = gto.Mole()
        mol._env = np.append(numbers, centres)
        mol._atm = np.zeros((count, gto.ATM_SLOTS), np.int32)
        mol._atm[:, gto.PTR_COORD] = len(numbers) + 3 * np.arange(count)
        shells = variants[left_out]
        shells[:, :, gto.ATOM_OF] = np.arange(count)[:, None]
        mol._bas = shells.reshape(-1, gto.BAS_SLOTS)
        values = gto.eval_gto(mol, f"GTOval_{'cart' if self.cart else 'sph'}_deriv{deriv}", points)
        return np.asarray(values.swapaxes(-1, -2).reshape(-1, count, len(self.momenta_by_function), len(points)))

    @cached_property
    def _for_pyscf(self) -> tuple[Array, Array]:
        """Its table of the shells for each number of exponents that are left out, and the numbers they point to."""
        variants = np.zeros((len(self.exponents) + 1, len(self.tables), gto.BAS_SLOTS), np.int32)
        numbers = [0.0] * gto.PTR_ENV_START
        for variant, hardest in zip(variants, np.append(self.exponents, 0.0), strict=True):
            for shell, momentum, table in zip(variant, self.momenta, self.between(0, hardest).tables, strict=True):
                kept = table if table.size else np.zeros((len(table), 1))
                shell[gto.ANG_OF] = momentum
                shell[gto.NPRIM_OF] = kept.shape[1]
                shell[gto.NCTR_OF] = len(kept) - 1
                shell[gto.PTR_EXP] = len(numbers)
                shell[gto.PTR_COEFF] = len(numbers) + kept.shape[1]
                numbers.extend(kept.ravel())
        return variants, np.array(numbers)
