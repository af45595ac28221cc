"""Estimates of memory, in MB, and who gets it. As in PySCF, `max_memory` is for the whole process."""

import numpy as np
from pyscf import df, lib

from ....method import Kind, Method
from .builder import Storage, auxiliary_basis, fitting
from .fit import EXACT, ROUGH, Accuracy
from .fitted import stored_integrals
from .pairs import Pairs

SOLVER_MATRICES = 180  # the secant memory, its working copies and the Fock builds' own matrices, for each spin
BLOCKS = {Kind.RESTRICTED: 1, Kind.UNRESTRICTED: 2, Kind.SPINOR: 8}  # real matrices over the AOs in one Y
PROGRAM = 300  # MB that Python and its libraries take
RESERVE = 0.1  # the share of max_memory left for working arrays


def solver_memory(method: Method) -> float:
    return 8e-6 * SOLVER_MATRICES * BLOCKS[method.kind] * int(method.mol.nao) ** 2


def integral_memory(method: Method, accuracy: Accuracy = EXACT) -> float:
    """What the two-electron integrals will add, if they are kept."""
    mf, mol = method.mean_field(), method.mol
    if not method.fitted:
        return 0.0 if mf._eri is not None else 1e-6 * (int(mol.nao) * (int(mol.nao) + 1)) ** 2
    if not isinstance(fitting(mf), df.DF):
        return 0.0
    operators = [omega for omega in {0.0, *method.exchange_operator} if stored_integrals(mf.with_df, omega) is None]
    depth = int(auxiliary_basis(mol, mf.with_df.auxbasis).nao)
    values = np.dtype(accuracy.dtype).itemsize * depth * len(Pairs.overlapping(mol, accuracy.overlap))
    return 1e-6 * len(operators) * (values + 8 * depth**2)


def cheap_exchange_memory(method: Method) -> float:
    """Its auxiliary basis is seldom larger than the basis."""
    return 4e-6 * int(method.mol.nao) * len(Pairs.overlapping(method.mol, ROUGH.overlap)) * bool(method.exact_exchange)


def stored_memory(method: Method, model: Method | None) -> float:
    """That of all integrals, where there is room for them."""
    rough = integral_memory(model, ROUGH) if model is not None and model.fitted and not method.fitted else 0.0
    return integral_memory(method) + rough + cheap_exchange_memory(method)


def plan(method: Method, model: Method | None, max_memory: float) -> tuple[Storage, Storage, float]:
    """Where the integrals of a method and of its surrogate go, and what is then left for AO values.

    Exact integrals that do not fit are recomputed, and fitted ones are read from a file. The surrogate, which is built
    more often, then has rough ones of its own. That changes the steps of a run, so it depends on `max_memory` alone.
    Only the AO values, which are the same whether kept or recomputed, yield to the memory that is in use.
    """
    free = (1 - RESERVE) * max_memory - PROGRAM - solver_memory(method) - cheap_exchange_memory(method)
    size, rough = integral_memory(method), Storage()
    if model is not None and model.fitted and (size > free or not method.fitted):
        own = integral_memory(model, ROUGH)
        rough = Storage(accuracy=ROUGH, on_disk=own > free)
        free -= 0.0 if rough.on_disk else own
    exact = Storage(on_disk=size > free)
    free -= 0.0 if exact.on_disk else size
    return exact, rough, max(0.0, free + PROGRAM - lib.current_memory()[0])
