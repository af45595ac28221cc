"""Occupation rules of the user's own, such as PySCF's add-ons `mom_occ` and `frac_occ`.

The solver never calls one. A state is an answer only if the rule would have occupied the same orbitals.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyscf import scf

from ..support.arrays import Array, MeanField
from .copies import private_copy
from .terms.overrides import replaced_methods


def check_occupations(mf: MeanField, mo_energy: Array, mo_coeff: Array, mo_occ: Array) -> list[str]:
    """Raise an error if the rule would occupy other orbitals. If it would share out degenerate ones, return a note."""
    if "get_occ" not in dict(replaced_methods(mf)):
        return []
    rule = private_copy(mf).set(mo_energy=mo_energy, mo_coeff=mo_coeff, mo_occ=mo_occ).get_occ
    name = getattr(rule, "__qualname__", "a function").split(".<locals>")[0]
    with _leaving_captured_objects(rule):
        if_degenerate = np.asarray(rule(_without_gap(mo_energy, mo_occ), mo_coeff.copy()))
        wanted = np.asarray(rule(mo_energy.copy(), mo_coeff.copy()))
    if wanted.shape != mo_occ.shape or not np.allclose(wanted, mo_occ):
        raise ValueError(
            f"the object's own get_occ ({name}) would not occupy the orbitals of the state that was found. CDFT has "
            "whole occupations and a fixed spin; for an excited state, pass its density as dm0 with keep_state=True"
        )
    if np.isin(if_degenerate, mo_occ).all():
        return []
    return [
        f"The object's own get_occ ({name}) shares electrons among degenerate orbitals, but this state has whole "
        "occupations. If a shell is partly filled, PySCF's own SCF finds another state. Smearing gives fractions."
    ]


def _without_gap(mo_energy: Array, mo_occ: Array) -> Array:
    """The levels, with the empty ones of each spin brought down to the highest occupied one."""
    highest = np.where(mo_occ > 0, mo_energy, mo_energy.min()).max(axis=-1, keepdims=True)
    return np.where(mo_occ > 0, mo_energy, highest)


@contextmanager
def _leaving_captured_objects(rule: Any) -> Iterator[None]:
    """An add-on writes to the user's object, and logs through it."""
    cells = getattr(rule, "__closure__", None) or ()
    saved = [(cell.cell_contents, dict(vars(cell.cell_contents))) for cell in cells if _holds_mean_field(cell)]
    try:
        for mf, _ in saved:
            mf.verbose, mf.scf_summary = 0, {}
        yield
    finally:
        for mf, attributes in saved:
            vars(mf).clear()
            vars(mf).update(attributes)


def _holds_mean_field(cell: Any) -> bool:
    try:
        return isinstance(cell.cell_contents, scf.hf.SCF)
    except ValueError:  # a variable that was never assigned
        return False
