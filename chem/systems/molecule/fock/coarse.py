"""The cheap model of a method: a coarse grid, fitted integrals, and no non-local correlation."""

from ....method import Method
from ....method.molecules import element

COARSE_CUTOFF = 1e-5  # for AO values; well below the coarse grid's own error
FITTING_FROM = 110  # basis functions; below this, exact integrals in memory are as fast as fitted ones
GRIDS = {2: (18, 50), 10: (28, 110), 18: (36, 110), 118: (45, 194)}  # radial and angular points, up to each element


def coarse_model(method: Method) -> Method | None:
    """None where nothing would be gained."""
    mol, rough = method.mol, method
    if method.has_fine_grid:
        rough = rough.on_grid({mol.atom_symbol(i): _size(element(mol, i)) for i in range(mol.natm)})
    if method.can_be_fitted and mol.nao >= FITTING_FROM:
        rough = rough.with_fitting()
    return None if rough is method else rough


def _size(number: int) -> tuple[int, int]:
    return next(size for last, size in GRIDS.items() if number <= last)
