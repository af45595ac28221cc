"""Constraints as a chemist states them, and the populations that they come down to."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy.linalg import null_space

from ..support.arrays import Array, Mole
from ..support.spelling import unknown
from ..support.validation import check_number, check_vector
from .regions import Region, Where, resolve_region

Z_AXIS = (0.0, 0.0, 1.0)
SPINS = {"alpha": 1, "beta": -1}


@dataclass(frozen=True)
class Population:
    """One row of the affine block: lower ≤ electrons (or spin along `axis`) in a region ≤ upper."""

    quantity: str
    region: Region
    lower: float
    upper: float
    axis: tuple[float, ...] | None = None
    nuclear: float | None = None  # set for a charge, which is this minus the population
    relative: bool = False  # the bounds count from the ground state's population
    is_length: bool = False  # of a moment whose direction alone is fixed
    one_spin: int = 0  # +1 or −1 if it counts the electrons of one spin along `axis`
    multiplier: float | None = None  # a fixed one, in place of bounds

    @property
    def words(self) -> str:
        return f"{self.quantity} on {self.region.words}"

    @property
    def components(self) -> tuple[float, ...]:
        """What it counts of the electron density, and of the x, y and z spin densities."""
        if self.one_spin:
            return 0.5, 0.0, 0.0, self.one_spin / 2
        return (1.0, 0.0, 0.0, 0.0) if self.axis is None else (0.0, *self.axis)

    def stated(self, population: float) -> float:
        """A population in the terms that the constraint was stated in."""
        return population if self.nuclear is None else self.nuclear - population

    def range_words(self, low: float, high: float) -> str:
        ends = sorted(round(self.stated(end), 8) + 0.0 for end in (low, high))
        return f"{ends[0]:.10g} to {ends[1]:.10g}"

    @property
    def target_words(self) -> str:
        low, high = sorted(map(self.stated, (self.lower, self.upper)))
        if self.multiplier is not None:
            return "none; the multiplier is fixed"
        if low == high:
            return f"{low + 0.0:.10g}"
        if math.isinf(low) or math.isinf(high):
            return f"at least {low:.10g}" if math.isinf(high) else f"at most {high:.10g}"
        return f"{low:.10g} to {high:.10g}"


class Constraint(ABC):
    """The base of `Charge`, `Electrons`, `Spin`, `Transfer` and `Moment`.

    Each names a region, in one of these ways:

    - An atom's index, or a list of them. Atoms are numbered from 0.
    - A mapping from indices to coefficients.
    - For orbital weights, an AO label such as "0 C 2p" in place of an index. Any of its three parts may be left out.

    A constraint is checked when a `CDFT` takes it. Every multiplier is per electron: dE/dN = −μ, so a positive μ pushes
    electrons away.
    """

    @abstractmethod
    def populations(self, mol: Mole) -> list[Population]:
        """The rows that this constraint adds, each with one multiplier.

        Parameters
        ----------
        mol : Mole or Cell
            Whose atoms and basis functions the region names.

        Returns
        -------
        list of Population
        """


@dataclass(frozen=True)
class _Local(Constraint):
    _: KW_ONLY
    at_least: float | None = None
    at_most: float | None = None
    multiplier: float | None = None

    def _row(self, quantity: str, region: Region, low: float, high: float, **more: Any) -> list[Population]:
        fixed = None if self.multiplier is None else check_number("multiplier", self.multiplier)
        return [Population(quantity, region, low, high, multiplier=fixed, **more)]

    def _bounds(self, value: float | None) -> tuple[float, float]:
        name, ranged = type(self).__name__, self.at_least is not None or self.at_most is not None
        if (value is not None) + ranged + (self.multiplier is not None) != 1:
            raise ValueError(f"{name} takes either a target, or a range with at_least and at_most, or a multiplier")
        if value is not None:
            return (check_number(f"the target of {name}", value),) * 2
        low = -math.inf if self.at_least is None else check_number("at_least", self.at_least)
        high = math.inf if self.at_most is None else check_number("at_most", self.at_most)
        if low > high:
            raise ValueError(f"{name} has at_least = {low:g} above at_most = {high:g}")
        return low, high


@dataclass(frozen=True)
class Charge(_Local):
    """Hold the net charge of a region: its nuclear charge, less any ECP cores, minus its electrons.

    Give a target, a range or a multiplier. For a whole charge on a fragment, `promolecule` gives better targets.

    Parameters
    ----------
    where : int, list or mapping
        The region, as `Constraint` describes. It must be whole atoms.
    q : float, optional
        The target, in elementary charges.
    minus : int, list or mapping, optional
        A second region, whose charge is subtracted.
    at_least, at_most : float, optional
        The ends of a range, in elementary charges. While it is slack, its multiplier is 0.
    multiplier : float, optional
        A fixed potential on the region's electrons, in Eh per electron.
    """

    where: Where
    q: float | None = None
    minus: Where | None = None

    def populations(self, mol: Mole) -> list[Population]:
        region, (low, high) = resolve_region(mol, self.where, self.minus), self._bounds(self.q)
        if region.atoms is None:
            raise ValueError(f"Charge needs whole atoms: {region.words} have no nuclear charge; use Electrons")
        nuclear = float(np.dot(region.atoms, mol.atom_charges()))
        return self._row("charge", region, nuclear - high, nuclear - low, nuclear=nuclear)


@dataclass(frozen=True)
class Electrons(_Local):
    """Hold the number of electrons in a region. Give a target, a range or a multiplier.

    Parameters
    ----------
    where : int, str, list or mapping
        The region, as `Constraint` describes.
    n : float, optional
        The target, in electrons.
    minus : int, str, list or mapping, optional
        A second region, whose electrons are subtracted.
    spin : {"alpha", "beta"}, optional
        Count only the electrons of this spin, which needs orbitals that are not closed-shell.
    at_least, at_most : float, optional
        The ends of a range, in electrons. While it is slack, its multiplier is 0.
    multiplier : float, optional
        A fixed potential, in Eh per electron.
    """

    where: Where
    n: float | None = None
    minus: Where | None = None
    _: KW_ONLY
    spin: str | None = None

    def populations(self, mol: Mole) -> list[Population]:
        region, bounds = resolve_region(mol, self.where, self.minus), self._bounds(self.n)
        if self.spin is None:
            return self._row("electrons", region, *bounds)
        if (name := str(self.spin).lower()) not in SPINS:
            raise ValueError(unknown("spin", str(self.spin), SPINS))
        return self._row(f"{name} electrons", region, *bounds, axis=Z_AXIS, one_spin=SPINS[name])


@dataclass(frozen=True)
class Spin(_Local):
    """Hold the spin population N_alpha − N_beta of a region. Give a target, a range or a multiplier.

    It needs orbitals that are not closed-shell. For spinors it is the z component.

    Parameters
    ----------
    where : int, str, list or mapping
        The region, as `Constraint` describes.
    s : float, optional
        The target, in unpaired electrons.
    minus : int, str, list or mapping, optional
        A second region, whose spin is subtracted.
    at_least, at_most : float, optional
        The ends of a range, in unpaired electrons. While it is slack, its multiplier is 0.
    multiplier : float, optional
        A fixed potential, in Eh per unpaired electron.
    """

    where: Where
    s: float | None = None
    minus: Where | None = None

    def populations(self, mol: Mole) -> list[Population]:
        return self._row("spin", resolve_region(mol, self.where, self.minus), *self._bounds(self.s), axis=Z_AXIS)


@dataclass(frozen=True)
class Transfer(Constraint):
    """Move electrons from one region to another, relative to the ground state. It adds two rows, the source first.

    The ground state is converged first, from that of `mf` if it has one.

    Parameters
    ----------
    source, sink : int, str, list or mapping
        The regions, as `Constraint` describes. They must not overlap.
    amount : float, optional
        The number of electrons to move.
    multiplier : float, optional
        In place of `amount`, a fixed potential on the source and its opposite on the sink, in Eh per electron.
    """

    source: Where
    sink: Where
    amount: float | None = None
    _: KW_ONLY
    multiplier: float | None = None

    def populations(self, mol: Mole) -> list[Population]:
        if (self.amount is None) == (self.multiplier is None):
            raise TypeError("Transfer takes either an amount or a multiplier")
        resolve_region(mol, self.source, self.sink)
        if self.multiplier is not None:
            mu = check_number("multiplier", self.multiplier)
            pushed = Electrons(self.source, multiplier=mu), Electrons(self.sink, multiplier=-mu)
            return [row for each in pushed for row in each.populations(mol)]
        amount = check_number("the amount of Transfer", self.amount)
        return [
            Population("electrons", resolve_region(mol, where), change, change, relative=True)
            for where, change in ((self.source, -amount), (self.sink, amount))
        ]


@dataclass(frozen=True)
class Moment(Constraint):
    """Hold the local magnetic moment of a region, for GKS and GHF. Give its vector, its direction or a multiplier.

    It adds the x, y and z entries to a state's `populations` and `multipliers`.

    Parameters
    ----------
    where : int, str, list or mapping
        The region, as `Constraint` describes.
    vector : three floats, optional
        The whole moment, in units where one unpaired electron is 1.
    minus : int, str, list or mapping, optional
        A second region, whose moment is subtracted.
    direction : three floats, optional
        Its direction alone, of any length but zero. The size of the moment is then free.
    multiplier : three floats, optional
        A fixed μ in Eh per unpaired electron, which is the field B = −μ.
    """

    where: Where
    vector: Sequence[float] | Array | None = None
    minus: Where | None = None
    _: KW_ONLY
    direction: Sequence[float] | Array | None = None
    multiplier: Sequence[float] | Array | None = None

    def populations(self, mol: Mole) -> list[Population]:
        region, axes = resolve_region(mol, self.where, self.minus), [tuple(axis) for axis in self.axes().T.tolist()]
        if self.multiplier is not None:
            rows = zip("xyz", check_vector("the multiplier of Moment", self.multiplier).tolist(), axes, strict=True)
            return [
                Population(f"moment {name}", region, -math.inf, math.inf, axis, multiplier=mu)
                for name, mu, axis in rows
            ]
        if self.vector is not None:
            rows = zip("xyz", check_vector("the vector of Moment", self.vector).tolist(), axes, strict=True)
            return [Population(f"moment {name}", region, value, value, axis) for name, value, axis in rows]
        names = [f"moment along ({', '.join(f'{round(c, 3) + 0.0:g}' for c in axis)})" for axis in axes]
        return [
            Population(name, region, 0.0, top, axis, is_length=top > 0)
            for name, top, axis in zip(names, (0.0, 0.0, math.inf), axes, strict=True)
        ]

    def axes(self) -> Array:
        """The axes of the three rows, as columns. A direction has two rows across it that vanish, and one along it."""
        if sum(given is not None for given in (self.vector, self.direction, self.multiplier)) != 1:
            raise ValueError("Moment takes either a vector or a direction, or a multiplier")
        if self.direction is None:
            return np.eye(3)
        along = check_vector("the direction of Moment", self.direction)
        if not along.any():
            raise ValueError("the direction of Moment must not be zero")
        return np.column_stack([null_space(along[None]), along / np.linalg.norm(along)])
