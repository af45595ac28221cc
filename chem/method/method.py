"""The one account of a mean-field object."""

from __future__ import annotations

import copy
import importlib.util
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyscf import dft, scf
from pyscf.scf import dispersion

from ..support.arrays import Array, MeanField, Mole
from .copies import private_copy, snapshot
from .fitting import density_fitted
from .kinds import Kind, kind_of
from .molecules import part_of

SETTINGS = ("functionals", "dispersion corrections", "solvents", "ECPs")


class Method:
    """A Hamiltonian at one geometry. It is read once: later changes to the user's object do not reach it."""

    def __init__(self, mf: MeanField) -> None:
        self.kind, self._mf, self._chkfile = kind_of(mf), snapshot(mf), mf.chkfile
        self.mol: Mole = self._mf.mol
        self.nelec = tuple(map(int, mf.nelec if self.kind is Kind.UNRESTRICTED else mf.mol.nelec))

    def mean_field(self, **attributes: Any) -> MeanField:
        """A new PySCF object for this method, which shares the integrals and grids that the user's had built."""
        return private_copy(self._mf).set(**attributes)

    @property
    def fitted(self) -> bool:
        return bool(getattr(self._mf, "with_df", None))

    @property
    def can_be_fitted(self) -> bool:
        return not self.fitted and not hasattr(self._mf, "with_solvent")

    @property
    def semilocal(self) -> bool:
        """Whether any of the energy is integrated on a grid."""
        return isinstance(self._mf, scf.hf.KohnShamDFT) and self._mf._numint._xc_type(self._mf.xc) != "HF"

    @property
    def has_fine_grid(self) -> bool:
        return self.semilocal and bool(self._mf.grids.level > 1 or self._mf.grids.atom_grid)

    @property
    def exact_exchange(self) -> float:
        """The largest share of exact exchange, at short or long range."""
        if not isinstance(self._mf, scf.hf.KohnShamDFT):
            return 1.0
        return float(max(map(abs, self._mf._numint.rsh_and_hybrid_coeff(self._mf.xc)[1:])))

    @property
    def functional_key(self) -> str:
        """Equal for two methods that give the same free atoms."""
        return str(dispersion.parse_dft(self._mf.xc)[0]) if isinstance(self._mf, scf.hf.KohnShamDFT) else "hf"

    def converged_density(self) -> Array | None:
        """The density matrix of the user's own SCF, if that had converged."""
        return self._mf.make_rdm1() if self._mf.converged else None

    @property
    def has_chosen_guess(self) -> bool:
        """Whether the user has asked for another start than PySCF's default."""
        return str(self._mf.init_guess).lower() != "minao"

    def guess(self) -> Array:
        """PySCF's starting density matrix."""
        return self.mean_field(chkfile=self._chkfile).get_init_guess(key=self._mf.init_guess)

    def density(self, mo_coeff: Array, mo_occ: Array) -> Array:
        return self._mf.make_rdm1(mo_coeff, mo_occ)

    def spin_square(self, mo_coeff: Array, mo_occ: Array) -> tuple[float, float]:
        if self.kind is Kind.RESTRICTED:
            return 0.0, 1.0
        square, multiplicity = self.mean_field(mo_coeff=mo_coeff, mo_occ=mo_occ).spin_square()
        return float(np.real(square)), float(np.real(multiplicity))

    def difference(self, other: Method) -> str | None:
        """What the two differ in, if anything."""
        triples = zip(SETTINGS, self._settings(), other._settings(), strict=True)
        return next((what for what, mine, theirs in triples if mine != theirs), None)

    def _settings(self) -> tuple[object, ...]:
        mf = self._mf
        functional = mf._numint.libxc.parse_xc(mf.xc) if hasattr(mf, "xc") else "hf"
        solvent = getattr(mf, "with_solvent", None)
        return repr(functional), mf.disp, (type(solvent), getattr(solvent, "eps", None)), mf.mol._ecp

    def moved(self, mol: Mole) -> MeanField:
        """A new object for this method at another geometry, with no integrals, grids or orbitals."""
        return self.mean_field(converged=False, mo_coeff=None, mo_occ=None).reset(mol)

    def fragment(self, atoms: Sequence[int], charge: int, spin: int) -> MeanField:
        """A new object for this method on some of the atoms."""
        alone = self.moved(part_of(self.mol, atoms, charge, spin))
        alone._nelec = None  # counts set by hand are those of the whole
        return alone

    def for_atom(self, atom: Mole, radial: int, angular: int) -> Method:
        """The functional alone, spin-restricted and without non-local correlation, on a grid of this size."""
        mf = dft.rks.RKS(atom, xc=self.functional_key).set(nlc=False)
        mf.grids.atom_grid, mf.grids.prune = (radial, angular), None
        alone = self._with(mf)  # a fractionally occupied atom is not a state, so it skips the checks
        alone.kind, alone.mol = Kind.RESTRICTED, atom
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
                "Moment needs a noncollinear functional, but mf.collinear is set to 'col'; use 'ncol' or 'mcol'"
            )
        if mf.collinear.startswith("c"):
            mf.collinear = "ncol" if mf._numint._xc_type(mf.xc) == "LDA" else "mcol"
        if mf.collinear.startswith("m") and importlib.util.find_spec("mcfun") is None:
            raise ImportError("a noncollinear GGA needs mcfun: install splitopt with the 'noncollinear' extra")
        return self._with(mf)

    def _with(self, mf: MeanField) -> Method:
        changed = copy.copy(self)
        changed._mf = mf
        return changed

    def check_gradient(self) -> None:
        if self.kind is Kind.SPINOR:
            raise NotImplementedError("PySCF has no nuclear gradients for GKS or GHF")

    def gradient(self, mo_energy: Array, mo_coeff: Array, mo_occ: Array, grid_response: bool) -> Array:
        """PySCF's nuclear gradient for these orbitals."""
        own = self.mean_field(mo_energy=mo_energy, mo_coeff=mo_coeff, mo_occ=mo_occ, converged=True).nuc_grad_method()
        own.mol = own.mol.copy(deep=False).set(symmetry=False)  # the state need not have the symmetry of its nuclei
        if hasattr(own, "grid_response"):
            own.grid_response = grid_response
        return np.asarray(own.kernel())
