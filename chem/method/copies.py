"""Copies of a mean-field object, whose use changes nothing in the user's own."""

import copy
from typing import Any

from pyscf import dft

from ..support.arrays import MeanField

PARTS = ("grids", "nlcgrids", "with_df", "with_solvent", "with_x2c", "_numint")


def private_copy(mf: MeanField) -> MeanField:
    """A copy that shares the integrals and grids already built, and whose use changes nothing in the original."""
    private = mf.undo_soscf() if hasattr(mf, "undo_soscf") else mf.copy()  # that wrapper holds a second object
    private.verbose, private.chkfile, private.scf_summary, private._opt = 0, None, {}, {None: None}
    for name in PARTS:
        if mf.__dict__.get(name) is not None:
            setattr(private, name, _shallow_copy(getattr(mf, name)))
    return private


def snapshot(mf: MeanField) -> MeanField:
    """A private copy with a molecule of its own, so that later changes to the original do not reach it."""
    private, mol = private_copy(mf), mf.mol.copy()
    attenuated = getattr(getattr(private, "with_df", None), "_rsh_df", {})  # long-range integrals
    attenuated.update({omega: _shallow_copy(part) for omega, part in attenuated.items()})
    for part in (private, *(private.__dict__.get(name) for name in PARTS), *attenuated.values()):
        if "mol" in getattr(part, "__dict__", ()):
            part.__dict__["mol"] = mol
    return private


def _shallow_copy(part: Any) -> Any:
    clone = object.__new__(type(part))
    for name, value in part.__dict__.items():
        clone.__dict__[name] = copy.copy(value) if isinstance(value, dict | dft.gen_grid.Grids) else value
    if hasattr(clone, "verbose"):
        clone.verbose = 0
    if hasattr(clone, "_cderi_to_save"):  # new integrals must not go into the original's file
        clone._cderi_to_save = None
    return clone
