"""Code of the user's own in the Hamiltonian: methods replaced on an object or in a subclass, and its own integrals.

A subclass's method sees the object that it is called on, so it follows a move. So does a function that is given the
molecule and holds nothing else. Any other function set on the object stays behind: it is pinned to its geometry.
"""

import inspect
import math
import re
from collections.abc import Iterator
from functools import cached_property
from numbers import Number
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ...support.arrays import Array, MeanField
from ..copies import PARTS, private_copy
from ..staleness import has_own_integrals
from .base import Term, alike

KNOWN_MODULES = re.compile(
    r"builtins|chem\.method\..*|pyscf\.(lib|gto|scf|soscf|dft|df|x2c|qmmm|pbc)(\..*)?"
    r"|pyscf\.solvent\.(_attach_solvent|pcm|smd|ddcosmo|ddpcm)"
)
# Methods that start, steer, save or analyse an SCF, or that lay out a grid. None enters the energy of a density.
HARMLESS = re.compile(
    r"__\w+__|_?eigh?|DIIS|kernel|scf|run|build|reset|_finalize|(pre|post)_kernel|callback|get_grad|get_occ|_is_mem_enough"
    r"|check_\w+|dump_\w+|\w*init_guess\w*|analyze|mulliken\w+|dip_moment|spin_square|stability|canonicalize"
    r"|gen_response|Hessian|prune|radi_method|radii_adjust|becke_scheme"
)
POINTWISE = re.compile(r"_numint\.(eval_xc\w*|_xc_type|\w+_coeff|is_\w+)")  # as from define_xc_; they see no geometry
GIVEN_THE_MOLECULE = {"get_hcore", "get_ovlp", "get_veff", "get_jk", "get_j", "get_k"}
LIBRARIES = re.compile(r"(pyscf|numpy|scipy)\b")
ONE_ELECTRON = {"get_hcore", "get_ovlp", "energy_nuc", "mol.energy_nuc", "mol.enuc", "nuc_grad_method", "Gradients"}


class Overrides(Term):
    plural = "code of their own"

    def __init__(self, mf: MeanField) -> None:
        super().__init__(mf)
        found = list(_overrides(mf))
        self.names = sorted({name for name, _ in found})
        self.pinned = sorted({name for name, pinned in found if pinned and not POINTWISE.fullmatch(name)})

    @staticmethod
    def is_in(mf: MeanField) -> bool:
        return True

    @property
    def recognised(self) -> bool:
        return not self.names

    @property
    def rigid(self) -> bool:
        return all(map(POINTWISE.fullmatch, self.names))

    @property
    def in_potential(self) -> bool:
        """Whether the two-electron potential is built in a way of the user's own, which a faster build might miss."""
        return not all(name in ONE_ELECTRON or POINTWISE.fullmatch(name) for name in self.names)

    @property
    def attraction(self) -> float:
        """Nothing is known of a potential or a functional of the user's own."""
        return 0.0 if set(self.names) <= ONE_ELECTRON else math.inf

    @property
    def words(self) -> str:
        return f"the object's own {' and '.join(self.names)}"

    @cached_property
    def changes_nothing(self) -> bool:
        """Whether the pinned functions only pass on, count or store what PySCF computes, so that they may be dropped.

        A change to the energy alone could be a restraint that happens to vanish here, so it never counts as nothing.
        """
        if not self.pinned or any(re.search(r"energy|^mol\.|_eri|Gradients|nuc_grad", name) for name in self.pinned):
            return False
        own, standard = private_copy(self.mf), self.remove_pinned(private_copy(self.mf))
        dm = standard.get_init_guess(key="1e")
        return alike(*(energy_and_fock(mf, core_hamiltonian(mf), dm) for mf in (own, standard)))

    def settings(self) -> Any:
        return None  # code cannot be compared, so energies are

    def attributes(self) -> dict[str, Any]:
        """The numbers that the user's code may read from the object."""
        standard = {key for kind in _known_classes(self.mf) for key in vars(kind).get("_keys", ())}
        own = {name: value for name, value in vars(self.mf).items() if name not in standard and name[0] != "_"}
        return {name: value for name, value in own.items() if isinstance(value, Number | np.ndarray | tuple | list)}

    def obstacle(self) -> str | None:
        if not self.pinned or self.changes_nothing:
            return None
        return (
            f"its own {' and '.join(self.pinned)} was set for one geometry. Put such code in a subclass that uses "
            "self.mol, or for a uniform field use chem.electric_field"
        )

    def pinned_since(self, earlier: "Overrides") -> set[str]:
        """What was pinned to the earlier geometry, and has not been set again."""
        if earlier.obstacle() is None:
            return set()
        return {
            name for name in earlier.pinned if name in vars(self.mf) and vars(self.mf)[name] is vars(earlier.mf)[name]
        }

    def remove_pinned(self, mf: MeanField) -> MeanField:
        """Take the pinned functions off a private copy. What is pinned to the molecule, and integrals, stay."""
        for name in self.pinned:
            part, _, attribute = name.rpartition(".")
            if part != "mol" and name != "_eri":
                delattr(getattr(mf, part) if part else mf, attribute)
        return mf


def core_hamiltonian(mf: MeanField) -> Array:
    """PySCF passes the molecule, but a user's function need not take it."""
    return np.array(mf.get_hcore(mf.mol) if inspect.signature(mf.get_hcore).parameters else mf.get_hcore())


def energy_and_fock(mf: MeanField, core: Array, dm: Array) -> tuple[float, Array]:
    """The object's own Fock build. Solvents and dispersion enter through the last two calls."""
    mf = mf.undo_smearing() if hasattr(mf, "undo_smearing") else mf  # whose energy_tot leaves out dispersion
    potential = mf.get_veff(mf.mol, dm)
    return float(np.real(mf.energy_tot(dm, core, potential))), np.asarray(mf.get_fock(core, None, potential, dm))


def replaced_methods(part: Any) -> Iterator[tuple[str, bool]]:
    """The methods of PySCF that have been replaced, each with whether it is pinned."""
    known = _known_classes(part)

    def is_pyscfs(name: str) -> bool:
        return any(callable(getattr(kind, name, None)) for kind in known)

    for kind in set(type(part).__mro__) - set(known):
        yield from ((name, False) for name in vars(kind) if is_pyscfs(name))
    for name, value in vars(part).items():
        if callable(value) and callable(getattr(type(part), name, None)):
            bound = isinstance(value, MethodType) and value.__self__ is part
            yield name, not (bound or (name in GIVEN_THE_MOLECULE and _captures_nothing(value)))


def _captures_nothing(value: Any, depth: int = 4) -> bool:
    """Whether all that a function knows of a geometry must come from its arguments."""
    if isinstance(value, FunctionType) and not LIBRARIES.match(value.__module__ or ""):
        variables = inspect.getclosurevars(value)
        defaults = [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
        held = [*variables.nonlocals.values(), *variables.globals.values(), *defaults]
        return depth > 0 and all(_captures_nothing(entry, depth - 1) for entry in held)
    if isinstance(value, FunctionType):
        return value.__closure__ is None
    if isinstance(value, np.ndarray | list | tuple):  # a field's vector, but no matrix over the AOs
        return len(value) <= 3 and all(isinstance(entry, Number) for entry in value)
    return value is None or isinstance(value, Number | str | ModuleType)


def _known_classes(part: Any) -> list[type]:
    return [kind for kind in type(part).__mro__ if KNOWN_MODULES.fullmatch(kind.__module__)]


def _overrides(mf: MeanField) -> Iterator[tuple[str, bool]]:
    parts = {"": mf, "mol.": mf.mol} | {f"{name}.": vars(mf)[name] for name in PARTS if vars(mf).get(name)}
    for prefix, part in parts.items():
        for name, pinned in replaced_methods(part):
            harmless = HARMLESS.fullmatch(name) and not (prefix.startswith("with_") and name in ("build", "kernel"))
            if not harmless and not _is_level_shift(getattr(part, name)):
                yield prefix + name, pinned
    if has_own_integrals(mf):
        yield "_eri", True
    if mf.mol._enuc is not None and abs(mf.mol.enuc - mf.mol.energy_nuc()) > 1e-9:
        yield "mol.enuc", True


def _is_level_shift(function: Any) -> bool:
    """PySCF's dynamic level shift wraps `get_fock`, and does nothing outside its own SCF."""
    if not getattr(function, "__qualname__", "").startswith("dynamic_level_shift_."):
        return False
    wrapped = inspect.getclosurevars(function).nonlocals["old_get_fock"]
    return bool(KNOWN_MODULES.fullmatch(getattr(wrapped, "__module__", "")))
