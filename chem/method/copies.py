"""Copies of a mean-field object, whose use changes nothing in the user's own."""

import copy
from types import CellType, FunctionType, MethodType
from typing import Any

from pyscf import dft, lib

from ..support.arrays import MeanField

PARTS = ("grids", "nlcgrids", "second_grids", "with_df", "with_solvent", "with_x2c", "_numint", "rsjk")
OF_THE_ENERGY = ("with_df", "only_dfj", "grids", "nlcgrids")  # a second-order wrapper has its own, for the Hessian


def private_copy(mf: MeanField) -> MeanField:
    """A copy that shares the integrals and grids already built."""
    private = _without_newton(mf) if hasattr(mf, "undo_soscf") else mf.copy()
    if hasattr(private, "undo_df") and not private.with_df:  # fitting has been switched off
        private = private.undo_df()
    private.verbose, private.chkfile, private.scf_summary, private._opt = 0, None, {}, {None: None}
    for name in PARTS:
        if vars(private).get(name) is not None:
            setattr(private, name, _shallow_copy(vars(private)[name]))
    return _rebound(private, mf)


def snapshot(mf: MeanField) -> MeanField:
    """A private copy with its own molecule and lists, so that later changes to the original do not reach it."""
    private, mol = private_copy(mf), mf.mol.copy()
    for name in vars(private).keys() & {"U_idx", "U_val", "alpha", "mm_mol"}:
        setattr(private, name, mf.mm_mol.copy() if name == "mm_mol" else copy.deepcopy(getattr(mf, name)))
    long_range = getattr(getattr(private, "with_df", None), "_rsh_df", {})
    long_range.update({omega: _shallow_copy(part) for omega, part in long_range.items()})
    for part in (private, *(vars(private).get(name) for name in PARTS), *long_range.values()):
        for name in {"mol", "cell"} & set(getattr(part, "__dict__", ())):
            part.__dict__[name] = mol
    return private


def without_mixin(mf: MeanField, mixin: type) -> MeanField:
    """A view of the object, which shares all its parts."""
    return with_class(mf, lib.drop_class(type(mf), mixin)) if isinstance(mf, mixin) else mf


def with_class(mf: MeanField, kind: type) -> MeanField:
    """A view of the object as one of another class."""
    for owner in kind.__mro__:
        if "__name_mixin__" in vars(owner):
            _adopt_methods(owner)
    return _rebound(lib.view(mf, kind), mf)


def with_outermost(mf: MeanField, mixin: type) -> MeanField:
    """A view in which the mixin's methods come first. PySCF's own wrappers hide some methods of those inside them."""
    inner = without_mixin(mf, mixin)
    return _rebound(lib.set_class(lib.view(inner, type(inner)), (mixin, type(inner))), inner)


def newton_notes(mf: MeanField) -> list[str]:
    if not hasattr(mf, "undo_soscf") or getattr(mf, "xc", None) == getattr(mf._scf, "xc", None):
        return []
    return [f"mf.xc = {mf.xc!r} was set after newton(). CDFT uses it, but PySCF's own energy is {mf._scf.xc!r}'s."]


def _adopt_methods(owner: type) -> None:
    """To take a class from under a user's subclass, PySCF copies the subclass. `super()` must then mean the copy."""
    for name, method in list(vars(owner).items()):
        if not isinstance(method, FunctionType) or "__class__" not in method.__code__.co_freevars:
            continue
        cells = dict(zip(method.__code__.co_freevars, method.__closure__ or (), strict=True))
        if cells["__class__"].cell_contents not in owner.__mro__:
            cells["__class__"] = CellType(owner)
            own = FunctionType(method.__code__, method.__globals__, name, method.__defaults__, tuple(cells.values()))
            own.__kwdefaults__ = method.__kwdefaults__
            setattr(owner, name, own)


def _without_newton(mf: MeanField) -> MeanField:
    plain, inner = mf.undo_soscf(), mf._scf
    vars(plain).update({name: vars(inner)[name] for name in OF_THE_ENERGY if name in vars(inner)})
    return plain


def _shallow_copy(part: Any) -> Any:
    clone = object.__new__(type(part))
    for name, value in part.__dict__.items():
        clone.__dict__[name] = copy.copy(value) if isinstance(value, dict | dft.gen_grid.Grids) else value
    if hasattr(clone, "verbose"):
        clone.verbose = 0
    if hasattr(clone, "_cderi_to_save"):  # new integrals must not go into the original's file
        needs_a_file = hasattr(clone, "cell")
        clone._cderi_to_save = lib.NamedTemporaryFile(dir=lib.param.TMPDIR) if needs_a_file else None
        clone._vjopt = None
        if needs_a_file and clone._cderi is not None:  # the file that it reads lasts as long as its handle
            clone._handle = getattr(part, "_handle", part._cderi_to_save)
    return _rebound(clone, part)


def _rebound(clone: Any, original: Any) -> Any:
    """Functions that the user has bound to the original now act on the clone."""
    for name, value in vars(clone).items():
        if isinstance(value, MethodType) and value.__self__ is original:
            vars(clone)[name] = MethodType(value.__func__, clone)
    return clone
