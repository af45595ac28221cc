"""What a method cannot do. Each check raises an error that names the cause, before any long computation."""

from abc import ABC, abstractmethod
from typing import Self, TypeVar

import numpy as np
from pyscf import scf
from scipy.spatial import KDTree

from ..support.arrays import Array, MeanField, Mole, same
from .kinds import Kind
from .molecules import same_molecule
from .terms import Functional, Lattice, NonLocalCorrelation, Overrides, Smearing, Solvent, Term

Known = TypeVar("Known", bound=Term)

SAME_PLACE = 1e-5  # bohr; PySCF has no energy for nuclei that are closer


class Refusals(ABC):
    """The checks of `Method`, which is its only subclass and sets these attributes."""

    kind: Kind
    mol: Mole
    terms: dict[type[Term], Term]
    _mf: MeanField
    _own_core: Array | None  # what the user's own get_hcore gave
    _was_stale: bool  # whether the molecule had changed since the user's object made its integrals

    @property
    @abstractmethod
    def fits_the_mesh(self) -> bool: ...

    def term(self, kind: type[Known]) -> Known:
        found = self.terms[kind]
        assert isinstance(found, kind)
        return found

    def check_ready(self) -> None:
        """Raise an error unless it can be solved as it stands."""
        self._check_positions()
        overrides = self.term(Overrides)
        if "get_ovlp" in overrides.names:
            self.check_isolated("an object's own get_ovlp is")
            overlap = np.kron(np.eye(2 if self.kind is Kind.SPINOR else 1), scf.hf.get_ovlp(self.mol))
            if not same(np.asarray(self._mf.get_ovlp(self.mol)), overlap):
                raise ValueError("the object's own get_ovlp is not supported by CDFT, whose weights need the true AOs")
        if self.kind is Kind.SPINOR and isinstance(self._mf, scf.hf.KohnShamDFT) and "get_veff" not in overrides.names:
            if any(self.term(Functional).exchange[1:]):
                self.check_isolated("a hybrid functional with noncollinear spins is")
            if NonLocalCorrelation in self.terms:
                self.check_isolated("non-local correlation with noncollinear spins is")
        self._check_not_stale()

    def check_isolated(self, what: str) -> None:
        """Refuse, in a cell, what only a molecule has."""
        if Lattice in self.terms:
            raise ValueError(f"{what} not supported in a periodic cell")

    def continuum(self, optical: float) -> Solvent:
        """Its solvent, or an error if that cannot have this optical dielectric constant."""
        if Solvent not in self.terms or not self.term(Solvent).recognised:
            raise ValueError("optical_dielectric needs states in an implicit solvent (PCM, SMD or ddCOSMO)")
        if not 1 <= optical <= (static := self.term(Solvent).dielectric):
            raise ValueError(f"optical_dielectric must lie between 1 and the static one, {static:g}, not {optical:g}")
        return self.term(Solvent)

    def check_determinant(self, what: str) -> None:
        """Refuse, with smearing, what only a single determinant has."""
        if Smearing in self.terms:
            raise ValueError(f"{what} a single determinant, which smearing does not give")

    def _check_positions(self) -> None:
        positions = self.mol.atom_coords()
        for atom in np.flatnonzero(~np.isfinite(positions).all(axis=1))[:1]:
            raise ValueError(f"the coordinates of atom {atom} are not finite")
        nuclei = np.flatnonzero(self.mol.atom_charges())
        for i, j in sorted(KDTree(positions[nuclei]).query_pairs(SAME_PLACE))[:1]:
            raise ValueError(f"atoms {nuclei[i]} and {nuclei[j]} overlap: they are in the same place")

    def _check_not_stale(self) -> None:
        if self._was_stale and (obstacle := self._obstacle()):
            raise ValueError(f"the molecule has changed since mf made its integrals, and {obstacle}")

    def check_followed(self, earlier: Self) -> None:
        """Raise an error if the molecule has changed since `earlier`, and code of the user's own may not have."""
        if same_molecule(self.mol, earlier.mol):
            return
        left_behind = self.term(Overrides).pinned_since(earlier.term(Overrides))
        if self._own_core is not None and earlier._own_core is not None:  # here the matrix itself tells
            same_overlap = same(scf.hf.get_ovlp(self.mol), scf.hf.get_ovlp(earlier.mol))
            followed = same_overlap or not np.array_equal(self._own_core, earlier._own_core)
            left_behind = left_behind - {"get_hcore"} if followed else left_behind | {"get_hcore"}
        if left_behind:
            raise ValueError(
                f"the molecule has changed, but the object's own {' and '.join(sorted(left_behind))} has not"
            )
        self._was_stale = False

    def check_gradient(self) -> None:
        if self.kind is Kind.SPINOR and Lattice not in self.terms:
            raise NotImplementedError("PySCF has no nuclear gradients for GKS or GHF")
        if Lattice in self.terms and not self.fits_the_mesh:
            raise NotImplementedError(
                "in a periodic cell, forces need a semilocal functional on the uniform mesh: no exact exchange, "
                "Gaussian fitting, non-local correlation or code of your own"
            )
        if obstacle := self._obstacle():
            raise NotImplementedError(f"this method has no nuclear gradient: {obstacle}")

    def _obstacle(self) -> str | None:
        """Why it cannot serve another geometry, if it cannot."""
        return next(filter(None, (term.obstacle() for term in self.terms.values())), None)
