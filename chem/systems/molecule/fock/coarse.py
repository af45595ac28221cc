"""The cheap model of a mean-field object: a coarse grid, fitted integrals, and no non-local correlation."""

from pyscf import dft, scf
from pyscf.data import elements

from ....support.arrays import MeanField
from .builder import fitting, private_copy
from .fitted import density_fitted

COARSE_CUTOFF = 1e-5  # for AO values; well below the coarse grid's own error
FITTING_FROM = 110  # basis functions; below this, exact integrals in memory are as fast as fitted ones
GRIDS = {2: (18, 50), 10: (28, 110), 18: (36, 110), 118: (45, 194)}  # radial and angular points, up to each element


def has_coarse_model(mf: MeanField) -> bool:
    return _gains_from_grid(mf) or _gains_from_fitting(mf)


def coarse_model(mf: MeanField) -> MeanField:
    rough = private_copy(mf)
    if _gains_from_grid(mf):
        rough.grids, rough.nlc = dft.Grids(mf.mol), False
        rough.grids.atom_grid = {label: _size(label) for label in map(mf.mol.atom_symbol, range(mf.mol.natm))}
    return density_fitted(rough) if _gains_from_fitting(mf) else rough


def _size(label: str) -> tuple[int, int]:
    number = elements.charge(elements._std_symbol_without_ghost(label))
    return next(size for last, size in GRIDS.items() if number <= last)


def _gains_from_grid(mf: MeanField) -> bool:
    semilocal = isinstance(mf, scf.hf.KohnShamDFT) and mf._numint._xc_type(mf.xc) != "HF"
    return semilocal and bool(mf.grids.level > 1 or mf.grids.atom_grid)


def _gains_from_fitting(mf: MeanField) -> bool:
    return not fitting(mf) and mf.mol.nao >= FITTING_FROM and not hasattr(mf, "with_solvent")
