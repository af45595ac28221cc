"""The one account of a mean-field object."""

from __future__ import annotations

import copy
import importlib.util
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyscf import dft, scf

from ..support.arrays import Array, MeanField, Mole, same
from ..support.boundary import Boundary
from . import forces
from .constrained import Constrained
from .copies import newton_notes, private_copy, snapshot, with_class, with_outermost, without_mixin
from .kinds import Kind, kind_of
from .molecules import lattice, part_of, same_molecule
from .occupations import check_occupations
from .open_shell import by_spin, is_spin_pure, unrestricted
from .plain import label_notes, plain_molecule, with_plain_molecule
from .plus_u import with_right_u
from .refusals import Refusals
from .staleness import has_own_points, has_stale_orbitals, has_stale_parts, refresh
from .terms import TERMS, ElectricField, Fitting, Functional, Lattice, Overrides, Smearing, Solvent, Term
from .terms.base import alike
from .terms.field import InField
from .terms.fitting import density_fitted
from .terms.functional import NonLocalCorrelation, with_charge_per_cell, with_local_axis
from .terms.overrides import core_hamiltonian

SEMILOCAL_SPLITTING = 0.12  # Eh; a semilocal functional splits a degenerate shell by less than this
EXCHANGE_SPLITTING = 0.8  # Eh; what full exact exchange adds to that


class Method(Refusals):
    """A Hamiltonian at one geometry. It is read once: later changes to the user's object do not reach it.

    What it does not recognise it does not take to be harmless. It verifies it, or refuses the operation by name.
    """

    def __init__(self, mf: MeanField) -> None:
        self.kind, self._chkfile, own = kind_of(mf), mf.chkfile, without_mixin(snapshot(mf), Constrained)
        own = with_outermost(own, InField) if isinstance(own, InField) else own
        self._notes = [*newton_notes(mf), *label_notes(mf.mol)]
        for note in self._notes:
            warnings.warn(note, stacklevel=2)
        own = with_local_axis(with_charge_per_cell(with_plain_molecule(own)))
        own = with_right_u(own)
        self.spin_pure, self._class = is_spin_pure(own), type(own)
        self._mf = own = unrestricted(own) if self.spin_pure else own
        self.mol = own.mol
        self.boundary = Boundary(lattice(self.mol))
        self._was_stale = has_stale_parts(own)
        if self._was_stale:
            refresh(own)
        self.terms = {kind: kind(own) for kind in TERMS if kind.is_in(own)}
        self.nelec: tuple[Any, ...]  # whole numbers, but for smearing in a cell
        if Lattice in self.terms:
            self.nelec = self.term(Lattice).electrons(self.kind)
        else:
            self.nelec = tuple(map(int, own.nelec if self.kind is Kind.UNRESTRICTED else own.mol.nelec))
        # The user's function may depend on objects that the user changes later.
        self._own_core = core_hamiltonian(self.mean_field()) if "get_hcore" in self.term(Overrides).names else None

    def mean_field(self, **attributes: Any) -> MeanField:
        """A new PySCF object for this method, which shares the integrals and grids that the user's had built."""
        return private_copy(self._mf).set(**attributes)

    def exported(self, **attributes: Any) -> MeanField:
        """As `mean_field`, but with a molecule of its own, which its new owner is free to move."""
        return self._as_given(snapshot(self._mf)).set(**attributes)

    def _as_given(self, mf: MeanField) -> MeanField:
        """With the user's own class, where that is not the one that is worked with."""
        return with_class(mf, self._class).set(converged=False, mo_coeff=None, mo_occ=None) if self.spin_pure else mf

    def core_hamiltonian(self) -> Array:
        return core_hamiltonian(self.mean_field()) if self._own_core is None else self._own_core

    # What it is

    @property
    def kpoints(self) -> Array:
        """In units of the reciprocal vectors. A molecule has none."""
        return self.term(Lattice).kpoints if Lattice in self.terms else np.zeros((0, 3))

    @property
    def smearing(self) -> Smearing | None:
        return self.term(Smearing) if Smearing in self.terms else None

    @property
    def recognised(self) -> bool:
        """Whether its Fock matrix and its gradient are known to be derivatives of its energy."""
        return all(term.recognised for term in self.terms.values())

    @property
    def rigid(self) -> bool:
        """Whether its energy is unchanged by a rigid motion."""
        return all(term.rigid for term in self.terms.values())

    @property
    def saddle_gap(self) -> float:
        """In Eh. With a larger gap than all its terms' attraction of an electron and its hole, no state is a saddle."""
        return sum(term.attraction for term in self.terms.values())

    @property
    def shell_splitting(self) -> float:
        """In Eh: how far the functional parts the occupied and the empty levels of a degenerate shell."""
        return SEMILOCAL_SPLITTING + EXCHANGE_SPLITTING * self.exact_exchange

    def notes(self) -> list[str]:
        """What a reader of any result should know about how the object was understood."""
        return [*self._notes, *(note for term in self.terms.values() for note in term.notes())]

    @property
    def drifts(self) -> bool:
        """Whether it is an ion in a uniform field, with nothing else to hold it."""
        in_space = [kind for kind, term in self.terms.items() if not term.rigid]
        return in_space == [ElectricField] and self.mol.atom_charges().sum() != sum(self.nelec)

    @property
    def has_standard_potential(self) -> bool:
        """Whether the parts of PySCF's Fock build may be replaced by faster ones."""
        return not self.term(Overrides).in_potential

    @property
    def fitted(self) -> bool:
        return Fitting in self.terms

    @property
    def can_be_fitted(self) -> bool:
        return not self.fitted and Solvent not in self.terms

    @property
    def semilocal(self) -> bool:
        """Whether any of the energy is integrated on a grid."""
        return self.term(Functional).family != "HF"

    @property
    def is_multicollinear_gga(self) -> bool:
        """Whether it averages over the directions of the spin, where the local moment's would be far cheaper."""
        functional = self.term(Functional)
        return functional.scheme == "mcol" and functional.family == "GGA"

    @property
    def has_fine_grid(self) -> bool:
        return self.semilocal and bool(self._mf.grids.level > 1 or self._mf.grids.atom_grid)

    @property
    def fits_the_mesh(self) -> bool:
        """Whether it is a semilocal functional in a cell, with everything on one uniform mesh."""
        local = self.semilocal and not self.exact_exchange and NonLocalCorrelation not in self.terms
        return local and self.recognised and Lattice in self.terms and self.term(Lattice).on_one_mesh

    @property
    def exchange_shares(self) -> tuple[float, float]:
        """The shares of exact exchange at long and at short range."""
        return self.term(Functional).exchange[1:]

    @property
    def exact_exchange(self) -> float:
        """The larger of them."""
        return max(map(abs, self.exchange_shares))

    @property
    def exchange_operator(self) -> dict[float, float]:
        """The share of each operator that PySCF uses, by its ω: 0 is Coulomb's, and −ω its short-range part."""
        omega, long_range, short_range = self.term(Functional).exchange
        shares = {0.0: short_range, omega: long_range - short_range} if long_range else {-omega: short_range}
        return {key: share for key, share in (shares if omega else {0.0: short_range}).items() if share}

    @property
    def functional_key(self) -> str:
        """Equal for two methods that give the same free atoms."""
        exchange, values = self.term(Functional).settings()
        return repr((exchange, None if values is None else values.tolist()))

    def differences(self, other: Method) -> list[type[Term]]:
        """The terms in which two methods differ. Code of the user's own is not compared."""

        def agree(mine: Term | None, theirs: Term | None) -> bool:
            return mine.agrees_with(theirs) if mine and theirs else mine is theirs

        return [kind for kind in TERMS if not agree(self.terms.get(kind), other.terms.get(kind))]

    def has_orbitals_like(self, other: Method) -> bool:
        mine, theirs = ((m.kind, m.nelec, m.mol.nao, m.smearing is None, m.spin_pure) for m in (self, other))
        return mine == theirs and same(self.kpoints, other.kpoints)

    def is_unchanged(self, earlier: Method) -> bool:
        """Whether nothing that matters has been set on the user's object since it was read as `earlier`."""
        mine, theirs = (
            [m.nelec, m.spin_pure, m._own_core, m.term(Overrides).attributes(), m.smearing and m.smearing.free_spin]
            for m in (self, earlier)
        )
        return not self.differences(earlier) and alike(mine, theirs)

    # Starting points and orbitals

    def converged_density(self) -> Array | None:
        """The density matrix of the user's own SCF, if that had converged for this molecule."""
        return self._mf.make_rdm1() if self._mf.converged and not has_stale_orbitals(self._mf) else None

    @property
    def has_chosen_guess(self) -> bool:
        """Whether the user has asked for another start than PySCF's default."""
        return str(self._mf.init_guess).lower() != "minao"

    def guess(self) -> Array:
        """PySCF's starting density matrix."""
        return self.mean_field(chkfile=self._chkfile).get_init_guess(key=self._mf.init_guess)

    def density(self, mo_coeff: Array, mo_occ: Array) -> Array:
        return self._mf.make_rdm1(*self.by_spin(mo_coeff, mo_occ))

    def exported_density(self, mo_coeff: Array, mo_occ: Array) -> Array:
        """The same for the user's object. One of ROKS cannot read the orbitals of each spin that it would carry."""
        dm = self.density(mo_coeff, mo_occ)
        return np.asarray(dm) if self.spin_pure else dm

    def by_spin(self, mo_coeff: Array, mo_occ: Array) -> tuple[Array, Array]:
        """Orbitals that both spins share, in an unrestricted object's shape. Others stay as they are."""
        return by_spin(mo_coeff, mo_occ, self.nelec) if self.spin_pure and mo_occ.ndim == 1 else (mo_coeff, mo_occ)

    def check_occupations(self, mo_energy: Array, mo_coeff: Array, mo_occ: Array) -> list[str]:
        """Raise an error if the user's own rule would occupy other orbitals, and else return any notes on it."""
        return check_occupations(self._as_given(self._mf), mo_energy, mo_coeff, mo_occ)

    @property
    def has_spin_square(self) -> bool:
        return not (self.smearing or (self.kind is Kind.SPINOR and Lattice in self.terms))

    def spin_square(self, mo_coeff: Array, mo_occ: Array) -> tuple[float, float]:
        if not self.has_spin_square:
            raise ValueError("<S^2> is not defined with smearing, nor for spinors in a periodic cell")
        if self.kind is Kind.RESTRICTED:
            return 0.0, 1.0
        mo_coeff, mo_occ = self.by_spin(mo_coeff, mo_occ)
        square, multiplicity = self.mean_field(mo_coeff=mo_coeff, mo_occ=mo_occ).spin_square()
        if (cells := len(self.kpoints)) > 1:  # PySCF's is that of all cells; one has its share of the contamination
            spin = abs(self.nelec[0] - self.nelec[1]) / 2
            square = spin * (spin + 1) + (np.real(square) - cells * spin * (cells * spin + 1)) / cells
            multiplicity = np.sqrt(4 * square + 1)
        return float(np.real(square)), float(np.real(multiplicity))

    # Other methods made from it

    def moved(self, mol: Mole, purpose: str = "move to another geometry") -> MeanField:
        """A new object for this method on another molecule, with no integrals, grids or orbitals."""
        self._check_not_stale()
        mol = plain_molecule(mol)
        mf = self._as_given(self.mean_field(converged=False, mo_coeff=None, mo_occ=None))
        if same_molecule(mol, self.mol):
            own_integrals = mf._eri if "_eri" in self.term(Overrides).names else None
            return mf.reset(mol).set(_eri=own_integrals)
        if obstacle := self._obstacle():
            raise ValueError(f"this method cannot {purpose}: {obstacle}")
        mf = self.term(Overrides).remove_pinned(mf).reset(mol)
        if self._own_core is not None:
            Method(mf).check_followed(self)
        return mf

    def _moved_for_builds(self, mol: Mole) -> MeanField:
        return unrestricted(self.moved(mol)) if self.spin_pure else self.moved(mol)

    def fragment(self, atoms: Sequence[int], charge: int, spin: int) -> MeanField:
        """A new object for this method on some of the atoms, in the same surroundings."""
        cells = max(len(self.kpoints), 1)  # PySCF counts over the whole mesh
        alone = self.moved(part_of(self.mol, atoms, cells * charge, cells * spin), "serve a fragment")
        alone._nelec, alone.init_guess = None, "minao"  # what the user has set is for the whole
        alone.__dict__.pop("get_occ", None)
        alone.__dict__.update({"fix_spin": True} if self.smearing and self.kind is Kind.UNRESTRICTED else {})
        for term in self.terms.values():
            term.restrict(alone, atoms)
        return alone

    def for_atom(self, atom: Mole, radial: int, angular: int) -> Method:
        """The functional alone, without non-local correlation, on a grid of this size."""
        mf = self.term(Functional).for_atom(atom)
        mf.grids.atom_grid, mf.grids.prune = (radial, angular), None
        alone = self._with(mf)  # a fractionally occupied atom is not a state, so it skips the checks
        alone.kind = Kind.UNRESTRICTED if isinstance(mf, scf.uhf.UHF) else Kind.RESTRICTED
        alone.spin_pure = False
        alone.mol, alone.boundary, alone._own_core = atom, Boundary(), None
        return alone

    def on_grid(self, sizes: dict[str, tuple[int, int]]) -> Method:
        """With these radial and angular points for each label of an atom, and no non-local correlation."""
        return self._with(self.mean_field(grids=dft.Grids(self.mol).set(atom_grid=sizes), nlc=False))

    def with_fitting(self) -> Method:
        return self._with(density_fitted(self.mean_field()))

    def noncollinear(self) -> Method:
        """PySCF's GKS sees only the z component of the spin unless told otherwise. This method has been told."""
        if not self.semilocal:
            return self
        mf = self.mean_field()
        if mf.collinear.startswith("c") and "collinear" in mf._numint.__dict__:
            raise ValueError(
                "a moment off the z axis needs a noncollinear functional, but mf.collinear is set to 'col'; "
                "use 'ncol' or 'mcol'"
            )
        if mf.collinear.startswith("c"):
            mf.collinear = "ncol" if self.term(Functional).family == "LDA" else "mcol"
        if mf.collinear.startswith("m") and importlib.util.find_spec("mcfun") is None:
            raise ImportError(
                "a multicollinear functional needs mcfun: install splitopt with the 'noncollinear' extra. A GGA needs "
                'none with mf.collinear = "ncol", or in a job noncollinear = "local"'
            )
        return self._with(mf)

    def _with(self, mf: MeanField) -> Method:
        changed = copy.copy(self)
        changed._mf, changed.terms = mf, {kind: kind(mf) for kind in TERMS if kind is not Overrides and kind.is_in(mf)}
        changed.terms[Overrides] = self.terms[Overrides]
        return changed

    # Forces

    def gradient(
        self, mo_energy: Array, mo_coeff: Array, mo_occ: Array, grid_response: bool, electrons: Array | None = None
    ) -> Array:
        """dE/dR for these orbitals: PySCF's plain gradient, and what each term adds to it.

        `electrons` is the part from Coulomb, exchange and correlation, if that is known already.
        """
        overrides = self.term(Overrides)
        grid_response = grid_response and self.semilocal and not has_own_points(self._mf.grids)
        mf = self.mean_field(mo_energy=mo_energy, mo_coeff=mo_coeff, mo_occ=mo_occ, converged=True)
        overrides.remove_pinned(mf)
        if {"nuc_grad_method", "Gradients"} & set(overrides.names):
            total = forces.own_gradient(mf, grid_response)
        else:
            dm = np.asarray(mf.make_rdm1())
            additions = sum(term.gradient(dm) for term in self.terms.values())
            total = forces.own_gradient(forces.plain(mf), grid_response, electrons) + additions
        error = 0.0 if self.recognised else forces.slope_error(mf, total, self._moved_for_builds, grid_response)
        if error > forces.AGREEMENT:
            raise NotImplementedError(
                f"with {self.unrecognised_words}, PySCF's gradient is not the derivative of the energy: "
                f"it is {error:.1e} Eh/bohr from a difference"
            )
        return total

    @property
    def unrecognised_words(self) -> str:
        return " and ".join(term.words for term in self.terms.values() if not term.recognised)
