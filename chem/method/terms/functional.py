"""The exchange-correlation functional, and the corrections that go with it."""

import copy
import math
from functools import cached_property
from typing import Any, Self

import numpy as np
from pyscf import dft, lib, scf
from pyscf.scf import dispersion

from ...support.arrays import Array, MeanField
from ..copies import with_outermost
from ..kinds import Kind, is_periodic, kind_of
from ..local_axis import LocalAxis
from .base import Term, alike

SAMPLES = np.array([1e-3, 0.03, 0.4, 7.0])  # densities, from a tail to a core
VARIABLES = {"LDA": 1, "GGA": 4, "MGGA": 5}
SEMILOCAL_ATTRACTION = 0.06  # Eh; what the Hartree repulsion may leave of it, if both spins move together
EXCHANGE_ATTRACTION = 1.0  # Eh; the Coulomb integral of two compact valence orbitals
GRID_SETTINGS = ("level", "atom_grid", "prune", "radi_method", "radii_adjust", "atomic_radii", "becke_scheme")


class Functional(Term):
    """Two functionals are the same if their values are, however they are named or defined."""

    plural = "functionals or range separations"

    @staticmethod
    def is_in(mf: MeanField) -> bool:
        return True

    @cached_property
    def family(self) -> str:
        """One of "HF", "LDA", "GGA" and "MGGA"."""
        return str(self.mf._numint._xc_type(self.mf.xc)) if isinstance(self.mf, scf.hf.KohnShamDFT) else "HF"

    @cached_property
    def exchange(self) -> tuple[float, float, float]:
        """ω, and the shares of exact exchange at long and at short range."""
        if not isinstance(self.mf, scf.hf.KohnShamDFT):
            return 0.0, 1.0, 1.0
        omega, long_range, short_range = map(float, self.mf._numint.rsh_and_hybrid_coeff(self.mf.xc))
        return omega, long_range if omega else short_range, short_range

    @property
    def scheme(self) -> str:
        """How it sees a spin that turns: "ncol", "mcol", or "col" for the z component alone. PySCF reads one letter."""
        letter = getattr(self.mf, "collinear", "col")[0] if self.family != "HF" else "c"
        return {"n": "ncol", "m": "mcol"}.get(letter, "col")

    @property
    def attraction(self) -> float:
        """Where the spins can part, nothing repels, and no useful bound holds: He2²⁺ is a saddle at a 6 eV gap."""
        if kind_of(self.mf) is not Kind.RESTRICTED:
            return math.inf
        return SEMILOCAL_ATTRACTION + EXCHANGE_ATTRACTION * max(map(abs, self.exchange[1:]))

    @property
    def polarised_only(self) -> bool:
        """A user's own function need only serve the kind of density that its object has."""
        return "eval_xc" in vars(getattr(self.mf, "_numint", self)) and kind_of(self.mf) is not Kind.RESTRICTED

    def settings(self) -> Any:
        return self.exchange, self._values(int(self.polarised_only)) if self.family != "HF" else None

    def agrees_with(self, other: Self) -> bool:
        """Some functionals differ only where there is spin, which a restricted object never sees."""
        if not super().agrees_with(other):
            return False
        if {self.scheme, other.scheme} == {"ncol", "mcol"} and self.family != "LDA":
            return False
        if self.family == "HF" or any(kind_of(term.mf) is Kind.RESTRICTED for term in (self, other)):
            return True
        return alike(self._values(1, up=0.8), other._values(1, up=0.8))

    def for_atom(self, atom: Any) -> MeanField:
        """An object for a free atom, with this functional and none of the other terms."""
        mf = (dft.uks.UKS if self.polarised_only else dft.rks.RKS)(atom, xc="hf").set(nlc=False, gcp=False)
        if isinstance(self.mf, scf.hf.KohnShamDFT):
            mf.xc, mf._numint = dispersion.parse_dft(self.mf.xc)[0], self.integrator()
        return mf

    def integrator(self) -> Any:
        """A copy of the object's own, for collinear densities at any points."""
        own = self.mf._numint
        if is_periodic(self.mf):
            return _like(own, dft.numint.NumInt())
        return own._to_numint1c() if hasattr(own, "_to_numint1c") else copy.copy(own)

    def pointwise(self) -> Any:
        """The same for the object's own kind of density."""
        spinor = kind_of(self.mf) is Kind.SPINOR
        return _like(self.mf._numint, dft.numint2c.NumInt2C()) if spinor else self.integrator()

    def _values(self, polarised: int, up: float = 0.5) -> Array:
        """The energy per electron at a few points."""
        slope = SAMPLES ** (4 / 3)
        kinetic = 3 * slope**2 / (8 * SAMPLES) + 2 * SAMPLES ** (5 / 3)  # above von Weizsäcker's bound
        rho = np.array([SAMPLES, slope, slope, slope, kinetic])[: VARIABLES[self.family]]
        density = np.array([up * rho, (1 - up) * rho]) if polarised else rho
        return np.asarray(self.integrator().eval_xc_eff(self.mf.xc, density, 1, xctype=self.family, spin=polarised)[0])


def _like(own: Any, plain: Any) -> Any:
    vars(plain).update({name: value for name, value in vars(own).items() if hasattr(plain, name)})
    return plain


def with_local_axis(mf: MeanField) -> MeanField:
    """For a private copy of an object, whose integrator is changed if it needs that functional."""
    functional = Functional(mf)
    if functional.scheme == "ncol" and functional.family == "MGGA":
        raise ValueError(
            'a meta-GGA cannot be collinear along the local moment; use mf.collinear = "mcol", or in a job '
            'noncollinear = "multicollinear"'
        )
    if functional.scheme == "ncol" and functional.family == "GGA" and not isinstance(mf._numint, LocalAxis):
        lib.set_class(mf._numint, (LocalAxis, type(mf._numint)))
    return mf


class NonLocalCorrelation(Term):
    plural = "non-local correlation"
    attraction = 0.01  # its whole potential is smaller

    @staticmethod
    def is_in(mf: MeanField) -> bool:
        return isinstance(mf, scf.hf.KohnShamDFT) and bool(mf.do_nlc())

    def settings(self) -> Any:
        integrator = self.mf._numint
        return integrator.nlc_coeff(self.mf.xc if integrator.is_nlc(self.mf.xc) else self.mf.nlc)


class ChargePerCell(scf.hf.SCF):
    """A mixin. PySCF counts a cell's charge over all k-points, but gives that count to D4 as the charge of one cell."""

    __name_mixin__ = "PerCell"

    def get_dispersion(self, *args: Any, **kwargs: Any) -> float:
        return float(dispersion.get_dispersion(_one_cell(self), *args, **kwargs))


def with_charge_per_cell(mf: MeanField) -> MeanField:
    needed = is_periodic(mf) and mf.mol.charge and np.size(getattr(mf.kpts, "kpts", mf.kpts)) > 3 and mf.do_disp()
    return with_outermost(mf, ChargePerCell) if needed else mf


def _one_cell(mf: MeanField) -> MeanField:
    if not isinstance(mf, ChargePerCell):
        return mf
    view = mf.copy()
    view.cell = mf.mol.copy(deep=False).set(charge=mf.mol.charge / len(mf.kpts))
    return view


class Dispersion(Term):
    """Also the geometrical counterpoise term. Both are functions of the nuclei alone, so their values tell."""

    plural = "dispersion corrections"
    attraction = 0.0

    @staticmethod
    def is_in(mf: MeanField) -> bool:
        return bool(mf.do_disp() or mf.do_gcp())

    def settings(self) -> Any:
        return float(self.mf.get_dispersion()), float(self.mf.get_gcp())

    def notes(self) -> list[str]:
        if not isinstance(self.mf, ChargePerCell) or "d4" not in f"{self.mf.disp} {getattr(self.mf, 'xc', '')}".lower():
            return []
        return ["D4 has the charge of one cell. PySCF's own gives it that of all k-points, so its energy differs."]

    def cell_derivative(self) -> Array:
        """By the positions and then by the strain. PySCF's gradient drops the latter."""
        if self.mf.do_gcp():
            raise NotImplementedError("the geometrical counterpoise term has no forces in a periodic cell")
        name, version, three_body = dispersion.parse_disp(self.mf.xc, self.mf.disp)
        cell, atoms = dispersion._get_dispersion_mol(_one_cell(self.mf).mol)
        if version.startswith("d3"):
            model = dispersion.dftd3.DFTD3Dispersion(cell, xc=name, version=version, atm=three_body)
        else:
            model = dispersion._make_d4_model(cell, name, three_body)
        found = model.get_dispersion(grad=True)
        total = np.zeros((self.mf.mol.natm + 3, 3))
        total[atoms] = found["gradient"]
        total[-3:] = found["virial"]
        return total


class Quadrature(Term):
    plural = "grids"
    attraction = 0.0

    @staticmethod
    def is_in(mf: MeanField) -> bool:
        return Functional(mf).family != "HF" and not is_periodic(mf)

    def settings(self) -> Any:
        grids = [self.mf.grids] + [self.mf.nlcgrids] * NonLocalCorrelation.is_in(self.mf)
        return [[getattr(grid, name) for name in GRID_SETTINGS] for grid in grids]
