"""Mean-field objects with our Hubbard term: those that `hubbard` makes, and PySCF's own where their term is wrong."""

import copy
import pickle
import re
from collections.abc import Iterable, Mapping
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import numpy as np
from pyscf import lib, scf
from pyscf.dft import rkspu

from ..support.arrays import Array, MeanField, Mole
from ..support.validation import check_number
from .copies import private_copy, with_class, with_outermost, without_mixin
from .kinds import is_periodic, kind_of
from .molecules import lattice
from .reference import Reference
from .terms.hubbard import PYSCF_CLASSES, Hubbard

SITE = re.compile(r"(?:(?P<atom>\d+)\s+)?(?P<element>[a-z]{1,2})(?P<tag>[^a-z\s]\S*)?\s+(?P<shell>\d[spdf]\S*)", re.I)
IN_MOLECULES = "MINAO"  # the reference set; PySCF's default
IN_CELLS = "gth-szv-molopt-sr"
OF_THE_TERM = {"get_veff", "energy_elec"}


def hubbard(mf: MeanField, u: Mapping[str, float]) -> MeanField:
    """A copy of `mf` with a Hubbard term in Dudarev's form, in place of any before.

    Parameters
    ----------
    mf
        A molecule's or a cell's mean-field object, with restricted, unrestricted or spinor orbitals.
    u
        The effective U in eV, by the label of its orbitals: "Ni 3d" gives a site on each nickel atom, "0 Ni 3d" on
        atom 0 alone, and "Ni1 3d" on the atoms labelled Ni1. "O 2pz" names one orbital.

    Returns
    -------
    MeanField
        An object for `CDFT` or for PySCF's own SCF. Its `minao_ref` names the set that the orbitals come from.

    Examples
    --------
    >>> from pyscf import dft, gto
    >>> from chem import hubbard
    >>> mol = gto.M(atom="Ni 0 0 0; O 0 0 1.63", basis="def2-svp", spin=2, verbose=0)
    >>> mf = hubbard(dft.UKS(mol, xc="pbe"), {"Ni 3d": 6.0})
    """
    kind_of(mf)
    if not isinstance(u, Mapping) or not u:
        raise TypeError(f'U must be given in eV by the labels of its orbitals, as in {{"Ni 3d": 6.0}}, not {u!r}')
    values = [check_number(f"U for {label!r}", value) for label, value in u.items()]
    plain = _without_pyscfs_term(with_sites(mf, u), "chem.hubbard")
    return _with_term(plain).set(U_val=values, verbose=mf.verbose, chkfile=mf.chkfile, converged=False)


def with_sites(mf: MeanField, labels: Iterable[str]) -> MeanField:
    """A private copy whose attributes name these sites, with no U. An object that has a U keeps its local orbitals."""
    if is_periodic(mf) and not isinstance(mf.kpts, np.ndarray):
        raise ValueError("point-group symmetry of the k-points (pass kpts.kpts) is not supported with U")
    named = private_copy(mf)
    if not Hubbard.is_in(mf):
        named.set(minao_ref=IN_CELLS if is_periodic(mf) else IN_MOLECULES, C_ao_lo=None)
    reference = Reference(named.mol, named.minao_ref, as_in_pyscf=named.C_ao_lo is not None)
    patterns = [_pattern(label, reference) for label in labels]
    return named.set(U_idx=patterns, U_val=[0.0] * len(patterns), alpha=None)


def with_right_u(mf: MeanField) -> MeanField:
    """One of PySCF's DFT+U objects gets our term where its own is not the same. Any other stays as it is."""
    if isinstance(mf, WithU) or not Hubbard.is_in(mf) or not (departure := _departure(mf)):
        return mf
    plain = _without_pyscfs_term(mf, f"PySCF's U {departure}, and the right one")
    return _with_term(plain, departure)


def with_two_spins(mf: MeanField) -> MeanField:
    """An unrestricted object with the terms of a private, restricted one. PySCF's classes with U do not convert."""
    if Hubbard.is_in(mf):
        mf = _with_term(_without_pyscfs_term(mf, "a U for two spins"))
    addons = import_module("pyscf.pbc.scf.addons") if is_periodic(mf) else scf.addons
    return addons.convert_to_uhf(mf.set(converged=False, mo_energy=None, mo_coeff=None, mo_occ=None))


def _with_term(plain: MeanField, departure: str | None = None) -> MeanField:
    return with_outermost(plain, WithU).set(_known={}, _departure=departure)


class WithU(scf.hf.SCF):
    """The mixin."""

    __name_mixin__ = "Hubbard"
    _keys = frozenset({"U_idx", "U_val", "minao_ref", "C_ao_lo", "alpha"})
    _known: dict[Any, Hubbard]  # the latest term, by what it was made from; copies and views share it

    def get_veff(
        self, mol: Mole = None, dm: Any = None, dm_last: Any = None, vhf_last: Any = None, *args: Any, **kwargs: Any
    ) -> Array:
        """PySCF adds to `vhf_last` the potential of a change in the density, so it gets that without U."""
        mol = kwargs.pop("cell", mol)
        dm = kwargs.pop("dm_kpts", dm)
        dm = self.make_rdm1() if dm is None else dm
        plain = super().get_veff(mol, dm, dm_last, getattr(vhf_last, "without_u", vhf_last), *args, **kwargs)
        energy, matrix = self._term().potential(np.asarray(dm))
        if kwargs.get("kpts_band") is not None:
            matrix = self._term().potential_at(np.asarray(dm), kwargs["kpts_band"]).reshape(plain.shape)
        tags = getattr(plain, "__dict__", {}) | {"E_U": energy, "without_u": plain}
        return np.asanyarray(lib.tag_array(np.asarray(plain) + matrix, **tags))

    def energy_elec(self, dm: Any = None, h1e: Any = None, vhf: Any = None, **for_kpoints: Any) -> tuple[float, float]:
        dm = for_kpoints.get("dm_kpts", dm)
        h1e = for_kpoints.get("h1e_kpts", h1e)
        dm = self.make_rdm1() if dm is None else dm
        if not hasattr(vhf, "without_u"):
            vhf = self.get_veff(self.mol, dm)
        outer_tags = {name: tag for name, tag in vars(vhf).items() if name != "without_u"}
        total, two_electron = super().energy_elec(dm, h1e, lib.tag_array(vhf.without_u, **outer_tags))
        self.scf_summary["E_U"] = vhf.E_U
        return total + vhf.E_U, two_electron + vhf.E_U

    def _term(self) -> Hubbard:
        """It is made again when the molecule, the k-points or an attribute of U has changed."""
        mol = self.mol
        given = {name: getattr(self, name, None) for name in (*sorted(WithU._keys), "kpts")}
        source = pickle.dumps([mol._atm, mol._bas, mol._env, mol.cart, lattice(mol), given])
        if (term := self._known.get(source)) is None:
            term = Hubbard(SimpleNamespace(mol=mol.copy(), **copy.deepcopy(given)))
            self._known.clear()
            self._known[source] = term
        return term

    def density_fit(self, *args: Any, **kwargs: Any) -> MeanField:
        return with_outermost(super().density_fit(*args, **kwargs), WithU)

    def nuc_grad_method(self) -> Any:
        raise NotImplementedError("PySCF's derivatives omit this Hubbard term; use CDFT(mf).nuc_grad_method()")

    Gradients = Hessian = nuc_grad_method

    def __reduce__(self) -> Any:
        return with_outermost, (without_mixin(self, WithU).set(_known={}), WithU)


def _pattern(label: str, reference: Reference) -> str:
    """One of our labels as an entry of `U_idx`, or an error if it matches nothing."""
    site = SITE.fullmatch(label.strip()) if isinstance(label, str) else None
    if site is None:
        raise ValueError(f'a site of U must name an element and a shell, such as "Fe 3d" or "0 Fe 3d", not {label!r}')
    symbol = site["element"].capitalize()
    candidates = [
        each
        for each in reference.labels
        if reference.mol.atom_pure_symbol(each.atom) == symbol and int(site["atom"] or each.atom) == each.atom
    ]
    if not candidates:
        raise ValueError(f"the site {label!r} of U names no atom of this system")
    number = reference.number(int(site["atom"])) if site["atom"] else r"\d+"
    tag = re.escape(site["tag"]) if site["tag"] else r"([^a-z\s]\S*)?"
    pattern = rf"^{number}\s*{symbol}{tag}\s{re.escape(site['shell'].lower())}"
    if not reference.search(pattern):
        shells = ", ".join(dict.fromkeys(f"{each.symbol} {each.shell}" for each in candidates))
        raise ValueError(f"no occupied shell of a free atom matches the site {label!r} of U; there are {shells}")
    return pattern


def _departure(mf: MeanField) -> str | None:
    """What PySCF's own term does wrong for this object, if anything."""
    term = Hubbard(mf)
    if lacking := term.reference.from_free_atoms:
        return f"lacks the right orbitals for {', '.join(sorted(lacking))}"
    mol = mf.mol.copy(deep=False).set(verbose=0)
    selected = rkspu._set_U(mol, rkspu.reference_mol(mol, mf.minao_ref), mf.U_idx, mf.U_val)[0]
    if list(map(tuple, selected)) != [site.orbitals for site in term.sites]:
        return "takes other shells for those that U_idx names"
    if is_periodic(mf) and np.any(mf.kpts):
        return "squares the occupations at each k-point, not their mean"
    return None


def _without_pyscfs_term(mf: MeanField, who: str) -> MeanField:
    """A view of the object as one of PySCF's class without U, with the same wrappers."""
    hiding = sorted(vars(mf).keys() & OF_THE_TERM)
    family = [kind for kind in type(mf).__mro__ if any(base.__name__ in PYSCF_CLASSES for base in kind.__mro__)]
    hiding += [f"class {kind.__name__}" for kind in family[:-1] if any(map(callable, vars(kind).values()))]
    if hiding:
        raise ValueError(
            f"{who} cannot be added beside the object's own {hiding[0]}: put your code in a subclass of a class "
            "without U, and give that to chem.hubbard"
        )
    return with_class(mf, lib.replace_class(type(mf), family[-1], family[-1].__base__)) if family else mf
