"""Estimates of memory, in MB. As in PySCF, `max_memory` is for the whole process."""

from collections.abc import Sequence

from pyscf import df, lib

from ....method import Kind, Method
from ....support.arrays import MeanField
from .builder import fitting

SOLVER_MATRICES = 130  # the secant memory and its working copies, for each spin
BLOCKS = {Kind.RESTRICTED: 1, Kind.UNRESTRICTED: 2, Kind.SPINOR: 8}  # real matrices over the AOs in one Y
RESERVE = 0.1  # the share of max_memory left for working arrays


def solver_memory(method: Method) -> float:
    return 8e-6 * SOLVER_MATRICES * BLOCKS[method.kind] * int(method.mol.nao) ** 2


def integral_memory(models: Sequence[Method], available: float) -> float:
    """What the two-electron integrals will add. Those that do not fit are recomputed, or kept on disk."""
    distinct = {model.fitted: model for model in models}
    return sum(_integrals(model.mean_field(), available) for model in distinct.values())


def _integrals(mf: MeanField, available: float) -> float:
    pairs = int(mf.mol.nao) * (int(mf.mol.nao) + 1) / 2
    if not fitting(mf):
        size = 0.0 if mf._eri is not None else 4e-6 * pairs**2
    elif not isinstance(mf.with_df, df.DF) or mf.with_df._cderi is not None:
        size = 0.0
    else:
        ranges = 2 if hasattr(mf, "xc") and mf._numint.rsh_and_hybrid_coeff(mf.xc)[0] else 1
        size = 8e-6 * ranges * pairs * df.make_auxmol(mf.mol, mf.with_df.auxbasis).nao
    return size if size < available else 0.0


def cache_budget(models: Sequence[Method], max_memory: float) -> float:
    """What is left for AO values, once the solver and the integrals of these models are provided for."""
    available = max_memory - lib.current_memory()[0]
    return max(0.0, available - RESERVE * max_memory - solver_memory(models[0]) - integral_memory(models, available))
