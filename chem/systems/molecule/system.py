"""All that depends on the geometry and the method but not on the constraints, so that many states can share it."""

import importlib.util
import math
from functools import cached_property
from typing import Any

from pyscf import lib, scf

import splitopt as so

from ...support.arrays import Array, MeanField
from ..space import Space
from .fock import FockBuilder
from .fock.builder import private_copy, snapshot
from .fock.coarse import COARSE_CUTOFF, coarse_model, has_coarse_model
from .fock.memory import cache_budget, exact_exchange, integral_memory, solver_memory

SEMILOCAL_GAP = 0.12  # Eh; a semilocal functional splits a degenerate shell by less than this
EXCHANGE_GAP = 0.8  # Eh; what full exact exchange adds to that


def check_supported(mf: MeanField) -> None:
    if not isinstance(mf, scf.hf.SCF):
        raise TypeError(f"mf must be a PySCF mean-field object such as RKS or UKS, not {type(mf).__name__}")
    mixins = [kind.__name__ for kind in type(mf).__mro__]
    refused = {
        "periodic cells are": hasattr(mf.mol, "lattice_vectors"),
        "ROKS and ROHF (use UKS or UHF) are": isinstance(mf, scf.rohf.ROHF),
        "smearing is": any("Smearing" in name for name in mixins) and getattr(mf, "sigma", None),
        "seminumerical exchange (SGX; use density_fit) is": any("SGX" in name for name in mixins),
        f"{type(mf).__name__} is": not isinstance(mf, scf.hf.RHF | scf.uhf.UHF | scf.ghf.GHF),
        "a restricted object with unpaired electrons (use UKS or UHF) is": isinstance(mf, scf.hf.RHF) and mf.mol.spin,
        "an implicit solvent with GKS or GHF is": isinstance(mf, scf.ghf.GHF) and hasattr(mf, "with_solvent"),
        "fixing occupations by irrep_nelec is": getattr(mf, "irrep_nelec", None),
    }
    for what, found in refused.items():
        if found:
            raise ValueError(f"{what} not supported by CDFT")


def noncollinear(mf: MeanField) -> MeanField:
    """PySCF's GKS sees only the z component of the spin unless told otherwise. Tell it, on a copy."""
    if not isinstance(mf, scf.hf.KohnShamDFT) or mf._numint._xc_type(mf.xc) == "HF":
        return mf
    if mf.collinear.startswith("c") and "collinear" in mf._numint.__dict__:
        raise ValueError(
            "Moment needs a noncollinear functional, but mf.collinear is set to 'col'; use 'ncol' or 'mcol'"
        )
    if mf.collinear.startswith("c"):
        mf = private_copy(mf)
        mf.collinear = "ncol" if mf._numint._xc_type(mf.xc) == "LDA" else "mcol"
    if mf.collinear.startswith("m") and importlib.util.find_spec("mcfun") is None:
        raise ImportError("a noncollinear GGA needs mcfun: install splitopt with the 'noncollinear' extra")
    return mf


class System:
    """`fast=False` uses PySCF's own Fock build and no coarse model."""

    def __init__(self, mf: MeanField, max_memory: float, fast: bool = True) -> None:
        self.mf, self.max_memory, self.fast = snapshot(mf), max_memory, fast
        self.mol, self.mf_chkfile = self.mf.mol, mf.chkfile  # for init_guess="chk"; nothing writes to it
        self.space = Space(mf)
        self.has_coarse_model = fast and has_coarse_model(mf)
        self.weight_cache: dict[str, dict[Any, Array]] = {}
        self.ground_state: so.Result | None = None

    @property
    def saddle_gap(self) -> float:
        """A saddle needs a gap below the exchange interaction of an electron with its hole."""
        return SEMILOCAL_GAP + EXCHANGE_GAP * exact_exchange(self.mf)

    @cached_property
    def _builders(self) -> tuple[FockBuilder, FockBuilder]:
        """The exact and the coarse build. Memory goes to the integrals, then the coarse grid, then the fine."""
        if not self.has_coarse_model:
            return (FockBuilder(self.mf, self.max_memory, cache_budget([self.mf], self.max_memory), self.fast),) * 2
        rough = coarse_model(self.mf)
        budget = cache_budget([self.mf, rough], self.max_memory)
        coarse = FockBuilder(rough, self.max_memory, budget, cutoff=COARSE_CUTOFF)
        exact = FockBuilder(self.mf, self.max_memory, budget - coarse.megabytes)
        coarse.share_integrals(exact)
        return exact, coarse

    @property
    def fock(self) -> FockBuilder:
        return self._builders[0]

    def energy(self, y: Any) -> tuple[float, Any]:
        """The objective: one Fock build."""
        energy, fock = self.fock(self.space.density(y))
        return energy, self.space.gradient(fock)

    def coarse_energy(self, y: Any) -> tuple[float, Any]:
        energy, fock = self._builders[1](self.space.density(y))
        return energy, self.space.gradient(fock)

    def memory(self) -> tuple[float, float]:
        """In MB: the least that a run needs, and what it would use if it could keep everything."""
        models = [self.mf, coarse_model(self.mf)] if self.has_coarse_model else [self.mf]
        needed = lib.current_memory()[0] + solver_memory(self.mf)
        caches = sum(FockBuilder(mf, self.max_memory, math.inf).megabytes for mf in models)
        return needed, needed + caches + integral_memory(models, math.inf)

    def release(self) -> None:
        """Free the integrals and AO values. They are rebuilt if needed again."""
        self.__dict__.pop("_builders", None)
